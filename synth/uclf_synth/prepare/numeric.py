"""Floating-point values of expressions, by walking their graphs. No text is run as code."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.algebra.expression import Expr, nodes
from uclf_model.conversion import to_expr
from uclf_model.sampling import Array

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sign")},
    **{"atan": np.arctan, "asin": np.arcsin, "abs": np.abs, "min": np.minimum, "max": np.maximum},
    "+": lambda *terms: reduce(np.add, terms),
    "*": lambda *factors: reduce(np.multiply, factors),
    "pi": lambda: np.float64(np.pi),
}


def value_of(expression: Expr | sp.Expr, values: Mapping[Any, Any]) -> Any:
    """The expression at numbers or arrays, and NaN where it has no real value.

    The keys of `values` are the variables' names, or their sympy symbols.
    """
    named = {key if isinstance(key, str) else _graph(key).value: x for key, x in values.items()}
    return values_of([expression if isinstance(expression, Expr) else _graph(expression)], named)[0]


def values_of(expressions: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    found: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in _order(*expressions):
            args = [found[a] for a in node.args]
            if node.op in ("variable", "number"):
                known = values[node.value] if node.op == "variable" else _float(node)
                found[node] = np.float64(known)
            elif node.op in ("^", "root"):
                found[node] = args[0] ** (node.value if node.op == "^" else 1 / node.value)
            else:
                found[node] = _FUNCTIONS[node.op](*args)
    return [found[expression] for expression in expressions]


def matrix_of(rows: Sequence[Sequence[Expr]], values: Mapping[str, Any]) -> Array:
    """The matrix at one point."""
    flat = values_of([entry for row in rows for entry in row], values)
    return np.array(flat, dtype=float).reshape(len(rows), len(flat) // max(len(rows), 1))


def jacobian(expressions: Sequence[Expr], names: Sequence[str]) -> list[list[Expr]]:
    return [[expression.derivative(name) for name in names] for expression in expressions]


def _float(number: Expr) -> float:
    try:
        return float(number.value)
    except OverflowError:
        return np.inf if number.value > 0 else -np.inf


_graph, _order = lru_cache(maxsize=1024)(to_expr), lru_cache(maxsize=1024)(nodes)
