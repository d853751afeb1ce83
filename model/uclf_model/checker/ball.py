"""Expressions in Arb's own ball arithmetic, which on a small box is much faster than intervals."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

import sympy as sp
from flint import arb, fmpq

from uclf_model.checker.interval import Box, Interval, Undefined, evaluate

Balls = Mapping[sp.Symbol, arb]

_FUNCTIONS = {
    sp.sin: arb.sin,
    sp.cos: arb.cos,
    sp.tan: arb.tan,
    sp.tanh: arb.tanh,
    sp.atan: arb.atan,
    sp.exp: arb.exp,
    sp.log: arb.log,
}


def evaluate_quickly(expression: sp.Expr, box: Box) -> Interval:
    """Like `evaluate`, which it falls back on for whatever balls cannot do."""
    try:
        balls = {symbol: _finite(side.low.union(side.high)) for symbol, side in box.items()}
        value = _compiled(expression)(balls)
    except (Undefined, KeyError):
        return evaluate(expression, box)
    return Interval.between(value, value)


def _finite(ball: arb) -> arb:
    """Checked at each step, because the sine of a pole would otherwise pass as [−1, 1]."""
    if not ball.is_finite():
        raise Undefined
    return ball


@lru_cache(maxsize=4096)
def _compiled(node: sp.Expr) -> Callable[[Balls], arb]:
    if node.is_Symbol:
        return lambda balls: balls[node]
    if node.is_Rational:
        number = fmpq(node.p, node.q)
        return lambda balls: arb(number)
    if node == sp.pi:
        return lambda balls: arb.pi()
    if node.is_Add or node.is_Mul:
        parts, combine = [_compiled(part) for part in node.args], sum if node.is_Add else math.prod
        return lambda balls: combine([part(balls) for part in parts])
    if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2 and abs(node.exp) <= 256:
        base, power, halved = _compiled(node.base), int(node.exp.p), node.exp.q == 2
        return lambda balls: _power(_finite(base(balls).sqrt()) if halved else base(balls), power)
    if node.func in _FUNCTIONS:
        function, argument = _FUNCTIONS[node.func], _compiled(node.args[0])
        return lambda balls: _finite(function(argument(balls)))
    raise Undefined


def _power(base: arb, k: int) -> arb:
    return math.prod([base if k > 0 else _finite(1 / base)] * abs(k))
