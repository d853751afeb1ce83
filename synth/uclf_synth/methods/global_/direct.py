"""The plain SOS search for a global V, with

    V − |e|² ≥ 0   and   −∂V/∂e·F(e, k(e, θ), θ) − 2λV ≥ 0   for every θ in Θ.

That is bilinear in V and the feedback k. So LQR seeds one of them, a convex program finds the
other, and the degree rises until one succeeds.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, total, variable, variables_of
from uclf_checker.frames.rows import Rows, System
from uclf_model.sampling import exponents_of
from uclf_synth.methods.global_.convex import Found, feedback_for, function_for, with_floor
from uclf_synth.methods.lqr import LinearDesign, Linearisation
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, power_of_two

MAX_COEFFICIENTS, MAX_SCHEDULED_BLOCKS = 30, 64


@dataclass(frozen=True)
class Requirements:
    """What the user asks of V, in scaled time. V must be free of the variables in `hidden`."""

    hidden: frozenset[str] = frozenset()
    degree: int | None = None
    parameter_degree: int | None = None
    decay: fmpq | None = None

    @staticmethod
    def of(settings: Settings, rows: Rows) -> "Requirements":
        chart, decay = rows.chart, settings.decay
        hidden = {*chart.w, *chart.d} - set(rows.system.slopes)
        if settings.parameter_degree == 0:
            hidden |= set(chart.p)
        scaled = None if decay is None else fmpq(*decay.as_integer_ratio()) / chart.frame.rate
        return Requirements(frozenset(hidden), settings.degree, settings.parameter_degree, scaled)


def parameters_of(system: System, hidden: Collection[str] = ()) -> list[str]:
    used = set().union(*map(variables_of, system.flow.values()))
    # No V and no feedback may use a disturbance.
    return [p for p in system.domain.box if p in used and p not in hidden and p[0] != "d"]


def affordable(parameters: Collection[str], degree: int) -> dict[str, int]:
    """This degree in each parameter, or less if there would be too many coefficients."""
    while (degree + 1) ** len(parameters) > MAX_COEFFICIENTS:
        degree -= 1
    return dict.fromkeys(parameters, degree)


def scheduled(system: System, parameters: Collection[str]) -> dict[str, int]:
    """The degrees of a feedback that is affine in as many of the parameters as can be afforded.

    Each power of an input adds to the degree in each of them, and so multiplies the blocks.
    """
    degrees, polys = affordable(parameters, 1), (*system.flow.values(), *system.remainders.values())
    if any(degree_in(f, system.inputs)[1] > 1 for f in system.flow.values()):
        for dropped in reversed(degrees):
            tops = (degree_under(system, polys, [p], degrees.get(p, 0)) for p in system.domain.box)
            if math.prod(top + 1 for top in tops) > MAX_SCHEDULED_BLOCKS:
                degrees[dropped] = 0
    return degrees


def degree_under(system: System, polys: Iterable[Poly], names: Collection[str], fed: int) -> int:
    """The polynomials' degree in these variables, under a feedback of the degree `fed` in them."""
    weights = [(x in names) + fed * (x in system.inputs) for x in system.ring.names()]
    return max(int((exponents_of(poly) @ weights).max(initial=0)) for poly in polys)


def direct(
    system: System, requirements: Requirements, solver: Solver, inner: bool = False
) -> Found | None:
    """The feedback of an `inner` system becomes part of a larger V, so it hides what V must."""
    return next(filter(None, _attempts(system, requirements, solver, inner)), None)


def any_core(system: System, requirements: Requirements, solver: Solver) -> Found | None:
    return direct(system, requirements, solver, inner=True)


def robust_core(system: System, requirements: Requirements, solver: Solver) -> Found | None:
    """A V free of θ under a feedback that uses θ. A quadratic V is tried before any other."""
    known = affordable(parameters_of(system, requirements.hidden), 1)
    top = max(degree_in(f, system.states)[1] for f in system.flow.values())
    attempts = (
        found
        for seed in _seeds(system, {}, known, requirements.decay, inner=False)[:1]
        if (rate := _rate(seed, requirements, exponential=True)) is not None
        for found in _feedbacks(system, seed, rate, top, known, solver)
    )
    quadratic = next(filter(None, attempts), None)
    return quadratic or any_core(system, replace(requirements, parameter_degree=0), solver)


def _attempts(
    system: System, requirements: Requirements, solver: Solver, inner: bool
) -> Iterator[Found | None]:
    parameters = parameters_of(system, requirements.hidden)
    known = affordable(parameters if inner else parameters_of(system), 2)
    if requirements.parameter_degree is not None:
        ladder = [dict.fromkeys(parameters, requirements.parameter_degree)]
    else:
        # Each θ has its own regulator, so a whole plant's V starts out depending on θ.
        ladder = [affordable(parameters, d) for d in ((0, 2) if inner else (2,))]
    ladder = [degrees for i, degrees in enumerate(ladder) if degrees not in ladder[:i]]
    seeds = _seeds(system, ladder[-1], known, requirements.decay, inner)
    for degree in [requirements.degree] if requirements.degree else (2, 4, 6, 8):
        if math.comb(len(system.states) + degree, degree) > 5000:
            return
        for exponential in (True, False):
            tried = [
                (s, rate)
                for s in seeds
                if (rate := _rate(s, requirements, exponential)) is not None
            ]
            for degrees in ladder:
                for seed, rate in tried:
                    yield function_for(system, seed.feedback, degree, degrees, rate, solver)
            for seed, rate in tried if degree > 2 and not requirements.degree else ():
                yield from _feedbacks(system, seed, rate, degree - 1, known, solver)


def _feedbacks(
    system: System,
    seed: LinearDesign,
    decay: fmpq,
    degree: int,
    degrees: dict[str, int],
    solver: Solver,
) -> Iterator[Found | None]:
    """New feedback for the seed's V. Inputs that multiply each other are freed one at a time."""
    if system.inputs and (given := with_floor(system, seed.V, solver)):
        given = replace(
            given, function=replace(given.function, feedback=seed.feedback, decay=decay)
        )
        affine = all(degree_in(f, system.inputs)[1] <= 1 for f in system.flow.values())
        for inputs in [system.inputs] if affine else [(v,) for v in system.inputs]:
            yield feedback_for(system, given, inputs, degree, degrees, solver)


def _rate(seed: LinearDesign, requirements: Requirements, exponential: bool) -> fmpq | None:
    if requirements.decay is not None:
        return requirements.decay if exponential == bool(requirements.decay) else None
    if exponential:
        return power_of_two(seed.decay / 3) if seed.decay > 1e-6 else None
    return fmpq(0)


def _seeds(
    system: System, degrees: dict[str, int], known: dict[str, int], decay: fmpq | None, inner: bool
) -> list[LinearDesign]:
    """LQR, a stiffer LQR and no feedback at all, each if its linearised loop is not unstable."""
    linear, ring = Linearisation(system), system.ring
    idle = (ring.constant(0),) * len(system.inputs)
    norm = total(ring, (variable(ring, e) ** 2 for e in system.states))
    open_loop = LinearDesign(norm, idle, linear.decay_under(idle))
    shift = 1.2 * float(decay or 0)
    designs = (
        linear.regulator(degrees, known, weight, shift + more)
        or linear.regulator(degrees, known, weight, shift)
        or linear.regulator(degrees, known, weight, -0.01)
        for weight, more in (((1, 0.5), (30, 3), (1000, 0)) if system.inputs else ())
    )
    regulators = [design for design in designs if design and design.decay > -1e-9][:2]
    if open_loop.decay < -1e-9:
        return regulators
    if system.inputs and not any(B.any() for _, B in linear.matrices) and open_loop.decay < 1e-9:
        # Inputs that act only through higher powers give LQR nothing to go on.
        push = total(ring, (variable(ring, e) for e in system.states))
        pushes = ((sign * push,) * len(system.inputs) for sign in (-1, 1))
        return [open_loop, *(replace(open_loop, feedback=feedback) for feedback in pushes)]
    return [open_loop, *regulators] if inner and open_loop.decay > 0 else [*regulators, open_loop]
