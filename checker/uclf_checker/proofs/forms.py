"""A function on a cell, bounded below by quadratic forms.

The function is at most quadratic in its *free* variables y, and smooth in the others. By Taylor's
formula it is then a sum of terms c·δ^α·ζᵢ·ζⱼ, with ζ = (1, y), |δ| ≤ 1 and c in a ball. A *curved*
form has the states' δ in ζ as well, so that a term's own factors δ can take the place of a 1.

Terms with no δ left make a matrix M₀, and those with one make M₁, M₂, … Any other term, and the
radius of each ball, is at least −|c|·(ζᵢ² + ζⱼ²)/2, which is taken from the diagonal of M₀. So the
function is at least ζᵀ(M₀ + Σ δₖMₖ)ζ. That matrix is affine in δ: if it is positive definite at the
cell's vertices, it is so throughout.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

from flint import arb, arb_mat, fmpq

from uclf_checker.algebra.expansion import as_fraction, from_atoms
from uclf_checker.algebra.expression import Expr, symbol
from uclf_checker.algebra.interval import Box
from uclf_checker.errors import require
from uclf_checker.proofs.taylor import Cell, Taylor, monomials

KINDS = ("flat", "curved", "origin")
# The layer of the terms that are only bounded.
REST = -1


@dataclass(frozen=True)
class Variables:
    """Cells are cut in the `states` and the `others`, and expanded to this `order`."""

    states: tuple[str, ...]
    others: tuple[str, ...]
    free: tuple[str, ...]
    order: int

    @property
    def cut(self) -> tuple[str, ...]:
        return self.states + self.others

    @property
    def pairs(self) -> list[tuple[int, ...]]:
        """The entries of a quadratic form in (1, y)."""
        return list(combinations_with_replacement(range(len(self.free) + 1), 2))


class Expansion:
    """A function's table of balls c on any cell: a row for each pair, a column for each δ^α."""

    def __init__(self, function: Expr, variables: Variables, sides: Box) -> None:
        factors = _factors(function, variables.free)
        self._taylor = Taylor(list(factors), variables.cut, variables.order, sides)
        self._weights = arb_mat(
            [[c.get(ij, 0) for c in factors.values()] for ij in variables.pairs]
        )
        columns = len(monomials(len(variables.cut), variables.order))
        self.work = self._taylor.work + len(variables.pairs) * columns * (10 + len(factors) // 2)

    def __call__(self, cell: Cell) -> arb_mat:
        return self._weights * self._taylor(cell)


def _factors(function: Expr, free: Sequence[str]) -> dict[Expr, dict[tuple[int, ...], fmpq]]:
    """The function as Σ φ·(a quadratic form in (1, y)), where no φ holds a free variable."""
    if function.has(*free):
        poly, _, atoms = as_fraction(function, divide=False)
    if not function.has(*free) or poly.is_zero():
        return {function.substitute(dict.fromkeys(free, 0)): {(0, 0): fmpq(1)}}
    slots = {symbol(y): i for i, y in enumerate(free, 1)}
    require(all(a in slots or not a.has(*free) for a in atoms), "a free variable is in a function")
    forms: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = {}
    for powers, c in poly.terms():
        pairs = list(zip(atoms, map(int, powers), strict=False))
        used = sorted(slots[a] for a, k in pairs if a in slots for _ in range(min(k, 3)))
        require(len(used) <= 2, "a claim is more than quadratic in its free variables")
        rest = tuple(0 if a in slots else k for a, k in pairs)
        forms.setdefault(rest, {})[(0, 0, *used)[-2:]] = c
    ring = poly.context()
    return {from_atoms(ring.term(1, powers), atoms): form for powers, form in forms.items()}


class Layout:
    """Where each entry of a table goes: `places` has (entry, layer, i, j), with layer k for Mₖ.

    ζ has `size` entries, of which the last are y. The `origin` kind is the curved one without the
    terms of degree below two in the states and y, and so without the 1.
    """

    def __init__(self, variables: Variables, kind: str) -> None:
        self.curved = 0 if kind == "flat" else len(variables.states)
        self.layers, first = 1 + len(variables.cut), int(kind == "origin")
        self.size = 1 + self.curved + len(variables.free) - first
        self.first_free, self.places = self.size - len(variables.free), []
        columns = monomials(len(variables.cut), variables.order)
        terms = ((pair, monomial) for pair in variables.pairs for monomial in columns)
        for entry, (pair, monomial) in enumerate(terms):
            slots, left = [self.curved + i for i in pair if i], list(monomial)
            while len(slots) < 2 and left and left[0] < self.curved:
                slots.append(1 + left.pop(0))
            i, j = (0, 0, *slots)[-2:]
            layer = REST if len(left) > 1 else 1 + left[0] if left else 0
            if i >= first:
                self.places.append((entry, layer, i - first, j - first))

    def is_positive(self, table: arb_mat, stretch: int, bows: Sequence[arb] = ()) -> bool:
        """Whether the table's function is above Σ bowsₖ·(1 − δₖ²) wherever ζ ≠ 0.

        y is measured in units of 2^stretch, which changes only how the rest is shared out.
        """
        n, entries = self.size, table.entries()
        units = [arb(2) ** (stretch if i >= self.first_free else 0) for i in range(n)]
        sizes = [[a * b for b in units] for a in units]
        halves = [arb_mat(n, n) for _ in range(self.layers)]
        losses = [arb(0)] * n
        for entry, layer, i, j in self.places:
            c = entries[entry] * sizes[i][j]
            if layer != REST:
                halves[layer][i, j] += c.mid()
            loss = c.abs_upper() if layer == REST else c.rad()
            losses[i] += loss
            losses[j] += loss
        for k, bow in enumerate(bows, 1):
            losses[0] += 2 * bow
            losses[k] -= 2 * bow
        centre, *slopes = (half + half.transpose() for half in halves)
        for i, loss in enumerate(losses):
            centre[i, i] -= loss
        vertices = [centre]
        for slope in slopes:
            if not all(c.is_zero() for c in slope.entries()):
                vertices = [M + side for side in (slope, -slope) for M in vertices]
        return all(_is_definite(M.tolist()) for M in vertices)


def _is_definite(rows: list[list[arb]]) -> bool:
    """Every pivot of symmetric elimination is positive. Only the upper triangle is kept."""
    rows = [row[i:] for i, row in enumerate(rows)]
    while rows:
        (pivot, *top), *rows = rows
        if not pivot > 0:
            return False
        for i, row in enumerate(rows):
            ratio = top[i] / pivot
            rows[i] = [a - ratio * b for a, b in zip(row, top[i:], strict=True)]
    return True
