"""A quadratic V and a linear feedback to start from: the best of several linear designs.

They are LQR for several weights and, with V = eᵀW⁻¹e and k = YW⁻¹e, the solutions of the
inequality of quadratic stabilisability: AW + WAᵀ + BY + YᵀBᵀ + 2λW ⪯ 0 for every θ.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, at_zero, total, variable
from uclf_checker.frames.rows import Rows
from uclf_model.sampling import Array
from uclf_synth.budget import PER_SEEDED_STATE, SEED_WORK, sampling_work
from uclf_synth.methods.global_.convex import unknown_polynomial
from uclf_synth.methods.global_.direct import Requirements, affordable, scheduled
from uclf_synth.methods.lqr import LinearDesign, Linearisation
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.sublevel_set import SublevelSet, sampled_levels
from uclf_synth.sos.bernstein import bernstein_basis
from uclf_synth.sos.program import ExactSolution, Program
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import power_of_two, significant

# The ratios of the states' cost to the inputs' in the LQR designs.
WEIGHTS = (0.01, 0.1, 1, 10, 100)
# A seed that its remainders leave less than this share of its level has no set at all.
VANISHING = 1e-6
# Steps may yet repair such a seed, so it keeps this share of its merit.
REPAIRABLE = 0.02


@dataclass(frozen=True)
class Seed:
    """`volume` is sampled, and is the share `kept` of what it would be with no remainders.

    `extents` are those of that larger set.
    """

    roa: RoaProblem
    candidate: Candidate
    volume: float
    kept: float
    extents: Array


def best_seed(
    rows: Rows, requirements: Requirements, solver: Solver, others: Sequence[Candidate] = ()
) -> Seed | None:
    """The design with the largest sampled set, and decay rates that suit it."""
    linear, seeds = Linearisation(rows.system), []
    given = (LinearDesign(c.V, c.feedback, linear.decay_under(c.feedback)) for c in others)
    for designs in (
        chain(given, _common(linear, requirements, solver)),
        _varying(linear, requirements),
    ):
        for design in designs:
            solver.keep_time()
            solver.charge(sampling_work(len(rows.system.states), PER_SEEDED_STATE))
            if design is None or design.decay <= max(1e-7, float(requirements.decay or 0)):
                continue
            local = power_of_two(min(design.decay, 1.0) / 6)
            roa = RoaProblem(rows, requirements.decay or local / 128, local)
            if roa.cliques and not requirements.decay:
                roa = replace(roa, decay=local / 2)
            if seed := _sampled(roa, design):
                # A sluggish loop has to earn its place with a clearly larger set.
                merit = seed.volume * min(design.decay, 0.25) ** 0.5
                seeds.append((merit * (1 if seed.kept else REPAIRABLE), seed))
        if any(seed.kept for _, seed in seeds):
            break
    return max(seeds, key=lambda pair: pair[0])[1] if seeds else None


def _sampled(roa: RoaProblem, design: LinearDesign) -> Seed | None:
    try:
        ideal, level = sampled_levels(roa, Candidate(design.V, design.feedback))
    except np.linalg.LinAlgError:
        # A V that is fitted to the designs for many θ need not be positive definite.
        return None
    if not ideal > 0:
        return None
    sublevel = SublevelSet(roa, design.V, ideal)
    kept = (level / ideal) ** (len(sublevel.extents) / 2) if level > VANISHING * ideal else 0.0
    candidate = Candidate(design.V * significant(1.1 / (level if kept else ideal)), design.feedback)
    return Seed(roa, candidate, sublevel.volume * (kept or 1), kept, sublevel.extents)


def _weights(linear: Linearisation) -> list[float]:
    """The LQR weights to try, lowered so that a very strong input does not make them all stiff."""
    A, B = (
        max(float(np.linalg.norm(M)) for M in each) for each in zip(*linear.matrices, strict=True)
    )
    unit = float(power_of_two(min(max(A, 1) / B, 1))) ** 2 if B else 1.0
    return [unit * weight for weight in WEIGHTS] if linear.system.inputs else [1.0]


def _common(
    linear: Linearisation, requirements: Requirements, solver: Solver
) -> Iterator[LinearDesign | None]:
    """Designs whose V is the same for every θ."""
    least, known = 1.1 * float(requirements.decay or 0), scheduled(linear.system, linear.known)
    for weight in _weights(linear):
        for shift in (0, 0.3):
            yield linear.regulator({}, known, weight, least + shift)
    for decay in (0.01, 0.1, 0.5) if linear.box else ():
        yield _robust(linear, known, significant(least + decay), solver)


def _varying(linear: Linearisation, requirements: Requirements) -> Iterator[LinearDesign | None]:
    free = [p for p in linear.box if p not in requirements.hidden and p[0] in "ps"]
    for degree in (1, 2) if free else ():
        for weight in _weights(linear):
            degrees, known = affordable(free, degree), affordable(linear.known, degree)
            yield linear.regulator(degrees, known, weight, 1.1 * float(requirements.decay or 0))


def _robust(
    linear: Linearisation, degrees: dict[str, int], decay: fmpq, solver: Solver
) -> LinearDesign | None:
    """One quadratic V for all θ, from the inequality AW + WAᵀ + BY + YᵀBᵀ + 2·decay·W ⪯ 0."""
    system, ring = linear.system, linear.system.ring
    program, n = Program(ring, solver), len(system.states)
    e = [variable(ring, name) for name in system.states]
    norm, form = (
        total(ring, (x * x for x in e)),
        unknown_polynomial(program, system.states, 2, 2, {}),
    )
    gains = [
        program.unknown(b * x for b in bernstein_basis(ring, degrees) for x in e)
        for _ in system.inputs
    ]
    image = [form.poly.derivative(name) / 2 for name in system.states] + [Y.poly for Y in gains]
    terms = (
        x * a * z
        for x, row in zip(e, linear.jacobian, strict=True)
        for a, z in zip(row, image, strict=True)
    )
    program.require_nonnegative(-total(ring, terms) - decay * form.poly, system.domain)
    program.require_nonnegative(form.poly - norm)
    if program.seconds > SEED_WORK or not (solution := program.smallest([form, *gains], 1e-3)):
        return None
    values = ExactSolution([significant(value, 20) for value in solution.values], {})
    W = values(form.poly)

    def constant(poly: Poly) -> float:
        return float(at_zero(poly, ring.names()).leading_coefficient()) if poly else 0.0

    P = np.linalg.inv(
        [[constant(W.derivative(i).derivative(j)) / 2 for j in range(n)] for i in range(n)]
    )
    Pe = [total(ring, (significant(a, 20) * x for a, x in zip(row, e, strict=True))) for row in P]
    V = total(ring, (x * z for x, z in zip(e, Pe, strict=True)))
    feedback = tuple(
        total(ring, (values(Y.poly).derivative(k) * z for k, z in enumerate(Pe))) for Y in gains
    )
    return LinearDesign(V, feedback, linear.decay_under(feedback))
