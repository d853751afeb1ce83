"""A certificate's learner and its model of the plant, written into a program in scaled units."""

from collections.abc import Sequence

import sympy as sp

from uclf_checker.algebra.expression import ZERO
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import Group
from uclf_control.operations import clip, dot
from uclf_control.uclfs.base import Uclf
from uclf_model.conversion import as_sympy, to_sympy
from uclf_model.units import Units

Vector = Sequence[sp.Expr]


class Model:
    """The error is e = (x − rest)/scale, the input v = (u − rest)/size, and p runs from −1 to 1."""

    def __init__(self, uclf: Uclf) -> None:
        certificate = uclf.certificate
        assert certificate is not None and certificate.design.learner is not None
        self.uclf, self.design = uclf, certificate.design
        self.learner, self.chart = certificate.design.learner, certificate.verified.rows.chart
        self.middles, self.halves = (
            [float(a + side * b) / 2 for b, a in self.chart.frame.parameters] for side in (1, -1)
        )
        self._inputs = list(zip(self.chart.frame.inputs, self.chart.v, strict=True))
        self.sizes = [float(u.derivative(f"@{v}").value) for u, v in self._inputs]
        self.speeds = (uclf.scale * uclf.rate).tolist()

    def holding(self) -> list[sp.Expr]:
        """The input at the estimate's rest point."""
        roots = Units(self.chart).roots
        rests = (as_sympy(u.substitute({f"@{v}": ZERO}), roots) for u, v in self._inputs)
        return self.uclf.let("holding", rests)

    def error(self) -> list[sp.Expr]:
        uclf = self.uclf
        rows = zip(uclf.x, uclf.centre, uclf.scale.tolist(), strict=True)
        return [uclf.program.let("e", (x - rest) / scale) for x, rest, scale in rows]

    def times(self, table: Sequence[Sequence[Poly]], vector: Vector) -> list[sp.Expr]:
        """One of the learner's matrices, at the estimate and the set points, times a vector."""
        program, at = self.uclf.program, self.units()
        rows = (program.let_all("gain", (to_sympy(a, at) for a in row)) for row in table)
        return [program.let("product", dot(row, vector)) for row in rows]

    def units(self) -> dict[str, sp.Expr]:
        """Each p and s, for the estimate and the applied set points."""
        uclf, frame, let = self.uclf, self.chart.frame, self.uclf.program.let
        known = zip(uclf.estimate + uclf.setpoints, frame.parameters + frame.setpoints, strict=True)
        units = (let("unit", (x - float(a + b) / 2) / (float(b - a) / 2)) for x, (a, b) in known)
        return dict(zip(self.chart.p + self.chart.s, units, strict=True))

    def flow(self, x: Vector, u: Vector, theta: Vector) -> list[sp.Expr]:
        """de/dτ by the model."""
        rates = self.uclf.program.let_all(
            "flow", self.uclf.plant.dynamics, self._names(x, u, theta)
        )
        return [rate / speed for rate, speed in zip(rates, self.speeds, strict=True)]

    def rows(self, group: Group) -> list[int]:
        return [self.chart.plant.states.index(x) for x in group.states]

    def columns(self, group: Group) -> list[int]:
        return [list(self.chart.plant.parameters).index(name) for name in group.parameters]

    def weighted(self, group: Group, values: Vector) -> list[sp.Expr]:
        """S times a vector that has an entry for each of the group's rows."""
        return [
            self.uclf.program.let("weighted", dot(map(float, row), values)) for row in group.weights
        ]

    def slopes(
        self, group: Group, x: Vector, u: Vector, theta: Vector
    ) -> tuple[list[list[sp.Expr]], list[list[sp.Expr]]]:
        """The rows of the regressor S·D·∂F/∂p, and those of S·∂F/∂p."""
        program, columns = self.uclf.program, self.columns(group)
        theta = program.copies("theta", theta)
        flow, mine = self.flow(x, u, theta), [theta[i] for i in columns]
        gradients = [program.gradient(flow[j], mine) for j in self.rows(group)]
        J = [[row[k] * self.halves[i] for row in gradients] for k, i in enumerate(columns)]
        Y = J
        if group.divisor is not None:
            names = self._names(x, u, theta)
            D = [program.let_all("divisor", map(as_sympy, row), names) for row in group.divisor]
            Y = [[program.let("regressor", dot(row, column)) for row in D] for column in J]
        first, second = (zip(*(self.weighted(group, c) for c in M), strict=True) for M in (Y, J))
        return list(map(list, first)), list(map(list, second))

    def _names(self, x: Vector, u: Vector, theta: Vector) -> dict[sp.Symbol, sp.Expr]:
        """Noise must not take a state out of the domain of a root, so such a state is clipped."""
        uclf, plant = self.uclf, self.uclf.plant
        guarded = {name for guard in self.chart.problem.guards for name in guard.argument.variables}
        names = uclf.names | dict(zip(plant.inputs + plant.parameters, (*u, *theta), strict=True))
        for state, value in zip(plant.states, x, strict=True):
            if state.name in guarded and state in uclf.problem.region:
                value = clip(value, *map(float, uclf.problem.region[state]))
            names[state] = uclf.program.let("state", value)
        return names
