"""Bounds on expressions over a box, proved by interval arithmetic and bisection.

See Moore, Kearfott and Cloud, *Introduction to Interval Analysis*, for the mean-value form.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

from flint import arb, fmpq

from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import Expr, Operand, number
from uclf_checker.algebra.interval import (
    LINE,
    Bounds,
    Box,
    Interval,
    Undefined,
    point,
    rational,
    working_precision,
)

PRECISION = 160
MAX_BOXES = 20_000
MAX_HALVINGS = 48

Accept = Callable[[Interval], object]
Test = Callable[[Box], bool]


@lru_cache(maxsize=1024)
def _gradient(expression: Expr) -> dict[str, Expr] | None:
    """None if the expression jumps."""
    names = sorted(expression.variables)
    return None if expression.holds("sign") else {x: expression.derivative(x) for x in names}


def enclosure(expression: Expr, box: Box, quickly: bool = False) -> Interval:
    """The plain enclosure, cut by the mean-value form, whose excess shrinks as width squared."""
    gradient = _gradient(expression)
    if gradient and all(box.get(x, LINE).bounded for x in gradient):
        with suppress(Undefined):
            value, *slopes = evaluate([expression, *gradient.values()], box, quickly)
            middle = {x: point(box[x].middle) for x in gradient}
            (centred,) = evaluate([expression], middle, quickly)
            for x, slope in zip(gradient, slopes, strict=True):
                centred += slope * (box[x] - middle[x])
            return value & centred
    return evaluate([expression], box, quickly)[0]


def halves(box: Box, name: str) -> list[Box]:
    side = box[name]
    parts = Interval(side.low, side.middle), Interval(side.middle, side.high)
    return [{**box, name: part} for part in parts]


def subdivide(test: Test, expression: Expr, box: Box, budget: int = MAX_BOXES) -> bool:
    """Whether the expression's sides of the box can be cut into pieces that each pass the test."""
    whole = {x: box.get(x, LINE) for x in sorted(expression.variables)}
    pending: list[tuple[Box, dict[str, int] | None]] = [(whole, None)]
    with working_precision(PRECISION):
        while pending and budget > 0:
            budget -= 1
            piece, cuts = pending.pop()
            with suppress(Undefined):
                if test(piece):
                    continue
            cuts = cuts or _head_starts(expression, whole)
            if not cuts or cuts[name := min(cuts, key=cuts.__getitem__)] >= MAX_HALVINGS:
                return False
            pending += [(half, {**cuts, name: cuts[name] + 1}) for half in halves(piece, name)]
    return not pending


def _head_starts(expression: Expr, box: Box) -> dict[str, int]:
    """The sides are cut in turn, but one that matters little counts as already cut."""
    wide = [x for x, side in box.items() if not side.high - side.low < 1e-18]
    with suppress(Undefined):
        slopes = evaluate([expression.derivative(x) for x in wide], box)
        spans = (slope * (box[x] - box[x]) for x, slope in zip(wide, slopes, strict=True))
        bits = [rational((span.magnitude + 2.0**-200).upper()) for span in spans]
        bits = [b.p.bit_length() - b.q.bit_length() for b in bits]
        if not expression.holds("sign"):
            return {x: min(max(max(bits) - b - 2, 0), 16) for x, b in zip(wide, bits, strict=True)}
    return dict.fromkeys(wide, 0)


def holds(expression: Expr, box: Box, accept: Accept, budget: int = MAX_BOXES) -> bool:
    """Whether the expression is defined on the whole box, with values that `accept` takes."""
    return subdivide(
        lambda piece: bool(accept(enclosure(expression, piece))), expression, box, budget
    )


def between(low: fmpq, high: fmpq) -> Accept:
    return lambda x: x.bounded and low <= rational(x.low) and rational(x.high) <= high


def within(expression: Expr, box: Box, bounds: Bounds, budget: int = MAX_BOXES) -> bool:
    if expression.op == "number":
        return bool(bounds[0] <= expression.value <= bounds[1])
    return holds(expression, box, between(*bounds), budget)


def sign_on(expression: Expr, box: Box | None = None, budget: int = 20) -> int:
    """1 or −1 if the expression provably has that sign on the whole box, and else 0."""
    if holds(expression, box or {}, lambda value: value.low > 0, budget):
        return 1
    return -1 if holds(expression, box or {}, lambda value: value.high < 0, budget) else 0


def at_most(small: Operand, large: Operand, box: Box | None = None) -> bool:
    """Whether one expression is provably no greater than another, on the whole box."""
    # Expanding could cancel a term that has no value.
    if not holds(difference := number(large) - small, box or {}, lambda _: True, 4000):
        return False
    gap = expand(difference)
    if gap.op == "number":
        return bool(gap.value >= 0)
    return holds(gap, box or {}, lambda value: value.low >= 0, 4000)


def in_sector(expression: Expr, states: Sequence[str], slope: fmpq) -> Test:
    """Tests |expression| ≤ slope·Σ|states|, given that it vanishes where the states do."""

    def test(piece: Box) -> bool:
        distance = sum((piece[state].distance for state in states), arb(0))
        if enclosure(expression, piece, quickly=True).magnitude <= slope * distance:
            return True
        if (gradient := _gradient(expression)) is None:
            return False
        # Near 0 both sides vanish, so bound the gradient on the way from 0 instead.
        way = {**piece, **{state: piece[state] | point(0) for state in states}}
        evaluate([expression], way, quickly=True)
        bounded = between(-slope, slope)
        return all(bounded(enclosure(gradient[state], way, quickly=True)) for state in states)

    return test


def enclose(expression: Expr, box: Box | None = None) -> Bounds | None:
    """Rational bounds on the expression over the box, or None if it may have none."""
    if expression.op == "number":
        return expression.value, expression.value
    with working_precision(PRECISION - 16), suppress(Undefined):
        pieces: list[Box] = [{x: (box or {}).get(x, LINE) for x in expression.variables}]
        for name in (sorted(expression.variables) * 6)[:6]:
            pieces = [half for piece in pieces for half in halves(piece, name)]
        values = [enclosure(expression, piece) for piece in pieces]
        return min(rational(v.low) for v in values), max(rational(v.high) for v in values)
    return None


def box_of(names: Iterable[str], bounds: Iterable[Bounds] | None) -> Mapping[str, Interval]:
    """The box with these sides, or all of space for None."""
    if bounds is None:
        return dict.fromkeys(names, LINE)
    with working_precision(PRECISION):
        return {x: Interval.between(*side) for x, side in zip(names, bounds, strict=True)}
