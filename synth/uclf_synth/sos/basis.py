"""Which monomials a sum of squares needs, and how they fall into independent blocks.

If f = Σ qᵢ², each qᵢ has its monomials in half the Newton polytope of f (Reznick). Sign symmetry
splits that basis with no loss, and term sparsity splits it further with some.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from uclf_model.sampling import Integers, keys
from uclf_synth.sos.terms import exponents_up_to

MAX_CANDIDATES = 4000


class TooLarge(Exception):
    """The program would be larger than the stated limits."""


def sums(left: Integers, right: Integers) -> Integers:
    """The monomials of a product."""
    return distinct((left[:, None] + right[None]).reshape(-1, left.shape[1]))


def distinct(rows: Integers) -> Integers:
    return rows[np.sort(np.unique(keys(rows), return_index=True)[1])]


def spanning(width: int, groups: Iterable[tuple[Sequence[int], int, int]]) -> Integers:
    """Every monomial whose degree in each group of columns is within that group's bounds."""
    rows = np.zeros((1, width), np.int64)
    for columns, low, high in groups:
        if (count := len(rows) * math.comb(len(columns) + high, high)) > 10 * MAX_CANDIDATES:
            raise TooLarge(f"a basis of {count} monomials")
        part = exponents_up_to(len(columns), low, high)
        wide = np.zeros((len(part), width), np.int64)
        wide[:, list(columns)] = part
        rows = sums(rows, wide)
    return rows


def newton_basis(support: Integers, groups: Iterable[Sequence[int]]) -> Integers:
    """Monomials enough for any sum of squares with this support.

    A monomial whose square is not in the support, and is no product of two others, has a zero
    diagonal entry. Dropping those repeatedly leaves a subset of half the Newton polytope.
    """
    if not len(support):
        return support
    ranges = ((g, support[:, list(g)].sum(axis=1)) for g in groups)
    rows = spanning(support.shape[1], ((g, (d.min() + 1) // 2, d.max() // 2) for g, d in ranges))
    degrees, doubled = support.sum(axis=1), 2 * rows.sum(axis=1)
    fits = (degrees.min() <= doubled) & (doubled <= degrees.max())
    rows = rows[fits & np.all(2 * rows <= support.max(axis=0), axis=1)]
    if len(rows) > MAX_CANDIDATES:
        raise TooLarge(f"a basis of {len(rows)} monomials")
    while True:
        own = keys(rows)
        i, j = np.triu_indices(len(rows), 1)
        needed = np.isin(2 * own, np.concatenate([keys(support), own[i] + own[j]]))
        if needed.all():
            return np.asarray(rows)
        rows = rows[needed]


class Symmetry:
    """The sign changes of variables that leave some monomials unchanged.

    Averaging over them zeroes each Gram entry whose two monomials they treat differently.
    """

    def __init__(self, invariant: Integers) -> None:
        self._pivots: list[int] = []
        for mask in set(_parities(invariant)):
            if rest := self._reduced(mask):
                self._pivots = sorted([*self._pivots, rest], reverse=True)

    def classes(self, rows: Integers) -> list[int]:
        """A label for each monomial: equal for those that every symmetry treats alike."""
        return [self._reduced(mask) for mask in _parities(rows)]

    def split(self, rows: Integers) -> list[Integers]:
        labels = self.classes(rows)
        return [rows[[label == own for label in labels]] for own in dict.fromkeys(labels)]

    def _reduced(self, mask: int) -> int:
        for pivot in self._pivots:
            mask = min(mask, mask ^ pivot)
        return mask


def _parities(rows: Integers) -> list[int]:
    return [int.from_bytes(row.tobytes()) for row in np.packbits(rows % 2 == 1, axis=1)]


def term_cliques(rows: Integers, support: Integers) -> list[Integers]:
    """Term sparsity: join two monomials if their product is in the support or is a square, and
    return the cliques of a chordal extension. It may lose proofs, and never makes a false one."""
    own = keys(rows)
    joined = np.isin(own[:, None] + own, np.concatenate([keys(support), 2 * own]))
    return [rows[clique] for clique in chordal_cliques(joined)]


def chordal_cliques(joined: np.ndarray) -> list[list[int]]:
    """The maximal cliques that eliminating nodes of least degree leaves behind."""
    neighbours = {i: {i, *np.flatnonzero(row).tolist()} for i, row in enumerate(joined)}
    cliques: list[set[int]] = []
    while neighbours:
        node = min(neighbours, key=lambda i: len(neighbours[i]))
        clique = neighbours.pop(node)
        for other in clique - {node}:
            neighbours[other] = (neighbours[other] | clique) - {node}
        if not any(clique <= earlier for earlier in cliques):
            cliques.append(clique)
    # One block is cheaper than two that share nearly everything.
    merged: list[set[int]] = []
    for clique in reversed(cliques):
        for earlier in merged:
            if len(earlier | clique) ** 5 <= len(earlier) ** 5 + len(clique) ** 5:
                earlier |= clique
                break
        else:
            merged.append(clique)
    return [sorted(clique) for clique in merged]
