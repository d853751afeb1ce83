"""Terms that are not polynomial become a polynomial and a remainder with a proven bound.

A function f is written f(0) + (f − f(0)), where 0 is the rest point. The second part gets a nearly
minimax polynomial, and the bound error·Σ|e|, which vanishes at rest as convergence needs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from flint import fmpq

from uclf_checker.algebra.bounds import enclose, subdivide
from uclf_checker.algebra.expansion import as_expression, expand, terms_of
from uclf_checker.algebra.expression import ZERO, Expr, add, nodes
from uclf_checker.algebra.identity import cancels
from uclf_checker.algebra.polynomial import Poly, at_zero, variable
from uclf_checker.design import Approximation, Row
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.validity import gap_test
from uclf_synth.prepare.fitting import Fit, best_fit
from uclf_synth.prepare.fitting import Unbounded as Unbounded
from uclf_synth.prepare.signals import in_signals
from uclf_synth.prepare.splitting import split
from uclf_synth.sos.terms import degree_in, significant

BOXES = 2500
# A gain that is only bounded must be at least this many times its own uncertainty.
GAIN_SPREAD = 2


@dataclass(frozen=True)
class Recast:
    """Makes rows whose approximations have at most the total `degree` in e and v.

    An input that multiplies a function counts as `input_degree`, which is that of its feedback.
    """

    chart: Chart
    degree: int
    sketch: bool = False
    input_degree: int = 1
    _fits: dict[tuple[Expr, int, bool], Fit] = field(default_factory=dict)

    def row(self, expression: Expr) -> Row:
        chart, ring = self.chart, self.chart.ring
        moving = chart.e + chart.v
        rest = {f"@{x}": ZERO for x in moving}
        polynomial, pairs = split(in_signals(expression, chart.frame.signals), ring)
        terms, constants = [], list[Expr]()
        offsets = [as_expression(at_zero(polynomial, moving))]
        for monomial, function in pairs:
            at_rest, vanishes = function.substitute(rest), not at_zero(monomial, moving)
            loose = vanishes and chart.outer is None and at_rest is not function
            if function.holds("sign") or (loose and enclose(function, chart.box)):
                terms.append(self._approximation(monomial, function, anchored=False))
                continue
            if vanishes and _is_cone(function, rest):
                # No polynomial follows |v| at its tip, but the monomial vanishes there anyway.
                terms.append(self._approximation(monomial, function, anchored=False, flat=True))
                continue
            try:
                # Sines may cancel by an identity, and no bound by intervals would come near that 0.
                if not cancels(function - at_rest, chart.surroundings):
                    terms.append(self._approximation(monomial, function - at_rest, anchored=True))
            except Unbounded:
                if not (vanishes and self._is_gain(function)):
                    raise
                terms.append(self._approximation(monomial, function, anchored=False, flat=True))
            else:
                (constants if vanishes else offsets).append(as_expression(monomial) * at_rest)
        # Only a disturbance leaves anything of a flow's value at rest.
        if not cancels(add(*offsets).substitute(chart.signals), chart.surroundings):
            constants += offsets
        more, pairs = split(in_signals(add(*constants), chart.frame.signals), ring)
        for monomial, function in pairs:
            if not cancels(function, chart.surroundings):
                terms.append(self._approximation(monomial, function, anchored=False))
        return Row(polynomial - at_zero(polynomial, moving) + more, tuple(terms))

    def _is_gain(self, function: Expr) -> bool:
        """Whether a factor that is too sharp to fit varies so little that its range will do."""
        low, high = enclose(function, self.chart.box) or (0, 0)
        return bool(GAIN_SPREAD * abs(high - low) < abs(high + low))

    def _approximation(
        self, monomial: Poly, function: Expr, anchored: bool, flat: bool = False
    ) -> Approximation:
        """Multiples of one function share their fit, and its proof."""
        chart = self.chart
        size = max(terms_of(function).values(), key=abs, default=fmpq(1))
        degree = self.degree - degree_in(monomial, chart.e + chart.v)[1]
        degree -= (self.input_degree - 1) * degree_in(monomial, chart.v)[1]
        key = expand(function / size), 0 if flat else degree, anchored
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
            polynomial, error = best_fit(chart, function, degree, anchored)
        gap = function - as_expression(polynomial)
        for factor in (2, 2, 3, 3, 3, 3, 3):
            if self.sketch or self._is_bounded(function, gap, error, anchored):
                return polynomial, error
            error *= factor
        raise Unbounded

    def _is_bounded(self, function: Expr, gap: Expr, error: fmpq, anchored: bool) -> bool:
        test = gap_test(self.chart, function, gap, error, anchored)
        return test is not None and subdivide(test, gap, self.chart.box, BOXES)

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


def _is_cone(function: Expr, rest: Mapping[str, Expr]) -> bool:
    """Whether the function holds a root of something that is 0 at rest, as a norm does."""
    radicands = (node.args[0] for node in nodes(function) if node.op == "root")
    return any(a.has(*rest) and cancels(a.substitute(rest)) for a in radicands)
