"""Bounds on expressions over a box, proved by interval arithmetic and bisection."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache

import sympy as sp
from flint import arb, arb_mat, ctx, fmpq

from uclf_model.checker.interval import LINE, Box, Interval, Undefined, evaluate, point
from uclf_model.plant import sorted_symbols

PRECISION = 128
MAX_BOXES = 20_000
MAX_HALVINGS = 48

Accept = Callable[[Interval], object]
Test = Callable[[Box], bool]
Evaluate = Callable[[sp.Expr, Box], Interval]


@lru_cache(maxsize=1024)
def _slope(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    return expression.diff(symbol)


@lru_cache(maxsize=1024)
def _jumps(expression: sp.Expr) -> bool:
    return bool(expression.has(sp.sign))


def _enclosure(expression: sp.Expr, box: Box, evaluate: Evaluate = evaluate) -> Interval:
    """The plain enclosure, cut by the mean-value form, whose excess shrinks as width squared."""
    value = evaluate(expression, box)
    if box and all(side.bounded for side in box.values()) and not _jumps(expression):
        middle = {symbol: point(side.middle) for symbol, side in box.items()}
        with suppress(Undefined):
            centred = evaluate(expression, middle)
            for symbol, side in box.items():
                centred += evaluate(_slope(expression, symbol), box) * (side - middle[symbol])
            return value & centred
    return value


def _sides(expression: sp.Expr, box: Box) -> dict[sp.Symbol, Interval]:
    return {symbol: box.get(symbol, LINE) for symbol in sorted_symbols(expression)}


def _halves(box: Box, depth: int) -> list[Box]:
    """Cut the sides in turn, but not one that is already as good as a point."""
    wide = [s for s, side in box.items() if not side.high - side.low < 1e-18]
    if not wide or depth >= MAX_HALVINGS * len(wide):
        return []
    symbol = wide[depth % len(wide)]
    side = box[symbol]
    parts = Interval(side.low, side.middle), Interval(side.middle, side.high)
    return [{**box, symbol: part} for part in parts]


def everywhere(test: Test, expression: sp.Expr, box: Box, budget: int = MAX_BOXES) -> bool:
    """Whether the expression's sides of the box can be cut into pieces that each pass the test."""
    pending: list[tuple[Box, int]] = [(_sides(expression, box), 0)]
    with ctx.workprec(PRECISION):
        while pending and budget > 0:
            budget -= 1
            piece, depth = pending.pop()
            with suppress(Undefined):
                if test(piece):
                    continue
            if not (halves := _halves(piece, depth)):
                return False
            pending += [(half, depth + 1) for half in halves]
    return not pending


def holds(expression: sp.Expr, box: Box, accept: Accept, budget: int = MAX_BOXES) -> bool:
    """Whether the expression is defined on the whole box, with values that `accept` takes."""
    return everywhere(has_values(expression, accept), expression, box, budget)


def has_values(expression: sp.Expr, accept: Accept, evaluate: Evaluate = evaluate) -> Test:
    return lambda piece: bool(accept(_enclosure(expression, piece, evaluate)))


def between(low: fmpq, high: fmpq) -> Accept:
    return lambda x: x.bounded and low <= fraction(x.low) and fraction(x.high) <= high


def in_sector(
    expression: sp.Expr, states: Sequence[sp.Symbol], slope: fmpq, evaluate: Evaluate = evaluate
) -> Test:
    """Tests |expression| ≤ slope·Σ|states|, given that it vanishes where the states do."""

    def test(piece: Box) -> bool:
        distance = sum((piece[state].distance for state in states), arb(0))
        if _enclosure(expression, piece, evaluate).magnitude <= slope * distance:
            return True
        # Near 0 both sides vanish, so bound the gradient on the way from 0 instead.
        way = {**piece, **{state: piece[state] | point(0) for state in states}}
        evaluate(expression, way)
        slopes = (evaluate(_slope(expression, state), way) for state in states)
        return not _jumps(expression) and all(map(between(-slope, slope), slopes))

    return test


def enclose(expression: sp.Expr, box: Box) -> tuple[fmpq, fmpq] | None:
    """Rational bounds on the expression over the box, or None if it may have none."""
    if expression.is_Rational:
        return fmpq(expression.p, expression.q), fmpq(expression.p, expression.q)
    with ctx.workprec(PRECISION):
        pieces: list[Box] = [_sides(expression, box)]
        for depth in range(6):
            pieces = [half for piece in pieces for half in _halves(piece, depth) or [piece]]
        try:
            values = [_enclosure(expression, piece) for piece in pieces]
            return min(fraction(v.low) for v in values), max(fraction(v.high) for v in values)
        except Undefined:
            return None


def has_root(equations: Sequence[sp.Expr], box: Box) -> bool:
    """Krawczyk's test: whether the equations, one for each side, have a solution in the box."""
    size = range(len(box))
    with ctx.workprec(PRECISION), suppress(Undefined, ZeroDivisionError):
        middle = {symbol: point(side.middle) for symbol, side in box.items()}
        for equation in equations:
            evaluate(equation, box)
        J = [[evaluate(_slope(g, symbol), box) for symbol in box] for g in equations]
        Y = arb_mat([[entry.middle for entry in row] for row in J]).inv().mid()
        for i, (symbol, side) in enumerate(box.items()):
            image = middle[symbol]
            for k in size:
                image -= point(Y[i, k]) * evaluate(equations[k], middle)
            for j, other in enumerate(box):
                terms = (-point(Y[i, k]) * J[k][j] for k in size)
                image += sum(terms, point(int(i == j))) * (box[other] - middle[other])
            if not (side.low < image.low and image.high < side.high):
                return False
        return True
    return False


def fraction(end: arb) -> fmpq:
    """An end of an interval as a rational. It must be finite, and of a size that can be stored."""
    if not end.is_finite() or abs(end.man_exp()[1]) > 100_000:
        raise Undefined
    mantissa, exponent = end.man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def box_of(symbols: Sequence[sp.Symbol], bounds: Sequence[tuple[fmpq, fmpq]] | None) -> Box:
    """The box with these sides, or all of space for None."""
    with ctx.workprec(PRECISION):
        sides = itertools.starmap(Interval.between, bounds) if bounds else itertools.repeat(LINE)
        return dict(zip(symbols, sides, strict=False))
