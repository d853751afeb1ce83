"""Floating-point values of expressions, by walking their graphs. No text is run as code."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.algebra.expression import Expr
from uclf_model.conversion import to_expr
from uclf_model.numeric import values_of as values_of
from uclf_model.sampling import Array


def value_of(expression: Expr | sp.Expr, values: Mapping[Any, Any]) -> Any:
    """The expression at numbers or arrays, and NaN where it has no real value.

    The keys of `values` are the variables' names, or their sympy symbols.
    """
    named = {key if isinstance(key, str) else _graph(key).value: x for key, x in values.items()}
    return values_of([expression if isinstance(expression, Expr) else _graph(expression)], named)[0]


def matrix_of(rows: Sequence[Sequence[Expr]], values: Mapping[str, Any]) -> Array:
    """The matrix at one point."""
    flat = values_of([entry for row in rows for entry in row], values)
    return np.array(flat, dtype=float).reshape(len(rows), len(flat) // max(len(rows), 1))


def jacobian(expressions: Sequence[Expr], names: Sequence[str]) -> list[list[Expr]]:
    return [[expression.derivative(name) for name in names] for expression in expressions]


_graph = lru_cache(maxsize=1024)(to_expr)
