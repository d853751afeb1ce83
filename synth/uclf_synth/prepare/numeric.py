"""Floating-point values of expressions, by walking their trees. No text is run as code."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

_FUNCTIONS: dict[object, Callable[[Any], Any]] = {
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tan: np.tan,
    sp.cot: lambda x: 1 / np.tan(x),
    sp.tanh: np.tanh,
    sp.atan: np.arctan,
    sp.asin: np.arcsin,
    sp.acos: np.arccos,
    sp.exp: np.exp,
    sp.log: np.log,
    sp.Abs: np.abs,
    sp.sign: np.sign,
}


def value_of(expression: sp.Expr, values: Mapping[sp.Symbol, Any]) -> Any:
    """The expression at numbers or arrays, and NaN where it has no real value."""

    def walk(node: sp.Expr) -> Any:
        if node.is_Symbol:
            return values[node]
        if node.is_Atom:
            return np.float64(node if node.is_extended_real else np.nan)
        parts = map(walk, node.args)
        if node.is_Add or node.is_Mul or node.is_Pow:
            operation = np.add if node.is_Add else np.multiply if node.is_Mul else np.power
            return reduce(operation, parts)
        return _FUNCTIONS[node.func](*parts) if node.func in _FUNCTIONS else np.float64(np.nan)

    with np.errstate(all="ignore"):
        return walk(expression)


def is_elementary(expression: sp.Expr) -> bool:
    """Whether the checker can bound the expression."""
    known = all(node.func in _FUNCTIONS for node in expression.atoms(sp.Function))
    return known and not expression.has(sp.I, sp.CRootOf, sp.zoo, sp.nan)
