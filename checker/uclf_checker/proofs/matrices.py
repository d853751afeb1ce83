"""Proofs that C + L·F(ξ)·R + (L·F(ξ)·R)ᵀ is positive definite for every ξ in a box.

C, L and R are rational matrices, and the entries of F are expressions. On a *flat* leaf each entry
lies within a radius ρᵢⱼ of a middle value. On a *sloped* leaf it lies that near to an affine
function, by the mean value theorem, with each jump as one more variable. For any τ > 0, and the
column lᵢ of L and the row rⱼ of R,

    2ρᵢⱼ·|lᵢ·z|·|rⱼ·z| ≤ ρᵢⱼ·(τ·(lᵢ·z)² + (rⱼ·z)²/τ).

So the matrix less those terms must be positive definite, at the middle or at every vertex. On a
*polytope* leaf, entries that are multiples of one term share its interval, and the matrix must be
positive definite at every corner of those intervals.

A claim may be needed only inside an ellipsoid, on which a·ξ ≤ √(aᵀSa) for every a. A proof is a
tree of halvings, depth first: the index of the variable that is halved, −1, −2 or −3 for a flat,
sloped or polytope leaf, or a direction a, in whole numbers, that puts a leaf outside the ellipsoid.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from flint import arb, arb_mat, fmpq, fmpq_mat

from uclf_checker.algebra.evaluation import balls_of, evaluate
from uclf_checker.algebra.expression import Expr, add, mul, nodes, symbol
from uclf_checker.algebra.interval import Bounds, Interval, Undefined, working_precision
from uclf_checker.errors import require
from uclf_checker.proofs.taylor import Cell

LEAF, SLOPED, POLYTOPE = -1, -2, -3
PRECISION, MAX_DEPTH, MAX_SLOPES = 128, 200, 10
# About two minutes' checking, in the units of `CellTest.work`.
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


class Form(NamedTuple):
    """The entries on a cell are `middles` + Σ δₖ·`slopes`ₖ, give or take the sum of the `radii`."""

    middles: list[arb]
    slopes: list[list[arb]]
    radii: list[list[arb]]


class CellTest:
    """The tests of one claim's leaves. A cell has a side for each of `names`, in that order."""

    def __init__(self, claim: MatrixClaim) -> None:
        rows = claim.entries
        places = ((i, j) for i, row in enumerate(rows) for j in range(len(row)))
        self.places = [(i, j) for i, j in places if rows[i][j].op != "number"]
        self.entries = tuple(rows[i][j] for i, j in self.places)
        self.names = sorted(add(*self.entries).variables)
        require(set(self.names) <= set(claim.box), "a matrix holds a variable with no bounds")
        self.whole: Cell = tuple(claim.box[name] for name in self.names)
        self.jumps = tuple(node for node in nodes(*self.entries) if node.op == "sign")
        known = fmpq_mat([[a.value if a.op == "number" else 0 for a in row] for row in rows])
        half = claim.left * known * claim.right
        with working_precision(PRECISION):
            self._constant = arb_mat(claim.constant + half + half.transpose())
            self._left, self._right = arb_mat(claim.left), arb_mat(claim.right)
        self.axes = [k for k, name in enumerate(self.names) if name in claim.confined]
        kept = [claim.confined.index(self.names[k]) for k in self.axes]
        self.shape = [[claim.shape[i, j] for j in kept] for i in kept] if claim.shape else []

    @cached_property
    def _smooth(self) -> tuple[list[str], tuple[Expr, ...], list[tuple[Expr, ...]]]:
        """The names with one more for each jump, and the entries and their slopes in those."""
        masks = {jump: symbol(f"@j{k}") for k, jump in enumerate(self.jumps)}
        names = self.names + [mask.value for mask in masks.values()]
        entries = tuple(entry.replace(masks) for entry in self.entries)
        return names, entries, [tuple(entry.derivative(x) for entry in entries) for x in names]

    @cached_property
    def terms(self) -> dict[Expr, list[fmpq]]:
        """Each distinct term, with its factor in each entry."""
        found: dict[Expr, list[fmpq]] = {}
        for k, entry in enumerate(self.entries):
            scaled = entry.op == "*" and entry.args[0].op == "number"
            term = mul(*entry.args[1:]) if scaled else entry
            factors = found.setdefault(term, [fmpq(0)] * len(self.entries))
            factors[k] = entry.args[0].value if scaled else fmpq(1)
        return found

    @cached_property
    def work(self) -> dict[int, int]:
        """The operations for a leaf of each kind, which are about a microsecond each."""
        flat = 100 + len(nodes(*self.entries))
        vertices = 2 ** min(len(self.names), MAX_SLOPES)
        slopes = sum(len(nodes(*column)) for column in self._smooth[2])
        polytope = 4 * flat + 15 * 2 ** min(len(self.terms), MAX_SLOPES)
        return {LEAF: flat, SLOPED: 2 * flat + slopes + 15 * vertices, POLYTOPE: polytope}

    def form(self, cell: Cell, kind: int) -> Form:
        """Raises `Undefined`. The parts are by name, then by jump; the middle's radius is last."""
        sides = dict(zip(self.names, cell, strict=True))
        if kind == LEAF:
            balls = balls_of(self.entries, sides)
            return Form([x.mid() for x in balls], [], [[x.rad() for x in balls]])
        if kind == POLYTOPE:
            return self._polytope(sides)
        names, entries, slopes = self._smooth
        for name, jump in zip(names[len(cell) :], self.jumps, strict=True):
            (switch,) = balls_of(jump.args, sides)
            sides[name] = fmpq(1 if switch > 0 else -1), fmpq(-1 if switch < 0 else 1)
        # The mean value theorem needs each entry defined on the whole cell.
        balls_of(entries, sides)
        # It is applied along one side after another, with the later ones still at their middles.
        reached = {x: ((a + b) / 2,) * 2 for x, (a, b) in sides.items()}
        centres, moves = balls_of(entries, reached), []
        for (name, (a, b)), column in zip(sides.items(), slopes, strict=True):
            reached[name], half = (a, b), arb((b - a) / 2)
            moves.append([x * half for x in balls_of(column, reached)])
        radii = [[x.rad() for x in part] for part in (*moves, centres)]
        return Form([x.mid() for x in centres], [[x.mid() for x in part] for part in moves], radii)

    def _polytope(self, sides: Mapping[str, Bounds]) -> Form:
        box = {name: Interval.between(*side) for name, side in sides.items()}
        zeros = [arb(0)] * len(self.entries)
        middles, slopes = zeros, []
        for x, factors in zip(evaluate(list(self.terms), box), self.terms.values(), strict=True):
            if not x.bounded:
                raise Undefined
            middles = [a + (x.low + x.high) / 2 * c for a, c in zip(middles, factors, strict=True)]
            slopes.append([(x.high - x.low) / 2 * c for c in factors])
        return Form(middles, slopes, [zeros])

    def matrix(self, values: Sequence[arb]) -> arb_mat:
        """What these values of the entries add to the matrix."""
        table = arb_mat(self._left.ncols(), self._right.nrows())
        for place, value in zip(self.places, values, strict=True):
            table[place] = value
        half = self._left * table * self._right
        return half + half.transpose()

    def is_definite(self, form: Form) -> bool:
        L, R, centre = self._left, self._right, self._constant + self.matrix(form.middles)
        try:
            inverse = centre.mid().inv()
        except ZeroDivisionError:
            return False
        # Any positive τ is sound. The best makes its two terms equal in the centre's own norm.
        a, b = L.transpose() * inverse * L, R * inverse * R.transpose()
        lefts, rights = arb_mat(a.nrows(), a.nrows()), arb_mat(b.nrows(), b.nrows())
        for (i, j), radii in zip(self.places, zip(*form.radii, strict=True), strict=True):
            tau, radius = abs(b[j, j].mid() / a[i, i].mid()).sqrt().mid(), sum(radii)
            tau = tau if tau.is_finite() and tau > 0 else arb(2) ** -40
            lefts[i, i] += radius * tau
            rights[j, j] += radius / tau
        vertices = [L * lefts * L.transpose() + R.transpose() * rights * R - centre]
        slopes = [self.matrix(part) for part in form.slopes if not all(x.is_zero() for x in part)]
        if len(slopes) > MAX_SLOPES or not _is_negative(vertices[0]):
            return False
        for slope in slopes:
            vertices = [M + side for side in (slope, -slope) for M in vertices]
        return all(map(_is_negative, vertices))

    def holds(self, cell: Cell, kind: int) -> bool:
        """Whether the matrix is positive definite on the whole cell."""
        with suppress(Undefined):
            return self.is_definite(self.form(cell, kind))
        return False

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


def _is_negative(matrix: arb_mat) -> bool:
    """A symmetric matrix is so when every coefficient of its characteristic polynomial is > 0."""
    return all(coefficient > 0 for coefficient in matrix.charpoly().coeffs())


def check_matrix(name: str, claim: MatrixClaim, tree: Any) -> None:
    test, failure = CellTest(claim), f"the proof of `{name}` fails"
    require(isinstance(tree, list), f"{failure}: it is malformed")
    work = sum(test.work[node if node in (SLOPED, POLYTOPE) else LEAF] for node in tree)
    require(work <= MAX_WORK, f"{failure}: it is too long")
    pending = [(test.whole, 0)]
    with working_precision(PRECISION):
        for node in tree:
            require(pending, f"{failure}: its tree is malformed")
            cell, depth = pending.pop()
            if isinstance(node, list):
                whole = all(type(c) is int and not abs(c) >> 62 for c in node)
                require(whole and test.is_outside(cell, node), f"{failure}: a cell is left out")
                continue
            fits = type(node) is int and POLYTOPE <= node < len(cell) and depth < MAX_DEPTH
            require(fits, f"{failure}: its tree is malformed")
            if node < 0:
                require(test.holds(cell, node), f"{failure}: it is not shown definite on a cell")
            else:
                pending += [(half, depth + 1) for half in reversed(halved(cell, node))]
    require(not pending, f"{failure}: its cells do not cover the box")


def halved(cell: Cell, axis: int) -> list[Cell]:
    low, high = cell[axis]
    middle = (low + high) / 2
    return [(*cell[:axis], side, *cell[axis + 1 :]) for side in ((low, middle), (middle, high))]
