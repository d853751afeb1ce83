"""Gaussian elimination as straight-line code."""

from collections.abc import Callable, Sequence

import sympy as sp

from uclf_control.operations import dot, where

Naming = Callable[[str, sp.Expr], sp.Expr]
Row = list[sp.Expr]


def solve(let: Naming, matrix: Sequence[Row], right: Sequence[sp.Expr], pivoting: bool) -> Row:
    """matrix⁻¹·right. A positive definite matrix needs no `pivoting`."""
    n, rows = len(right), [[*row, entry] for row, entry in zip(matrix, right, strict=True)]
    for i in range(n):
        for k in range(i + 1, n if pivoting else 0):
            rows[i][i:], rows[k][i:] = _larger_first(let, rows[i][i:], rows[k][i:])
        rows[i][i + 1 :] = [let("scaled", a / rows[i][i]) for a in rows[i][i + 1 :]]
        for row in rows[i + 1 :]:
            pairs = zip(row[i + 1 :], rows[i][i + 1 :], strict=True)
            row[i + 1 :] = [let("reduced", a - row[i] * b) for a, b in pairs]
    solution: Row = []
    for i in reversed(range(n)):
        solution.insert(0, let("solved", rows[i][n] - dot(rows[i][i + 1 : n], solution)))
    return solution


def _larger_first(let: Naming, one: Row, other: Row) -> tuple[Row, Row]:
    swap = one[0] == 0 or abs(other[0]) > abs(one[0])
    pairs = list(zip(one, other, strict=True))
    return (
        [a if a == b else let("pivoted", where(swap, b, a)) for a, b in pairs],
        [b if a == b else let("pivoted", where(swap, a, b)) for a, b in pairs],
    )
