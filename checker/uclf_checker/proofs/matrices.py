"""Proofs that C + L·F(ξ)·R + (L·F(ξ)·R)ᵀ is positive definite for every ξ in a box.

C, L and R are rational matrices, and the entries of F are expressions. On a cell each entry lies
within a radius ρᵢⱼ of a middle value. For any τ > 0, and the column lᵢ of L and the row rⱼ of R,

    2ρᵢⱼ·|lᵢ·z|·|rⱼ·z| ≤ ρᵢⱼ·(τ·(lᵢ·z)² + (rⱼ·z)²/τ).

So the matrix at the middles, less those terms, must be positive definite.

A claim may be needed only inside an ellipsoid, on which a·ξ ≤ √(aᵀSa) for every a. A proof is a
tree of halvings, depth first: the index of the variable that is halved, −1 for a leaf on which the
test above holds, or a direction a, in whole numbers, that puts the leaf outside the ellipsoid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flint import arb, arb_mat, fmpq, fmpq_mat

from uclf_checker.algebra.evaluation import balls_of
from uclf_checker.algebra.expression import Expr, add, nodes
from uclf_checker.algebra.interval import Bounds, Undefined, working_precision
from uclf_checker.errors import require
from uclf_checker.proofs.forms import is_definite
from uclf_checker.proofs.taylor import Cell

LEAF, PRECISION, MAX_DEPTH = -1, 64, 200
# Nodes times operations: about a minute's checking.
MAX_WORK = 10**8


@dataclass(frozen=True)
class MatrixClaim:
    """`shape` is S, with a row for each of the variables `confined` to the ellipsoid."""

    constant: fmpq_mat
    left: fmpq_mat
    entries: Sequence[Sequence[Expr]]
    right: fmpq_mat
    box: Mapping[str, Bounds]
    confined: tuple[str, ...] = ()
    shape: fmpq_mat | None = None


class CellTest:
    """The tests of one claim's leaves. A cell has a side for each of `names`, in that order."""

    def __init__(self, claim: MatrixClaim) -> None:
        rows = claim.entries
        self.places = [(i, j) for i, row in enumerate(rows) for j in range(len(row))]
        self.places = [(i, j) for i, j in self.places if rows[i][j].op != "number"]
        self.entries = tuple(rows[i][j] for i, j in self.places)
        self.names = sorted(add(*self.entries).variables)
        require(set(self.names) <= set(claim.box), "a matrix holds a variable with no bounds")
        self.whole: Cell = tuple(claim.box[name] for name in self.names)
        self.work = 200 + len(nodes(*self.entries))
        known = fmpq_mat([[a.value if a.op == "number" else 0 for a in row] for row in rows])
        half = claim.left * known * claim.right
        with working_precision(PRECISION):
            self._constant = arb_mat(claim.constant + half + half.transpose())
            self._left, self._right = arb_mat(claim.left), arb_mat(claim.right)
        self.axes = [k for k, name in enumerate(self.names) if name in claim.confined]
        kept = [claim.confined.index(self.names[k]) for k in self.axes]
        self.shape = [[claim.shape[i, j] for j in kept] for i in kept] if claim.shape else []

    def holds(self, cell: Cell) -> bool:
        """Whether the matrix is positive definite on the whole cell."""
        L, R = self._left, self._right
        try:
            balls = balls_of(self.entries, dict(zip(self.names, cell, strict=True)))
            middles = arb_mat(L.ncols(), R.nrows())
            for place, ball in zip(self.places, balls, strict=True):
                middles[place] = ball.mid()
            half = L * middles * R
            centre = self._constant + half + half.transpose()
            inverse = centre.mid().inv()
        except (Undefined, ZeroDivisionError):
            return False
        # Any positive τ is sound. The best makes its two terms equal in the centre's own norm.
        a, b = L.transpose() * inverse * L, R * inverse * R.transpose()
        lefts, rights = arb_mat(a.nrows(), a.nrows()), arb_mat(b.nrows(), b.nrows())
        for (i, j), ball in zip(self.places, balls, strict=True):
            tau = (abs(b[j, j].mid() / a[i, i].mid())).sqrt().mid()
            tau = tau if tau.is_finite() and tau > 0 else arb(2) ** -40
            lefts[i, i] += ball.rad() * tau
            rights[j, j] += ball.rad() / tau
        return is_definite(
            (centre - L * lefts * L.transpose() - R.transpose() * rights * R).tolist()
        )

    def is_outside(self, cell: Cell, a: Sequence[int]) -> bool:
        """Whether the direction a separates the cell from the ellipsoid."""
        if len(a) != len(self.axes) or not self.shape:
            return False
        sides = (cell[k] for k in self.axes)
        least = sum((c * side[c < 0] for c, side in zip(a, sides, strict=True)), fmpq(0))
        size = range(len(a))
        return bool(
            least > 0 and least**2 > sum(a[i] * a[j] * self.shape[i][j] for i in size for j in size)
        )


def check_matrix(name: str, claim: MatrixClaim, tree: Any) -> None:
    test, failure = CellTest(claim), f"the proof of `{name}` fails"
    fits = isinstance(tree, list) and len(tree) * test.work <= MAX_WORK
    require(fits, f"{failure}: it is malformed, or too long")
    pending = [(test.whole, 0)]
    with working_precision(PRECISION):
        for node in tree:
            require(pending, f"{failure}: its tree is malformed")
            cell, depth = pending.pop()
            if isinstance(node, list):
                whole = all(type(c) is int and not abs(c) >> 62 for c in node)
                require(whole and test.is_outside(cell, node), f"{failure}: a cell is left out")
                continue
            fits = type(node) is int and LEAF <= node < len(cell) and depth < MAX_DEPTH
            require(fits, f"{failure}: its tree is malformed")
            if node == LEAF:
                require(test.holds(cell), f"{failure}: its matrix is not shown definite on a cell")
            else:
                pending += [(half, depth + 1) for half in reversed(halved(cell, node))]
    require(not pending, f"{failure}: its cells do not cover the box")


def halved(cell: Cell, axis: int) -> list[Cell]:
    low, high = cell[axis]
    middle = (low + high) / 2
    return [(*cell[:axis], side, *cell[axis + 1 :]) for side in ((low, middle), (middle, high))]
