"""A user's V. With V known, the search for a feedback and its multipliers is convex."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expansion import as_polynomial
from uclf_checker.algebra.expression import KINKS, Expr, symbol
from uclf_checker.algebra.polynomial import Poly, at_zero, variable
from uclf_checker.design import Design, Lyapunov
from uclf_checker.errors import InputError
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import Rows, System
from uclf_checker.theorems.lyapunov import input_rooms
from uclf_model.conversion import to_expr
from uclf_model.problem import Problem
from uclf_model.reading.expressions import parse
from uclf_synth.methods.coordinates import Coordinates
from uclf_synth.methods.given.failure import Failure, failing_point
from uclf_synth.methods.given.formula import formula_designs
from uclf_synth.methods.global_.convex import Found, feedback_for, with_floor
from uclf_synth.methods.global_.direct import Requirements, affordable, parameters_of
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.proving import highest_level
from uclf_synth.methods.regional.sublevel_set import face_level
from uclf_synth.prepare.framing import Framer, Region
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.prepare.signals import in_signals
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, significant

DECAYS = (fmpq(1), fmpq(1, 8), fmpq(1, 128), fmpq(0))


class GivenFunction:
    def __init__(self, problem: Problem, text: str) -> None:
        plant = problem.plant
        try:
            self.V = parse(text, problem.scope)
        except InputError as error:
            raise InputError(f"in V: {error}") from None
        if strays := [x.name for x in (*plant.inputs, *plant.disturbances) if self.V.has(x)]:
            raise InputError(f"V may not use {strays[0]}. Write it in the states and parameters.")
        if to_expr(self.V).holds(*KINKS):
            raise InputError(
                "to be certified, V must be smooth, with no abs, sign, min or max. Any other V can "
                "still be simulated, uncertified, with uclf.own_uclf."
            )

    def failure(self, framer: Framer, everywhere: bool) -> Failure | None:
        return failing_point(framer, self.V, everywhere)

    def everywhere(self, rows: Rows, requirements: Requirements, solver: Solver) -> Found | None:
        V = self._scaled(rows)
        return None if V is None else _stabilised(rows.system, V, requirements, solver, (), DECAYS)

    def regional(
        self,
        framer: Framer,
        region: Region,
        requirements: Callable[[Rows], Requirements],
        solver: Solver,
        adapt: Callable[[RoaProblem, Candidate], RoaProblem],
    ) -> Iterator[Design]:
        """Ever higher levels, by bisection, in a box that narrows until some level has a proof."""
        exact = framer.exact_rows(region)
        formula = exact.exactly(self._in_frame(exact.chart))
        if not formula.has("t") and as_polynomial(formula, exact.ring, prefix="") is None:
            yield from formula_designs(exact, formula, requirements(exact).decay, solver)
            return
        for _ in range(4):
            with suppress(Unbounded):
                rows = framer.rows(region)
                if (V := self._scaled(rows)) is None:
                    return
                top = face_level(RoaProblem(rows, fmpq(0), fmpq(0)), V)
                low, high, level = 0.0, top, 0.998 * top
                while level > 1e-4 * top > 0 and low < 0.99 * high:
                    if design := _at_level(
                        rows, V, significant(level, 12), requirements(rows), solver, adapt
                    ):
                        low = level
                        yield design
                    else:
                        high = level
                    level = float(np.sqrt(low * high)) if low else high / 4
                if low:
                    return
            region = framer.narrowed(region, [float(b - a) / 16 for a, b in region])

    def _in_frame(self, chart: Chart) -> Expr:
        V, model = to_expr(self.V), chart.frame.model
        for name in chart.problem.parameters if model else ():
            if V.has(name) and model and model.lumps.get(name) is not symbol(name):
                estimated = ", ".join(h.text(chart.problem.scope) for h in model.lumps.values())
                raise InputError(
                    f"V may not use {name}, which the controller does not estimate. It estimates "
                    f"{estimated or 'nothing'}. Give a V that is free of {name}."
                )
        return chart.scaled(V)

    def _scaled(self, rows: Rows) -> Poly | None:
        V = rows.exactly(in_signals(self._in_frame(rows.chart), rows.chart.frame.signals))
        return V if V and not at_zero(V, rows.chart.e) else None


def _at_level(
    rows: Rows,
    V: Poly,
    level: fmpq,
    requirements: Requirements,
    solver: Solver,
    adapt: Callable[[RoaProblem, Candidate], RoaProblem],
) -> Design | None:
    system = rows.system
    inside = replace(system, domain=system.domain | {"level": 1 - V / level})
    rooms = input_rooms(rows)
    found = _stabilised(inside, V / level, requirements, solver, tuple(rooms.items()), DECAYS[2:])
    if found is None:
        return None
    f, roa = found.function, RoaProblem(rows, found.function.decay, found.function.decay)
    roa = adapt(roa, Candidate(f.V, f.feedback))
    proofs = found.proofs if roa.gains is None else {"positive": found.proofs["positive"]}
    design = highest_level(roa, f, proofs, [fmpq(1)], solver)
    return design and _rescaled(design, level)


def _rescaled(design: Design, factor: fmpq) -> Design:
    """The same design with V, and so its level, multiplied by `factor`."""
    f, loop = design.function, design.loop
    assert isinstance(f, Lyapunov)
    proofs = {
        name: tuple(
            replace(
                s, gram=s.gram * factor ** (int("limit" not in name) - s.weights.get("level", 0))
            )
            for s in proof
        )
        for name, proof in design.proofs.items()
        if isinstance(proof, tuple)
    }
    if loop is not None:
        loop = replace(
            loop, gains=tuple(g / factor for g in loop.gains), start_level=loop.start_level * factor
        )
    function = replace(
        f, V=f.V * factor, floor=f.floor * factor, dissipation=f.dissipation * factor
    )
    return replace(design, function=function, level=factor, proofs=proofs, loop=loop)


def _stabilised(
    system: System,
    V: Poly,
    requirements: Requirements,
    solver: Solver,
    rooms: tuple[tuple[str, Poly], ...],
    decays: tuple[fmpq, ...],
) -> Found | None:
    z = _completed_squares(V, system.states)
    moved = z.system(system)
    if (known := with_floor(moved, z.into(V), solver)) is None:
        return None
    top = max(degree_in(f, system.states)[1] for f in moved.flow.values())
    parameters = parameters_of(moved)
    own = {p: max(degree_in(f, [p])[1] for f in moved.flow.values()) for p in parameters}
    degrees = {p: min(d, own[p]) for p, d in affordable(parameters, 4).items()}
    limits = {name: z.into(room) for name, room in rooms}
    ladder = (1,) if not system.inputs else (3,) if rooms else range(1, top + 3, 2)
    for decay in decays if requirements.decay is None else [requirements.decay]:
        for degree in ladder:
            given = Found(replace(known.function, decay=decay), known.proofs)
            if found := feedback_for(
                moved, given, system.inputs, degree, degrees, solver, limits=limits
            ):
                f = found.function
                feedback, coordinates = tuple(map(z.out_of, f.feedback)), tuple(z.forward.values())
                function = replace(f, V=V, feedback=feedback, coordinates=coordinates)
                return Found(
                    function, {name: z.proof_out_of(p) for name, p in found.proofs.items()}
                )
    return None


def _completed_squares(V: Poly, states: tuple[str, ...]) -> Coordinates:
    """Coordinates that expose V's squares, such as x2 + x1² in x1² + (x2 + x1²)²."""
    forward = {e: variable(V.context(), e) for e in states}
    left = list(states)
    while squared := [e for e in left if (c := V.derivative(e).derivative(e)).is_constant() and c]:
        e = squared[-1]
        curvature = V.derivative(e).derivative(e)
        z = V.derivative(e) / curvature
        if at_zero(z, states):
            break
        forward[e], V = z, V - curvature * z * z / 2
        left.remove(e)
    return Coordinates(forward)
