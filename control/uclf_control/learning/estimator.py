"""Least squares for one group of parameters, in continuous time and from samples.

The sampled law is the recursive form, which is stable at any period. It tends to the continuous
law as the period shrinks.
"""

import itertools
from collections.abc import Sequence

import sympy as sp

from uclf_checker.design import Group
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.projection import project
from uclf_control.learning.model import Model, Vector
from uclf_control.operations import TINY, clip, dot, largest, where
from uclf_model.parameter_set import ParameterSet

Matrix = list[list[sp.Expr]]
Values = dict[sp.Symbol, sp.Expr]

# A regressor's noise is correlated with the prediction error's, which would make the estimate
# drift at rest. So an entry is held until it has moved by this many of its usual steps, which are
# averaged over this many samples.
BAND, BAND_SAMPLES = 4.0, 64


class Estimator:
    """`gain` is Γ, in the scaled parameters. `cells` holds all of the memory but its diagonal."""

    def __init__(self, model: Model, group: Group, diagonal: Sequence[sp.Symbol]) -> None:
        self.model, self.group, self.columns = model, group, model.columns(group)
        program, names, size = model.uclf.program, group.parameters, range(len(self.columns))
        self.gain = [[diagonal[i]] * len(size) for i in self.columns]
        self.cells: list[Cell] = []
        for i, j in itertools.combinations(size, 2):
            self.gain[i][j] = self.gain[j][i] = symbol = program.symbol("gain")
            usual = float(group.deviations[i] * group.deviations[j])
            self.cells.append(
                Cell(f"{names[i]}_{names[j]}_gain", symbol, sp.S.Zero, 0.0, 1e-3 * usual)
            )
        self._held: dict[tuple[int, int], tuple[sp.Symbol, ...]] = {}
        for (j, x), (i, name) in itertools.product(enumerate(group.states), enumerate(names)):
            self._held[j, i] = symbols = program.symbols("regressor", 3)
            for part, symbol in zip(("regressor", "last", "band"), symbols, strict=True):
                self.cells.append(Cell(f"{x}_{name}_{part}", symbol, sp.S.Zero))

    def rates(self, u: Vector, errors: Vector) -> Values:
        """The rates of the estimates and of Γ, for the scaled prediction errors of all the rows."""
        model, uclf, size = self.model, self.model.uclf, range(len(self.columns))
        let, halves = uclf.program.let, [model.halves[i] for i in self.columns]
        regressors, _ = model.slopes(self.group, uclf.x, u, uclf.estimate)
        pulls = [self._pull(self.gain, y) for y in regressors]
        shares = [self._share(dot(y, pull)) for y, pull in zip(regressors, pulls, strict=True)]
        residuals = self.residuals(errors)
        moves = [
            let("rate", uclf.rate * halves[i] * dot((a[i] for a in pulls), residuals)) for i in size
        ]
        Theta, estimate = uclf.plant.Theta, [uclf.estimate[i] for i in self.columns]
        symbols = tuple(Theta.symbols[i] for i in self.columns)
        box = ParameterSet(symbols, tuple(Theta.bounds[i] for i in self.columns))
        Gamma = sp.Matrix(self.gain).multiply_elementwise(sp.Matrix(halves) * sp.Matrix(halves).T)
        rates = dict(zip(estimate, project(uclf.program, box, estimate, moves, Gamma), strict=True))
        for i, j in itertools.combinations_with_replacement(size, 2):
            rates[self.gain[i][j]] = let(
                "rate", -uclf.rate * dot(shares, (a[i] * a[j] for a in pulls))
            )
        return rates

    def residuals(self, errors: Vector) -> list[sp.Expr]:
        """Sε for this group."""
        return self.model.weighted(self.group, [errors[j] for j in self.model.rows(self.group)])

    def at_rest(self, u: Vector) -> Values:
        """Γ once the loop has rested for long, when each row that is excited is on the floor."""
        uclf, gain = self.model.uclf, self.first_gain()
        for y in self.model.slopes(self.group, uclf.x, u, uclf.estimate)[0]:
            rate = uclf.program.let("rate", dot(y, pull := self._pull(gain, y)))
            gain = self._lowered(gain, pull, self._share(rate) / largest(rate, TINY))
        return self._named(gain)

    def first_gain(self) -> Matrix:
        sizes = [float(a) for a in self.group.deviations]
        return [
            [sp.Float(a * a * (i == j)) for j in range(len(sizes))] for i, a in enumerate(sizes)
        ]

    def sampled(
        self, before: Values, x: Vector, u: Vector, steps: Vector, period: sp.Expr
    ) -> Values:
        """The memory after a sample. `steps` are the prediction errors times the `period`."""
        model, uclf = self.model, self.model.uclf
        let, after = uclf.program.let, Values()
        theta = [before[symbol] for symbol in uclf.estimate]
        gain = [[before[symbol] for symbol in row] for row in self.gain]
        regressors, slopes = model.slopes(self.group, x, u, theta)
        moved = [sp.S.Zero] * len(gain)
        for j, residual in enumerate(self.residuals(steps)):
            y = [
                self._steady(before, after, self._held[j, i], a, period)
                for i, a in enumerate(regressors[j])
            ]
            rate = let("rate", dot(y, pull := self._pull(gain, y)))
            # The larger of the two keeps a step from overshooting where D is small.
            stiffness = 1 + period * largest(rate, dot(slopes[j], pull))
            step = let("step", (residual - period * dot(slopes[j], moved)) / stiffness)
            moved = [let("moved", a + b * step) for a, b in zip(moved, pull, strict=True)]
            weight = let("weight", period * self._share(rate))
            gain = self._lowered(gain, pull, weight / (1 + weight * rate))
        places = [(uclf.estimate[i], model.middles[i], model.halves[i]) for i in self.columns]
        p = [let("p", (before[s] - a) / b + d) for (s, a, b), d in zip(places, moved, strict=True)]
        for (symbol, middle, half), value in zip(places, self._projected(p, gain), strict=True):
            after[symbol] = let(
                "estimate", clip(middle + half * value, middle - half, middle + half)
            )
        return after | self._named(gain)

    def _steady(
        self,
        before: Values,
        after: Values,
        cells: Sequence[sp.Symbol],
        value: sp.Expr,
        period: sp.Expr,
    ) -> sp.Expr:
        """An entry of the regressor without its noise."""
        held, last, band = (before[symbol] for symbol in cells)
        let = self.model.uclf.program.let
        value = let("entry", where(period > 0, value, 0))
        step = where(abs(last) > 0, abs(value - last), 0)
        news = (
            where(abs(value - held) > band, value, held),
            value,
            band + (BAND * step - band) / BAND_SAMPLES,
        )
        after |= {symbol: let("kept", new) for symbol, new in zip(cells, news, strict=True)}
        return after[cells[0]]

    def _projected(self, p: list[sp.Expr], gain: Matrix) -> list[sp.Expr]:
        """Each entry that is outside [−1, 1] is put on its bound, and the others move as Γ says."""
        let = self.model.uclf.program.let
        for i in list(range(len(p))) * 2 if p[1:] else ():
            excess = let("excess", p[i] - clip(p[i], -1, 1))
            inverse = let("inverse", where(abs(excess) > 0, 1 / largest(gain[i][i], TINY), 0))
            p = [let("p", a - b * inverse * excess) for a, b in zip(p, gain[i], strict=True)]
            gain = self._lowered(gain, gain[i], (1 - 1e-4) * inverse)
        return p

    def _pull(self, gain: Matrix, y: Vector) -> list[sp.Expr]:
        return [self.model.uclf.program.let("pull", dot(row, y)) for row in gain]

    def _share(self, rate: sp.Expr) -> sp.Expr:
        """w, which is 0 once the rate of learning from a row is down to the floor."""
        floor = float(self.group.floor)
        return self.model.uclf.program.let("share", 1 - floor / largest(rate, floor + TINY))

    def _lowered(self, gain: Matrix, pull: Vector, factor: sp.Expr) -> Matrix:
        let, size = self.model.uclf.program.let, range(len(gain))
        factor = let("factor", factor)
        lower = [
            [let("gain", gain[i][j] - factor * pull[i] * pull[j]) for j in range(i + 1)]
            for i in size
        ]
        return [[lower[max(i, j)][min(i, j)] for j in size] for i in size]

    def _named(self, gain: Matrix) -> Values:
        """Rounding must not take a diagonal entry below 0."""
        pairs = itertools.combinations_with_replacement(range(len(gain)), 2)
        return {self.gain[i][j]: abs(gain[i][j]) if i == j else gain[i][j] for i, j in pairs}
