"""Putting the steps together: shift, cancel, scale and recast, into a frame and its rows."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp
from flint import fmpq

from uclf_checker.design import Bounds, Frame
from uclf_checker.errors import InputError
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import Rows
from uclf_model.checker.bounds import enclose
from uclf_model.checker.guards import first_unproved, guards_of
from uclf_model.conversion import rational
from uclf_model.problem import Problem
from uclf_model.reading.expressions import Guard
from uclf_model.symbols import internal
from uclf_synth.prepare.cancel import cancelling_inputs, driven
from uclf_synth.prepare.equilibrium import find_rest
from uclf_synth.prepare.rational_bounds import covering, inside, outward
from uclf_synth.prepare.recast import Recast, Unbounded
from uclf_synth.prepare.scaling import Scales, balanced
from uclf_synth.prepare.signals import find_signals
from uclf_synth.sos.terms import power_of_two, significant

Region = tuple[Bounds, ...]
# With no region given, look this many natural scales from the equilibrium.
REACH = 4


class Framer:
    """Makes frames for one problem: a global one, or one for each region that a search tries."""

    def __init__(self, problem: Problem, keep_time: Callable[[], None] = lambda: None) -> None:
        self.problem, self.rest, self._keep_time = problem, find_rest(problem), keep_time
        ones = (fmpq(1),) * len(problem.plant.states)
        parameters = tuple(map(covering, problem.plant.Theta.bounds))
        rest = self.rest
        self._bare = Frame(rest.states, rest.inputs, ones, fmpq(1), parameters, None, rest.roots)
        self.chart = Chart(problem, self._bare)
        guards = [guard for value in rest.states + rest.inputs for guard in guards_of(value)]
        if guard := first_unproved(guards, self.chart.surroundings):
            raise InputError(
                f"the equilibrium needs `{guard.term}`, which has no value for some parameters. "
                "Narrow their intervals, or fix other states under [equilibrium]."
            )
        self._input_sizes = self._rooms()

    def rows(self, region: Region | None, degree: int = 3) -> Rows:
        """The plant as polynomials on the region, or everywhere. Raises `Unbounded` if it can't."""
        if self.undefined_term(region):
            raise Unbounded
        problem, (inputs, scales) = self.problem, self._scaled_inputs(region)
        frame = replace(
            self._bare, inputs=inputs, scale=scales.states, rate=scales.rate, region=region
        )
        chart = Chart(problem, frame)
        flow = [
            (chart.scaled(F) - imbalance) / rational(scale * frame.rate)
            for F, imbalance, scale in zip(
                driven(problem, inputs), chart.imbalances, frame.scale, strict=True
            )
        ]
        limited = chart.meanings("input") if problem.limits else {}
        signals = find_signals([*flow, *limited.values()], frame.rate, exact=region is None)
        recast = Recast(
            Chart(problem, frame := replace(frame, signals=signals)), degree, self._keep_time
        )
        rows = {f"flow {e}": recast.row(F, True) for e, F in zip(chart.e, flow, strict=True)}
        rows |= {name: recast.row(u) for name, u in limited.items()}
        return Rows(Chart(problem, replace(frame, rows=rows)))

    def undefined_term(self, region: Region | None) -> Guard | None:
        plant = self.problem.plant
        guards = [*plant.guards, *(guard for F in plant.dynamics for guard in guards_of(F))]
        return first_unproved(guards, Chart(self.problem, replace(self._bare, region=region)).box)

    @cached_property
    def region(self) -> Region:
        """The user's region, with sides of our own choice for the states that it leaves out."""
        region, halvings = self.widened(fmpq(1)), 0
        while guard := self.undefined_term(region):
            if len(self._given) == len(region) or (halvings := halvings + 1) > 20:
                raise self._undefined(guard)
            region = self.widened(fmpq(1, 2**halvings))
        return region

    def _undefined(self, guard: Guard) -> InputError:
        place = "on the whole region" if self._given else "near the equilibrium"
        return InputError(
            f"`{guard.term}` is not defined {place}: it needs {guard.argument} to be "
            f"{guard.condition}. Narrow [region] or the parameters' intervals to keep it so."
        )

    def widened(self, factor: fmpq) -> Region:
        """The user's sides, and for the others `factor` times their usual reach."""
        natural = self._natural.states
        return tuple(
            self._given.get(k) or outward((low - size, high + size), 8)
            for k, (low, high) in enumerate(self.chart.rests)
            for size in [REACH * factor * natural[k]]
        )

    def narrowed(self, region: Region, reaches: Sequence[float]) -> Region:
        """The part of the region within these distances of the equilibrium."""
        sides = []
        for (a, b), (low, high), reach in zip(region, self.chart.rests, reaches, strict=True):
            size = significant(min(reach, float(b - a)), 4)
            left, right = outward((low - size, high + size), 12)
            sides.append((max(a, left), min(b, right)))
        return tuple(sides)

    @cached_property
    def _given(self) -> dict[int, Bounds]:
        sides = {}
        for k, (x, (low, high)) in enumerate(
            zip(self.chart.plant.states, self.chart.rests, strict=True)
        ):
            if x in self.problem.region:
                sides[k] = a, b = inside(self.problem.region[x], low, high)
                if not a < low <= high < b:
                    raise InputError(
                        f"`{x}` rests at {_span(low, high)}, which is not strictly inside its "
                        f"[region] of [{float(a):g}, {float(b):g}]. Widen the region."
                    )
        return sides

    @cached_property
    def _natural(self) -> Scales:
        rests = self.chart.rests
        known = {self.chart.e[k]: _half_width(side, rests[k]) for k, side in self._given.items()}
        return self._balanced(None, known)[1]

    def _scaled_inputs(self, region: Region | None) -> tuple[tuple[sp.Expr, ...], Scales]:
        sides = zip(self.chart.e, region or (), self.chart.rests, strict=False)
        inputs, scales = self._balanced(region, {e: _half_width(s, rest) for e, s, rest in sides})
        sizes = zip(map(internal, self.chart.v), scales.inputs, strict=True)
        new = {v: rational(size) * v for v, size in sizes}
        return tuple(u.xreplace(new) for u in inputs), scales

    def _balanced(
        self, region: Region | None, known: dict[str, fmpq]
    ) -> tuple[tuple[sp.Expr, ...], Scales]:
        problem = self.problem
        box = Chart(problem, replace(self._bare, region=region)).box
        inputs = cancelling_inputs(problem, self.rest, box)
        # The terms that the input cancels still say how fast the plant is.
        flows = [(1.0, driven(problem, inputs)), (0.3, driven(problem, self.rest.inputs))]
        return inputs, balanced(self.chart, flows, known | self._input_sizes)

    def _rooms(self) -> dict[str, fmpq]:
        """For each limited input, nearly the distance from its rest value to the nearer limit."""
        sizes, problem = {}, self.problem
        for u, v, rest in zip(problem.plant.inputs, self.chart.v, self.rest.inputs, strict=True):
            if u in problem.limits:
                low, high = enclose(rest, self.chart.surroundings) or (fmpq(0), fmpq(0))
                a, b = inside(problem.limits[u], low, high)
                if not a < low <= high < b:
                    raise InputError(
                        f"holding the equilibrium takes `{u}` = {_span(low, high)}, which leaves "
                        f"no room inside its limits of [{float(a):g}, {float(b):g}]. Widen "
                        "[input_limits], or move the equilibrium."
                    )
                sizes[v] = significant(0.998 * float(min(low - a, b - high)), 10)
        return sizes


def with_rows(rows: Rows, kind: str, names: Collection[str], degree: int = 3) -> Rows:
    """The same frame with more of the plant's expressions as rows."""
    chart = rows.chart
    meanings, recast = chart.meanings(kind), Recast(chart, degree)
    more = {name: recast.row(meanings[name]) for name in names}
    return Rows(Chart(chart.problem, replace(chart.frame, rows={**chart.frame.rows, **more})))


def _half_width(side: Bounds, rest: Bounds) -> fmpq:
    return power_of_two(float(max(side[1] - rest[0], rest[1] - side[0])))


def _span(low: fmpq, high: fmpq) -> str:
    ends = dict.fromkeys(f"{float(end):.6g}" for end in (low, high))
    return " to ".join(ends)
