"""Terms that are not polynomial become a polynomial and a remainder with a proven bound.

A function f is written f(0) + (f − f(0)), where 0 is the rest point. The second part gets a nearly
minimax polynomial, and the bound error·Σ|e|, which vanishes at rest as convergence needs.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq

from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.expansion import as_expression, expand, terms_of
from uclf_checker.algebra.expression import ZERO, Expr, add
from uclf_checker.algebra.identity import is_zero
from uclf_checker.algebra.polynomial import Poly, at_zero, total, variable
from uclf_checker.design import Approximation, Row
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.validity import bounds_gap
from uclf_model.sampling import Array, Sampler
from uclf_synth.prepare.numeric import value_of
from uclf_synth.prepare.signals import in_signals
from uclf_synth.prepare.splitting import split
from uclf_synth.sos.terms import degree_in, monomials, significant

BOXES = 2500
# The bound's slack, over the function's size. Each variable multiplies the boxes that it takes.
SLACKS = (2e-4, 1e-2, 4e-2, 8e-2)
# Each degree in a parameter multiplies the Gram blocks, so it has to pay for itself.
COSTS = (1, 1.5, 6)
Fit = tuple[Poly, fmpq]


class Unbounded(Exception):
    """A term has no polynomial bound on the region."""


@dataclass(frozen=True)
class Recast:
    """Makes rows whose approximations have at most the total `degree` in e and v."""

    chart: Chart
    degree: int
    keep_time: Callable[[], None] = lambda: None
    _fits: dict[tuple[Expr, int, bool], Fit] = field(default_factory=dict)

    def row(self, expression: Expr) -> Row:
        chart, ring = self.chart, self.chart.ring
        moving = chart.e + chart.v
        rest = {f"@{x}": ZERO for x in moving}
        polynomial, pairs = split(in_signals(expression, chart.frame.signals), ring)
        terms, constants = [], []
        offsets = [as_expression(at_zero(polynomial, moving))]
        for monomial, function in pairs:
            at_rest, vanishes = function.substitute(rest), not at_zero(monomial, moving)
            loose = vanishes and chart.outer is None and at_rest is not function
            if function.holds("sign") or (loose and enclose(function, chart.box)):
                terms.append(self._approximation(monomial, function, anchored=False))
                continue
            (constants if vanishes else offsets).append(as_expression(monomial) * at_rest)
            if at_rest is not function:
                terms.append(self._approximation(monomial, function - at_rest, anchored=True))
        # Only a disturbance leaves anything of a flow's value at rest.
        if not is_zero(add(*offsets).substitute(chart.signals), chart.surroundings):
            constants += offsets
        more, pairs = split(in_signals(add(*constants), chart.frame.signals), ring)
        for monomial, function in pairs:
            if not is_zero(function, chart.surroundings):
                terms.append(self._approximation(monomial, function, anchored=False))
        return Row(polynomial - at_zero(polynomial, moving) + more, tuple(terms))

    def _approximation(self, monomial: Poly, function: Expr, anchored: bool) -> Approximation:
        """Multiples of one function share their fit, and its proof."""
        chart = self.chart
        size = max(terms_of(function).values(), key=abs, default=fmpq(1))
        degree = self.degree - degree_in(monomial, chart.e + chart.v)[1]
        key = expand(function / size), degree, anchored
        if key not in self._fits:
            self._fits[key] = self._proved(*key)
        return Approximation(monomial * size, key[0], *self._fits[key], anchored)

    def _proved(self, function: Expr, degree: int, anchored: bool) -> Fit:
        chart = self.chart
        if any(function.has(f"@{v}") and v not in chart.frame.confined for v in chart.v):
            raise Unbounded
        varies = function.has(*(f"@{x}" for x in chart.e + chart.v + chart.known + chart.d))
        if chart.outer is None or not varies or function.holds("sign"):
            polynomial, error = self._midway(function, anchored)
        else:
            polynomial, error = self._fit(function, degree, anchored)
        gap = function - as_expression(polynomial)
        for factor in (2, 2, 3, 3, 3, 3, 3):
            self.keep_time()
            if bounds_gap(chart, function, gap, error, anchored, budget=BOXES):
                return polynomial, error
            error *= factor
        raise Unbounded

    def _midway(self, function: Expr, anchored: bool) -> Fit:
        """The middle of the function's range or, if anchored, of its sector."""
        chart, ring = self.chart, self.chart.ring
        parts = [(function, ring.constant(1))]
        if anchored:
            parts = [(function.derivative(f"@{x}"), variable(ring, x)) for x in chart.e + chart.v]
        polynomial, error = ring.constant(0), fmpq(0)
        for part, term in parts:
            if (bounds := enclose(part, chart.box)) is None:
                raise Unbounded
            middle = significant(float(sum(bounds) / 2), 36)
            polynomial = polynomial + middle * term
            error = max(error, bounds[1] - middle, middle - bounds[0], abs(middle) / 2**36)
        return polynomial, significant(1.002 * float(error) or 2.0**-40, 12)

    def _fit(self, function: Expr, degree: int, anchored: bool) -> Fit:
        """A nearly minimax polynomial, and a little more than its sampled error."""
        chart, ring = self.chart, self.chart.ring
        states, parameters = (
            [x for x in names if function.has(f"@{x}")]
            for names in (chart.e + chart.v, chart.known + chart.d)
        )
        samples = self._samples(function)
        points = np.column_stack([samples[f"@{x}"] for x in states + parameters])
        distance = (
            np.abs(points[:, : len(states)]).sum(axis=1) if anchored else 1 + 0 * points[:, 0]
        )
        values = value_of(function, samples) / distance
        if not (len(values) and np.all(np.isfinite(values))):
            raise Unbounded
        size, fits = np.abs(values).max(), []
        slack = SLACKS[min(len(states + parameters), len(SLACKS)) - 1] * size + 1e-12
        for order in (0, 1) if anchored else (0, 1, 2):
            terms = [
                x * p
                for x in monomials(ring, states, int(anchored), degree)
                for p in monomials(ring, parameters, 0, order)
            ]
            design = Sampler.of(terms, states + parameters)(points) / distance[:, None]
            fitted = _minimax(design, values)
            fitted[np.abs(fitted * np.abs(design).max(axis=0, initial=0)) < 1e-7 * size] = 0
            coefficients = [significant(c, 20) for c in fitted]
            error = np.abs(values - design @ np.array(list(map(float, coefficients)))).max()
            polynomial = total(ring, (c * x for c, x in zip(coefficients, terms, strict=True)))
            error += min(0.15 * error, 0.03 * size) + slack
            # A slope that keeps its sign may be all that makes a state stable.
            slope = np.abs(design @ fitted).min() if len(states) == 1 and anchored else np.inf
            spoilt = slope < error and np.abs(values).min() > 0.05 * size
            fits.append(
                ((error + 0.01 * size) * COSTS[order] * (1 + 9 * spoilt), polynomial, error)
            )
            if not parameters:
                break
        _, polynomial, error = min(fits, key=lambda fit: fit[0])
        return polynomial, significant(error)

    def _samples(self, function: Expr) -> dict[str, Array]:
        """A grid on the function's box, kept symmetric so that odd and even fits stay so."""
        names = sorted(function.variables)
        count = 2 * max(1, min(100, int(6000 ** (1 / len(names)) / 2)))
        sides = (self.chart.box[name] for name in names)
        nodes = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        axes = [float(s.low) + (float(s.high - s.low) if s.bounded else 99) * nodes for s in sides]
        samples = {s: axis.ravel() for s, axis in zip(names, np.meshgrid(*axes), strict=True)}
        for x, state in () if self.chart.frame.narrow else self.chart.moving_states.items():
            if state.variables <= set(names):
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
