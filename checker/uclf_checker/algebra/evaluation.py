"""Enclosures of an expression's values on a box: by intervals, or faster by Arb's own balls."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from typing import Any

from flint import arb

from uclf_checker.algebra import interval
from uclf_checker.algebra.expression import KINKS, Expr, nodes
from uclf_checker.algebra.interval import FUNCTIONS, LINE, Bounds, Box, Interval, Undefined, point

Step = Callable[[Mapping[str, Any], list[Any]], Any]


def evaluate(expressions: Sequence[Expr], box: Box, quickly: bool = False) -> list[Interval]:
    """An interval for each expression. A variable that the box leaves out is any real number.

    Balls are wider than intervals on a large box, and cannot be unbounded.
    """
    if quickly:
        with suppress(Undefined, KeyError):
            balls = {name: _ball(side) for name, side in box.items()}
            return [point(value) for value in _run(tuple(expressions), _ball_step, balls)]
    return _run(tuple(expressions), _interval_step, box)


def balls_of(expressions: tuple[Expr, ...], sides: Mapping[str, Bounds]) -> list[arb]:
    """A finite ball for each expression, on a box with rational sides. Raises `Undefined`."""
    balls = {name: arb(low).union(arb(high)) for name, (low, high) in sides.items()}
    with suppress(Undefined):
        return list(map(_finite, _run(expressions, _ball_step, balls)))
    box = {name: Interval.between(*side) for name, side in sides.items()}
    return list(map(_ball, evaluate(expressions, box)))


def _run(tops: tuple[Expr, ...], make: Callable[..., Step], box: Mapping[str, Any]) -> list[Any]:
    steps, results = _compiled(tops, make)
    values: list[Any] = []
    for step in steps:
        values.append(step(box, values))
    return [values[i] for i in results]


@lru_cache(maxsize=2048)
def _compiled(tops: tuple[Expr, ...], make: Callable[..., Step]) -> tuple[list[Step], list[int]]:
    place = {node: i for i, node in enumerate(nodes(*tops))}
    steps = [make(node.op, node.value, [place[a] for a in node.args]) for node in place]
    return steps, [place[top] for top in tops]


def _interval_step(op: str, value: Any, args: list[int]) -> Step:
    if not args:
        if op == "variable":
            return lambda box, _: box.get(value, LINE)
        return lambda *_: point(arb.pi() if op == "pi" else value)
    if op in ("+", "*"):
        combine = Interval.__add__ if op == "+" else Interval.__mul__
        return lambda _, found: reduce(combine, [found[i] for i in args])
    if op in ("^", "root"):
        function = Interval.__pow__ if op == "^" else interval.root
        return lambda _, found: function(found[args[0]], value)
    return lambda _, found: FUNCTIONS[op](*(found[i] for i in args))


def _ball_step(op: str, value: Any, args: list[int]) -> Step:
    if not args:
        if op == "variable":
            return lambda box, _: box[value]
        constant = arb.pi() if op == "pi" else arb(value)
        return lambda *_: constant
    i, j = args[0], args[-1]
    if op == "+":
        return lambda _, found: sum([found[k] for k in args])
    if op == "*":
        if len(args) == 2:
            return lambda _, found: found[i] * found[j]
        return lambda _, found: math.prod([found[k] for k in args])
    if op == "^":
        return lambda _, found: _power(found[i] if value > 0 else _finite(1 / found[i]), abs(value))
    if op == "root":
        return lambda _, found: _finite(found[i].root(value) if found[i] > 0 else arb("nan"))
    if op in KINKS:
        return lambda _, found: _ball(FUNCTIONS[op](*(point(found[k]) for k in args)))
    function = getattr(arb, op)
    return lambda _, found: _finite(function(found[i]))


def _power(base: arb, k: int) -> arb:
    """Arb's own power of a ball that holds 0 is not finite."""
    return base if k == 1 else _power(base * base, k // 2) * (base if k % 2 else 1)


def _ball(side: Interval) -> arb:
    return _finite(side.low.union(side.high))


def _finite(ball: arb) -> arb:
    """Checked at each step, because the sine of a pole would otherwise pass as [−1, 1]."""
    if not ball.is_finite():
        raise Undefined
    return ball
