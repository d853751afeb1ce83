"""Expressions and their slopes at many points at once, by walking their graphs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uclf_checker.algebra.expression import Expr, nodes
from uclf_model.numeric import values_of
from uclf_model.sampling import Array


def columns(expressions: Sequence[Expr], values: Mapping[str, Any], count: int) -> Array:
    """A row for each of `count` points, and a column for each expression, even a constant one."""
    table = np.empty((len(expressions), count))
    for row, value in zip(table, values_of(expressions, values), strict=True):
        row[:] = value
    return table.T


def matrix_of(rows: Sequence[Sequence[Expr]], values: Mapping[str, Any]) -> Array:
    """The matrix at one point."""
    flat = values_of([entry for row in rows for entry in row], values)
    return np.array(flat, dtype=float).reshape(len(rows), len(flat) // max(len(rows), 1))


def jacobian(expressions: Sequence[Expr], names: Sequence[str]) -> list[list[Expr]]:
    return [[expression.derivative(name) for name in names] for expression in expressions]


@dataclass(frozen=True)
class Vectorised:
    """Takes points as rows, whose columns follow `names`, to a column for each expression."""

    expressions: Sequence[Expr]
    names: Sequence[str]
    fixed: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, points: Array) -> Array:
        given = {**self.fixed, **dict(zip(self.names, points.T.copy(), strict=True))}
        return columns(self.expressions, given, len(points))

    @property
    def size(self) -> int:
        """The operations for one point."""
        return sum(len(node.args) for node in nodes(*self.expressions))
