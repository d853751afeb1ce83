"""The operations of a program, built without sympy's slow attempts to decide them."""

import math
from collections.abc import Iterable

import sympy as sp

# Keeps a divisor from zero. It is within the range of 32-bit floats too.
TINY = 1e-30


def where(condition: sp.Basic, then: sp.Expr | float, otherwise: sp.Expr | float) -> sp.Expr:
    if condition in (sp.true, sp.false):
        return sp.sympify(then if condition else otherwise)
    return sp.Piecewise((then, condition), (otherwise, True), evaluate=False)


def largest(*values: sp.Expr | float) -> sp.Expr:
    return sp.Max(*values, evaluate=False)


def smallest(*values: sp.Expr | float) -> sp.Expr:
    return sp.Min(*values, evaluate=False)


def clip(value: sp.Expr, low: float, high: float) -> sp.Expr:
    value = value if math.isinf(low) else largest(value, low)
    return value if math.isinf(high) else smallest(value, high)


def dot(left: Iterable[sp.Expr], right: Iterable[sp.Expr]) -> sp.Expr:
    return sp.Add(*(a * b for a, b in zip(left, right, strict=True)))


def rebuilt(node: sp.Basic, arguments: list[sp.Basic]) -> sp.Basic:
    """`node` with other arguments. A jump has the slope 0, as it has on both of its sides."""
    if isinstance(node, sp.DiracDelta):
        return sp.S.Zero
    if isinstance(node, sp.Heaviside):
        return where(arguments[0] > 0, 1, 0)
    if node.is_Add or node.is_Mul or node.is_Pow or all(a.is_number for a in arguments):
        return node.func(*arguments)
    if isinstance(node, sp.Min | sp.Max | sp.Piecewise | sp.Abs | sp.sign) or node.is_Relational:
        return node.func(*arguments, evaluate=False)
    return node.func(*arguments)
