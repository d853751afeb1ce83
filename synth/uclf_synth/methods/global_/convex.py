"""The two convex halves of the search: V for a given feedback, and a feedback for a given V.

Each requires −∂V/∂e·F(e, k, θ) − 2λV − dissipation ≥ 0 by sums of squares. That is bilinear in V
and the feedback k, and so linear in either once the other is fixed.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, total, variable, variables_of
from uclf_checker.design import Lyapunov, Proof
from uclf_checker.frames.rows import System
from uclf_synth.budget import PROGRAM_SHARE
from uclf_synth.sos.bernstein import bernstein_basis
from uclf_synth.sos.lowering import Ansatz
from uclf_synth.sos.program import MARGIN_BITS, Program, Unknown
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, monomials


@dataclass(frozen=True)
class Found:
    """A uclf of a system, with proofs of the claims `positive` and `decrease`."""

    function: Lyapunov
    proofs: Mapping[str, Proof]


def unknown_polynomial(
    program: Program, states: Sequence[str], low: int, high: int, degrees: Mapping[str, int]
) -> Unknown:
    """A polynomial of degrees `low` to `high` in the states, and `degrees` in the parameters."""
    terms = monomials(program.ring, states, low, high)
    return program.unknown(
        b * term for b in bernstein_basis(program.ring, degrees) for term in terms
    )


def function_for(
    system: System,
    feedback: Sequence[Poly],
    degree: int,
    degrees: Mapping[str, int],
    decay: fmpq,
    solver: Solver,
) -> Found | None:
    """The V above |e|² with the smallest coefficients that decreases under the feedback."""
    ring, program = system.ring, Program(system.ring, solver)
    e = tuple(variable(ring, name) for name in system.states)
    V = unknown_polynomial(program, system.states, 2, degree, degrees)
    # With the margin on top of this floor, the simplest V has coefficients of exactly 1.
    floor = total(ring, (x * x for x in e)) * (1 - fmpq(1, 2**MARGIN_BITS))
    program.require_nonnegative(V.poly - floor, system.domain, "positive")
    rate = system.derivative(V.poly, feedback)
    dissipation = _dissipation(program, system, rate, decay)
    domain = system.domain | system.bounds_in(rate, feedback)
    program.require_nonnegative(-rate - 2 * decay * V.poly - dissipation, domain, "decrease")
    if program.seconds > PROGRAM_SHARE * solver.remaining or not (
        exact := program.solve_exactly([V])
    ):
        return None
    function = Lyapunov(exact(V.poly), tuple(feedback), e, floor, exact(dissipation), decay)
    return Found(function, {name: exact.proofs[name] for name in ("positive", "decrease")})


def with_floor(system: System, V: Poly, solver: Solver) -> Found | None:
    """V with a proof that it is positive definite, and as yet no feedback."""
    ring, program = system.ring, Program(system.ring, solver)
    floor = _definite(program, system.states, V, fmpq(1, 2**16))
    program.require_nonnegative(V - floor, system.domain, "positive")
    if not (exact := program.solve_exactly()):
        return None
    e, zero = tuple(variable(ring, name) for name in system.states), ring.constant(0)
    function = Lyapunov(V, (zero,) * len(system.inputs), e, exact(floor), zero, fmpq(0))
    return Found(function, {"positive": exact.proofs["positive"]})


def feedback_for(
    system: System,
    known: Found,
    inputs: Collection[str],
    degree: int,
    degrees: Mapping[str, int],
    solver: Solver,
    weights: Sequence[int] | None = None,
    limits: Mapping[str, Poly] | None = None,
) -> Found | None:
    """`known`, whose coordinates are the states, with new feedback for some inputs.

    It is the feedback with the smallest coefficients that makes V decrease at the known rate and
    keeps each of the `limits` nonnegative. In its `degree`, each state counts with its weight.
    """
    f, program, states = known.function, Program(system.ring, solver), system.states
    free = system.derivative(f.V)
    bounds = system.bounds_in(free).values()
    if degree_in(free, inputs)[1] > 1 or any(variables_of(b) & set(inputs) for b in bounds):
        return None
    counts = dict(zip(states, weights or [1] * len(states), strict=True))
    terms = [
        b * term
        for term in monomials(system.ring, states, 1, degree)
        if sum(count * degree_in(term, [e])[1] for e, count in counts.items()) <= degree
        for b in bernstein_basis(system.ring, degrees)
    ]
    new = {v: program.unknown(terms) for v in inputs}
    feedback = [
        new[v].poly if v in new else k for v, k in zip(system.inputs, f.feedback, strict=True)
    ]
    rate = system.under(free, feedback)
    dissipation = _dissipation(program, system, rate, f.decay)
    claims = {"decrease": (free, -rate - 2 * f.decay * f.V - dissipation)}
    claims |= {name: (room, system.under(room, feedback)) for name, room in (limits or {}).items()}
    for name, (source, poly) in claims.items():
        domain = system.domain | system.bounds_in(source, feedback)
        program.require_nonnegative(poly, domain, name, Ansatz(surplus=int(name != "decrease")))
    if program.seconds > PROGRAM_SHARE * solver.remaining:
        return None
    if not (exact := program.solve_exactly(list(new.values()))):
        return None
    function = replace(f, feedback=tuple(map(exact, feedback)), dissipation=exact(dissipation))
    return Found(function, {**known.proofs, **{name: exact.proofs[name] for name in claims}})


def _dissipation(program: Program, system: System, rate: Poly, decay: fmpq) -> Poly:
    """The part of Q that must make it definite when there is no exponential rate."""
    return _definite(program, () if decay else system.states, rate, fmpq(1, 2**10))


def _definite(program: Program, states: Sequence[str], above: Poly, least: fmpq) -> Poly:
    """Σ qᵢₖ·eᵢ²ᵏ with q ≥ 0 and Σₖ qᵢₖ ≥ least. The solver picks the powers that fit `above`."""
    parts = []
    for name in states:
        e, top = variable(program.ring, name), max(2, degree_in(above, [name])[1])
        weights = {k: program.scalar().poly for k in range(2, top + 1, 2)}
        for weight in weights.values():
            program.require_nonnegative(weight)
        program.require_nonnegative(total(program.ring, weights.values()) - least)
        parts += [weight * e**k for k, weight in weights.items()]
    return total(program.ring, parts)
