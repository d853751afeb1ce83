"""Proofs that every value of a vector of expressions lies in an ellipsoid.

The values lie in a zonotope {Σ δₖgₖ : |δₖ| ≤ 1}, whose generators gₖ are the value at the box's
middle, the slopes there, and bounds on what is left. A proof gives each that is not 0 a share dₖ,
with Σdₖ ≤ 1 and Σ gₖgₖᵀ/dₖ ⪯ W. By Cauchy and Schwarz, (Σ|a·gₖ|)² ≤ aᵀWa for every a. So the
zonotope lies in {ξ : ξᵀW⁻¹ξ ≤ 1}.
"""

from collections.abc import Mapping, Sequence

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.bounds import box_of, enclose
from uclf_checker.algebra.expression import Expr, add, symbol
from uclf_checker.algebra.interval import Bounds
from uclf_checker.errors import require
from uclf_checker.proofs.squares import is_semidefinite


def generators(values: Sequence[Expr], sides: Mapping[str, Bounds]) -> fmpq_mat:
    """A row for each value. The first column is the centre."""
    names = sorted(add(*values).variables)
    middle = {x: sum(sides[x]) / 2 for x in names}
    box, rows = box_of(sides, sides.values()), []
    for k, value in enumerate(values):
        slopes = {x: value.derivative(x) for x in names}
        # Any slope is sound, since what it leaves is bounded. A constant one leaves nothing.
        gains = {x: sum(enclose(slopes[x].substitute(middle)) or (fmpq(0),)) / 2 for x in names}
        left = value - add(*(gains[x] * (symbol(x) - middle[x]) for x in names))
        # A jump has no slope, so what is left of a value with one may still vary.
        flat = [] if value.holds("sign") else [x for x in names if slopes[x].op == "number"]
        bounds = enclose(left.substitute({x: middle[x] for x in flat}), box)
        require(bounds is not None, "a start or a rest value has no bounds")
        low, high = bounds or (0, 0)
        spans = [gains[x] * (sides[x][1] - middle[x]) for x in names]
        remainder = [(high - low) / 2 * (j == k) for j in range(len(values))]
        rows.append([(low + high) / 2, *spans, *remainder])
    return fmpq_mat(rows)


def is_inside(vectors: Sequence[Sequence[fmpq]], shares: Sequence[fmpq], W: fmpq_mat) -> bool:
    """Whether the shares prove that the zonotope of these generators is in the ellipsoid."""
    vectors = list(filter(any, vectors))
    if len(shares) != len(vectors) or any(d <= 0 for d in shares) or sum(shares) > 1:
        return False
    for vector, share in zip(vectors, shares, strict=True):
        row = fmpq_mat([list(vector)])
        W = W - row.transpose() * row / share
    return is_semidefinite(W)
