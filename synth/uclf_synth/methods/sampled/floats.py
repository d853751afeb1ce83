"""Expressions on many points at once, in floating point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from uclf_checker.algebra.expression import Expr, nodes
from uclf_model.sampling import Array
from uclf_synth.prepare.numeric import values_of


@dataclass(frozen=True)
class Vectorised:
    """Takes points as rows, whose columns follow `names`, to a column for each expression."""

    expressions: Sequence[Expr]
    names: Sequence[str]
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __call__(self, points: Array) -> Array:
        given = {**self.fixed, **dict(zip(self.names, points.T.copy(), strict=True))}
        table = np.empty((len(self.expressions), len(points)))
        for row, value in zip(table, values_of(self.expressions, given), strict=True):
            row[:] = value
        return table.T

    @property
    def size(self) -> int:
        """The operations for one point."""
        return sum(len(node.args) for node in nodes(*self.expressions))


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))
