"""From a global V to a proof of the adaptive loop: the nominal gains, and floors that Q absorbs.

The claim is dV/dτ + Σ fᵢ·τᵢ(cᵢ) ≤ −Q for all fractions fᵢ in [0, 1], τᵢ(cᵢ) being the transient of
estimate i at its floor cᵢ. A global V needs no reserve, so any nominal gains are then covered.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, at_zero, moved, total, variables_of
from uclf_checker.design import Design, Loop, Lyapunov, Proof
from uclf_checker.errors import Rejected
from uclf_checker.frames.rows import Rows, System
from uclf_checker.proofs.squares import Claim, check_proof
from uclf_checker.theorems.loop import loop_obstacle, moving_parameters
from uclf_checker.theorems.lyapunov import lyapunov_claims
from uclf_model.sampling import Sampler
from uclf_synth.methods.coordinates import Coordinates
from uclf_synth.methods.global_.backstepping import driven_states
from uclf_synth.methods.global_.convex import Found
from uclf_synth.methods.global_.gains import default_eta, nominal_gains
from uclf_synth.methods.global_.riccati import quadratic_proof
from uclf_synth.methods.global_.transients import Transients, on_unit_box
from uclf_synth.methods.linear_loop import LinearPlant
from uclf_synth.prepare.framing import with_rows
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.sos.program import prove
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, power_of_two, significant

# A floor is this share of the gain that suits the loop, so adaptation stays brisk after a big move.
FLOOR = fmpq(1, 2)
# A gain that falls when it harms can start this many times as high. An integrator's would ring.
DYNAMIC_GAIN_FACTOR = 4
# For a V that is given: the share of those floors, and the rate that damping adds to the feedback.
TRIALS = ((1, 0), (1, 2), (1, 8), (fmpq(1, 4), 2), (fmpq(1, 16), 2), (fmpq(1, 256), 0))
SAMPLES = 2000
# Nonlinear damping may make the loop about this many times as stiff.
STIFFENING, MAX_REDESIGNS = 6.0, 3

Redesign = Callable[[Transients], Found | None]


class NotProved(Exception):
    """Why the loop is not proved, in words for the user."""


def with_loop(
    design: Design, plant: LinearPlant, least: fmpq, solver: Solver, redesign: Redesign | None
) -> Design:
    """The design with its loop proved and a decay of at least `least`, or else `NotProved`.

    `redesign` runs the method again, if it is one that can damp the transients as it goes.
    """
    f, rows = design.function, plant.rows
    assert isinstance(f, Lyapunov)
    if why := loop_obstacle(rows.chart):
        raise NotProved(why)
    nominal, eta = nominal_gains(plant, f), default_eta(rows.chart.frame.parameters)
    if not (moving := moving_parameters(rows, f.V)):
        return replace(design, loop=Loop(nominal, None, nominal, eta))
    rows = with_regressors(rows, _felt(rows, moving))
    mixed = not set(moving).isdisjoint(rows.coupled)
    moves = [p in moving for p in rows.chart.p]
    floors = tuple(FLOOR * gain if m else gain for gain, m in zip(nominal, moves, strict=True))
    raised = np.logical_and(moves, ~plant.integrators) & (not mixed)
    nominal = tuple(
        DYNAMIC_GAIN_FACTOR * gain if b else gain for gain, b in zip(nominal, raised, strict=True)
    )
    loop = Loop(floors, None, nominal, eta)
    design = replace(design, frame=rows.chart.frame)
    transients = Transients(rows, loop, moving, least)
    if rows.ring is plant.rows.ring and (
        damped := _damped(design, transients, redesign or partial(_as_last_step, design))
    ):
        return damped
    for function, share in _trials(plant, f, least):
        loop = transients.lowered(share).loop
        claim = lyapunov_claims(rows, function, None, loop)["decrease"]
        if (proof := _proof(claim, function.coordinates, rows, solver)) is not None:
            proofs = {**design.proofs, "decrease": proof}
            return replace(design, function=function, proofs=proofs, loop=loop)
    raise NotProved(
        "the estimates move V, and no gains were found at which its decrease pays for it"
    )


def with_moving_rest(rows: Rows) -> Rows:
    """With the rows for the transients that any V has, so that searches can damp them."""
    moving = [p for p in rows.chart.p if p in rows.chart.moving_rest]
    with suppress(NotProved):
        return with_regressors(rows, _felt(rows, moving))
    return rows


def _felt(rows: Rows, moving: Sequence[str]) -> list[str]:
    """The moving estimates, and those whose rates projection on a cut of Θ mixes into theirs."""
    return sorted({*moving, *(() if set(moving).isdisjoint(rows.coupled) else rows.coupled)})


def _damped(design: Design, transients: Transients, redesign: Redesign) -> Design | None:
    """The design with nonlinear damping, at floors that are lowered until that is moderate."""
    assert isinstance(design.function, Lyapunov)
    rows, best = transients.rows, None
    most = STIFFENING * (1 + _stiffness(rows.system, design.function))
    for _ in range(MAX_REDESIGNS):
        if (found := redesign(transients)) is None:
            break
        best = found, transients.loop
        if (excess := _stiffness(rows.system, found.function) / most) <= 1:
            break
        transients = transients.lowered(power_of_two(min(excess**-0.5, 0.5)))
    if best is not None:
        found, loop = best
        with suppress(Rejected):
            claim = lyapunov_claims(rows, found.function, None, loop)["decrease"]
            check_proof("decrease", claim, found.proofs["decrease"])
            return replace(design, function=found.function, proofs=found.proofs, loop=loop)
    return None


def _stiffness(system: System, function: Lyapunov) -> float:
    """The mean size of the closed loop's divergence on the unit box, which sampling must match."""
    rates = (system.under(F, function.feedback).derivative(e) for e, F in system.flow.items())
    divergence = at_zero(total(system.ring, rates), system.remainders)
    return float(np.abs(on_unit_box([divergence])).mean())


def _as_last_step(design: Design, transients: Transients) -> Found | None:
    """Damp the transients as backstepping would, if V ends in the squares of such a step."""
    f, rows = design.function, transients.rows
    assert isinstance(f, Lyapunov)
    z, system = dict(zip(rows.system.states, f.coordinates, strict=True)), rows.system
    pairs = {
        e: v
        for e, v in driven_states(system).items()
        if f.V.derivative(e) == f.V.derivative(e).derivative(e) * z[e]
    }
    if not pairs or rows.chart.plant.limits or not any(z[e].total_degree() > 1 for e in pairs):
        return None
    proofs = {name: proof for name, proof in design.proofs.items() if isinstance(proof, tuple)}
    return transients.dominated(system, pairs, Found(f, proofs))


def with_regressors(rows: Rows, parameters: Sequence[str]) -> Rows:
    try:
        for kind in ("regressor", "drift"):
            names = [f"{kind} {p} {e}" for p in parameters for e in rows.chart.e]
            rows = with_rows(rows, kind, names)
    except Unbounded:
        raise NotProved("a regressor has no polynomial bound where the proof needs one") from None
    return rows


def _trials(plant: LinearPlant, f: Lyapunov, least: fmpq) -> Iterator[tuple[Lyapunov, fmpq]]:
    """The same V with half of Q set aside, under ever more damping or at ever lower floors."""
    system = plant.rows.system
    f = replace(f, decay=max(f.decay / 2, least), dissipation=f.dissipation / 2)
    rate = system.derivative(f.V)
    effects = [rate.derivative(v) for v in system.inputs]
    known = {*system.states, *plant.box}
    free = not plant.rows.chart.problem.limits and all(variables_of(y) <= known for y in effects)
    units = plant.closed_by(f.V, f.feedback).unit_damping
    for share, added in dict.fromkeys((share, added * free) for share, added in TRIALS):
        damped = zip(f.feedback, added * units, effects, strict=True)
        feedback = tuple(k - significant(damping, 3) * y for k, damping, y in damped)
        yield replace(f, feedback=feedback), fmpq(share)


def _proof(claim: Claim, coordinates: Sequence[Poly], rows: Rows, solver: Solver) -> Proof | None:
    states = rows.system.states
    if _fails_at_a_sample(claim, states):
        return None
    if degree_in(claim.polynomial, states) == (2, 2) and (
        proof := quadratic_proof(claim.polynomial, states, claim.domain.box)
    ):
        return proof
    z = Coordinates({e: moved(z, rows.ring) for e, z in zip(states, coordinates, strict=True)})
    proof = prove(z.claim(claim), solver)
    return None if proof is None else z.proof_out_of(proof)


def _fails_at_a_sample(claim: Claim, states: Sequence[str]) -> bool:
    """Whether the claim is false at a sample, which spares a program that has no solution."""
    polys, rng = [claim.polynomial, *claim.domain.hypotheses.values()], np.random.default_rng(0)
    names = sorted(set().union(*map(variables_of, polys)))
    points = rng.choice([-1.0, 1.0], (SAMPLES, len(names)))
    for k, name in enumerate(names):
        if name not in claim.domain.box:
            points[:, k] *= 10 ** rng.uniform(-2, 4, SAMPLES) if name in states else 0
    sampler = Sampler.of(polys, names)
    powers = sampler.powers(points)
    values, sizes = powers @ sampler.coefficients, abs(powers) @ abs(sampler.coefficients[:, 0])
    return bool(np.any((values[:, 0] < -1e-9 * sizes) & np.all(values[:, 1:] >= 0, axis=1)))
