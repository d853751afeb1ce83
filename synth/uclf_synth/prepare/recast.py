"""Terms that are not polynomial become a polynomial and a remainder with a proven bound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, at_zero, total, variable
from uclf_checker.design import Approximation, Row
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.validity import bounds_gap
from uclf_model.checker.bounds import enclose
from uclf_model.conversion import to_sympy
from uclf_model.plant import sorted_symbols
from uclf_model.sampling import Array, Sampler
from uclf_model.symbols import internal
from uclf_synth.prepare.numeric import value_of
from uclf_synth.prepare.signals import in_signals
from uclf_synth.prepare.splitting import split
from uclf_synth.sos.terms import degree_in, monomials, significant

BOXES = 2500


class Unbounded(Exception):
    """A term has no polynomial bound on the region."""


@dataclass(frozen=True)
class Recast:
    """Makes rows whose approximations have at most the total `degree` in e and v."""

    chart: Chart
    degree: int
    keep_time: Callable[[], None] = lambda: None

    def row(self, expression: sp.Expr, vanishing: bool = False) -> Row:
        """A `vanishing` expression is 0 at rest, and so will its remainder be."""
        chart, ring = self.chart, self.chart.ring
        moving, rest = chart.e + chart.v, {internal(e): sp.S.Zero for e in chart.e}
        polynomial, pairs = split(in_signals(expression, chart.frame.signals), ring)
        terms, constants = [], []
        for monomial, function in pairs:
            at_rest = sp.sympify(function.xreplace(rest))
            loose = chart.outer is None and at_zero(monomial, moving) == 0
            if loose and at_rest != function and enclose(function, chart.box):
                terms.append(self._approximation(monomial, function, anchored=False))
                continue
            constants.append(to_sympy(monomial) * at_rest)
            if at_rest != function:
                terms.append(self._approximation(monomial, function - at_rest, anchored=True))
        more, pairs = split(in_signals(sp.Add(*constants), chart.frame.signals), ring)
        for monomial, function in pairs:
            if not vanishing or at_zero(monomial, moving) == 0:
                terms.append(self._approximation(monomial, function, anchored=False))
        polynomial = polynomial + more
        return Row(polynomial - at_zero(polynomial, moving) * int(vanishing), tuple(terms))

    def _approximation(self, monomial: Poly, function: sp.Expr, anchored: bool) -> Approximation:
        chart = self.chart
        if chart.outer is None or not function.has(*map(internal, chart.e + chart.p)):
            polynomial, error = self._midway(function, anchored)
        else:
            degree = self.degree - degree_in(monomial, chart.e + chart.v)[1]
            polynomial, error = self._fit(function, degree, anchored)
        gap = function - to_sympy(polynomial)
        for _ in range(8):
            self.keep_time()
            if bounds_gap(chart, function, gap, error, anchored, budget=BOXES):
                return Approximation(monomial, function, polynomial, error, anchored)
            error *= 3
        raise Unbounded

    def _midway(self, function: sp.Expr, anchored: bool) -> tuple[Poly, fmpq]:
        """The middle of the function's range or, if anchored, of its sector."""
        chart, ring = self.chart, self.chart.ring
        parts = [(function, ring.constant(1))]
        if anchored:
            parts = [(function.diff(internal(e)), variable(ring, e)) for e in chart.e]
        polynomial, error = ring.constant(0), fmpq(0)
        for part, term in parts:
            if (bounds := enclose(part, chart.box)) is None:
                raise Unbounded
            middle = significant(float(sum(bounds) / 2), 36)
            polynomial = polynomial + middle * term
            error = max(error, bounds[1] - middle, middle - bounds[0], abs(middle) / 2**36)
        return polynomial, significant(1.002 * float(error) or 2.0**-40, 12)

    def _fit(self, function: sp.Expr, degree: int, anchored: bool) -> tuple[Poly, fmpq]:
        """A nearly minimax polynomial, and a little more than its sampled error."""
        chart, ring = self.chart, self.chart.ring
        states, parameters = (
            [x for x in xs if function.has(internal(x))] for xs in (chart.e, chart.p)
        )
        terms = [
            x * p
            for x in monomials(ring, states, int(anchored), degree)
            for p in monomials(ring, parameters, 0, 1 if anchored else 2)
        ]
        samples = self._samples(function)
        points = np.column_stack([samples[internal(x)] for x in states + parameters])
        distance = (
            np.abs(points[:, : len(states)]).sum(axis=1) if anchored else 1 + 0 * points[:, 0]
        )
        values = value_of(function, samples) / distance
        if not np.all(np.isfinite(values)):
            raise Unbounded
        design = Sampler.of(terms, states + parameters)(points) / distance[:, None]
        size = np.abs(values).max()
        fitted = _minimax(design, values)
        fitted[np.abs(fitted * np.abs(design).max(axis=0, initial=0)) < 1e-7 * size] = 0
        coefficients = [significant(c, 20) for c in fitted]
        error = np.abs(values - design @ np.array(list(map(float, coefficients)))).max()
        polynomial = total(ring, (c * term for c, term in zip(coefficients, terms, strict=True)))
        # Each further variable multiplies the boxes that a tight bound takes to prove.
        slack = 2e-4 if len(samples) < 2 else 1e-2
        return polynomial, significant(1.15 * error + slack * size + 1e-12)

    def _samples(self, function: sp.Expr) -> dict[sp.Symbol, Array]:
        """A grid on the function's box, kept symmetric so that odd and even fits stay so."""
        symbols = sorted_symbols(function)
        count = 2 * max(1, min(100, int(20_000 ** (1 / len(symbols)) / 2)))
        sides = (self.chart.box[symbol] for symbol in symbols)
        nodes = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        axes = [float(s.low) + (float(s.high - s.low) if s.bounded else 99) * nodes for s in sides]
        samples = {s: axis.ravel() for s, axis in zip(symbols, np.meshgrid(*axes), strict=True)}
        for x, state in self.chart.moving_states.items():
            if state.free_symbols <= set(symbols):
                values, side = value_of(state, samples), self.chart.box[x]
                inside = (float(side.low) <= values) & (values <= float(side.high))
                samples = {s: column[inside] for s, column in samples.items()}
        return samples


def _minimax(design: Array, values: Array) -> Array:
    """Lawson's iteration: least squares, with ever more weight where the error is large."""
    weights: Array = np.ones(len(values))
    fitted: Array = np.zeros(design.shape[1])
    for _ in range(15 if len(fitted) else 0):
        root = np.sqrt(weights)
        fitted = np.linalg.lstsq(design * root[:, None], values * root)[0].astype(float)
        weights = weights * (np.abs(values - design @ fitted) + 1e-300)
        weights = weights / weights.max() + 1e-9
    return fitted
