"""From a proof's scaled variables back to the user's names and units, as sympy expressions."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import sympy as sp
from flint import fmpq

from uclf_checker.algebra.expression import Expr, add, symbol
from uclf_checker.algebra.polynomial import Poly, moved, ring_of, substitute, variable
from uclf_checker.design import Bounds
from uclf_checker.frames.chart import Chart, to_unit
from uclf_model.conversion import as_sympy, rational, to_sympy
from uclf_model.implicit import ImplicitSystem
from uclf_model.parameter_set import ParameterSet
from uclf_model.problem import Problem
from uclf_model.symbols import Range, declared, internal


class Units:
    def __init__(self, chart: Chart) -> None:
        self.chart, frame = chart, chart.frame
        self._sides: dict[str, Bounds] = {
            **{e: (-size, size) for e, size in zip(chart.e, frame.scale, strict=True)},
            **dict(side for side in chart.ranges.values() if side[0] in chart.known),
            **{w: signal.bounds for w, signal in zip(chart.w, frame.signals, strict=True)},
        }
        self._ring = ring_of(chart.e + chart.known)

    @cached_property
    def roots(self) -> dict[str, sp.Expr]:
        """A constant root is the middle of its interval, within 1e-18. Any other is implicit."""
        chart, names = self.chart, [f"@{c}" for c in self.chart.c]
        if not names:
            return {}
        middles = tuple(rational(sum(side) / 2) for side in chart.frame.roots)
        used = add(*chart.imbalances).variables
        scaled = {
            x: (f"@{name}", to_unit(symbol(x), side))
            for x, (name, side) in chart.ranges.items()
            if f"@{name}" in used
        }
        if not scaled:
            return dict(zip(names, middles, strict=True))
        equations = (as_sympy(g.substitute(dict(scaled.values()))) for g in chart.imbalances)
        arguments = tuple(map(declared, scaled))
        system = ImplicitSystem(tuple(map(internal, chart.c)), arguments, tuple(equations), middles)
        return {c: f(*arguments) for c, f in zip(names, system.functions, strict=True)}

    @cached_property
    def equilibrium(self) -> tuple[sp.Expr, ...]:
        return tuple(as_sympy(rest, self.roots) for rest in self.chart.frame.equilibrium)

    @cached_property
    def variables(self) -> dict[str, sp.Expr]:
        """What each e, p, s and w measures: x − equilibrium, θ, a set point or a function of t."""
        chart, plant = self.chart, self.chart.plant
        values = [
            declared(x) - rest for x, rest in zip(plant.states, self.equilibrium, strict=True)
        ]
        values += map(declared, (*plant.parameters, *plant.setpoints))
        values += (as_sympy(signal.function, self.roots) for signal in chart.frame.signals)
        return dict(zip(self._ring.names(), values, strict=True))

    def unscaled(self, poly: Poly, centred: Collection[str] = ()) -> Poly:
        """The polynomial in `variables`, or for those that are `centred` in their offsets."""
        scaled = {
            name: (2 * variable(self._ring, name) - (a + b) * int(name not in centred)) / (b - a)
            for name, (a, b) in self._sides.items()
        }
        return substitute(moved(poly, self._ring), scaled)

    def expression(self, part: Poly | Expr) -> sp.Expr:
        """Multiplying out the offset of an interval that is far from 0 would cancel digits."""
        offsets = {
            x: self.variables[x] - rational(sum(side) / 2) for x, side in self._sides.items()
        }
        if isinstance(part, Expr):
            units = {x: offsets[x] * rational(2 / (b - a)) for x, (a, b) in self._sides.items()}
            return as_sympy(part, units | {f"@{x}": u for x, u in units.items()} | self.roots)
        far = {x: offsets[x] for x, (a, b) in self._sides.items() if abs(a + b) > 3 * (b - a)}
        return to_sympy(self.unscaled(part, far), self.variables | far)

    def model(self, problem: Problem) -> Problem:
        """The problem with the lumps as its parameters."""
        plant, typed = self.chart.plant, problem.plant
        symbols = tuple(map(declared, plant.parameters))
        bounds = ranges(self.chart.frame.parameters)
        fixed = dict(zip(typed.states, self.equilibrium, strict=True))
        lumped = replace(
            typed,
            Theta=ParameterSet(symbols, bounds, tuple(map(as_sympy, plant.cuts))),
            dynamics=tuple(map(as_sympy, plant.dynamics.values())),
            guards=(),
            near={x: sp.S.Zero if self.chart.c else rest for x, rest in fixed.items()},
            disturbances={
                declared(d): (as_sympy(low), as_sympy(high))
                for d, (low, high) in plant.disturbances.items()
            },
        )
        kept = {x: fixed[x] if at.has(*typed.parameters) else at for x, at in problem.fixed.items()}
        return replace(problem, plant=lumped, fixed=kept)


def ranges(box: Collection[tuple[fmpq, fmpq]]) -> tuple[Range, ...]:
    return tuple((rational(low), rational(high)) for low, high in box)
