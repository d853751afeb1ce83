"""The checker's test of one cell, in floating point: a leaf that passes it, or where to cut."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from uclf_checker.algebra.interval import Undefined
from uclf_checker.proofs.cells import Case
from uclf_checker.proofs.forms import REST, Layout
from uclf_checker.proofs.taylor import Cell, monomials
from uclf_model.sampling import Array, Integers

Node = list[Any]


class Forms:
    """What `Layout` makes of tables, indexed by cell, function, (middle, radius) and entry."""

    def __init__(self, case: Case, kind: str) -> None:
        variables, self.layout = case.variables, case.layouts[kind]
        columns, axes = monomials(len(variables.cut), variables.order), range(len(variables.cut))
        entries, n = len(variables.pairs) * len(columns), self.layout.size
        entry, layer, i, j = np.array(self.layout.places, int).reshape(-1, 4).T
        kept = layer != REST
        self._halves = _scatter(entry[kept], ((layer * n + i) * n + j)[kept], entries, self.layout)
        self._losses = sparse.csr_array(
            (np.full(2 * len(i), 0.5), (np.tile(entry, 2), np.r_[i, j])), shape=(entries, n)
        )
        self._rest = np.isin(np.arange(entries), entry[~kept])
        self._free = np.repeat(np.count_nonzero(variables.pairs, axis=1), len(columns))
        powers = [[monomial.count(axis) for axis in axes] for monomial in columns]
        self._powers = np.tile(np.array(powers, int), (len(variables.pairs), 1))

    def layers(self, tables: Array, stretch: Integers) -> tuple[Array, Array]:
        """M₀, M₁, … for each cell and function, and the bounds on what each entry leaves out."""
        n, scaled = self.layout.size, tables * np.exp2(stretch[:, None] * self._free)[:, None, None]
        middles = scaled[:, :, 0].reshape(-1, scaled.shape[-1])
        halves = (middles @ self._halves).reshape(*scaled.shape[:2], self.layout.layers, n, n)
        bounds = scaled[:, :, 1] + self._rest * np.abs(scaled[:, :, 0])
        return halves + halves.swapaxes(3, 4), bounds

    def vertices(self, layers: Array, bounds: Array) -> tuple[Array, Array]:
        """The matrices that must be positive definite, and the δ at which each is taken."""
        n, sloped = self.layout.size, np.abs(layers[:, :, 1:]).max(axis=(0, 1, 3, 4), initial=0) > 0
        signs = np.array(list(itertools.product([1.0], *([-1, 1] if s else [0] for s in sloped))))
        forms = (signs @ layers.reshape(*layers.shape[:3], -1)).reshape(*layers.shape[:2], -1, n, n)
        losses = (bounds.reshape(-1, bounds.shape[-1]) @ self._losses).reshape(*bounds.shape[:2], n)
        forms[..., range(n), range(n)] -= losses[:, :, None]
        return forms, signs[:, 1:]

    def bows(self, like: Array) -> Array:
        """The forms δₖ² − 1, in the shape of those from `vertices`."""
        bows = np.zeros((len(like), self.layout.curved, *like.shape[2:]))
        for k in range(self.layout.curved):
            bows[:, k, :, 0, 0], bows[:, k, :, k + 1, k + 1] = -1, 1
        return bows

    def stretch(self, tables: Array) -> Integers:
        """Units for the free variables in which they weigh as much as the rest of ζ."""
        centre = self.layers(tables[:, :1], np.zeros(len(tables), int))[0][:, 0, 0]
        sizes, k = np.abs(np.einsum("cii->ci", centre)), self.layout.first_free
        if k in (0, self.layout.size):
            return np.zeros(len(tables), int)
        rest, free = sizes[:, :k].sum(axis=1), sizes[:, k:].mean(axis=1)
        ratio = np.divide(rest, free, out=np.ones(len(rest)), where=(rest > 0) & (free > 0))
        return np.asarray(np.clip(np.rint(np.log2(ratio) / 2), -30, 10), int)

    def blame(self, layers: Array, bounds: Array, signs: Array, dual: Array) -> Array:
        """About how much margin each cell would gain by halving each side.

        `layers` and `bounds` are those of the weighted sum, and `dual` says where it fails.
        """
        tight = np.einsum("cvii->ci", dual) @ self._losses.T
        curvature = (bounds * tight) @ self._powers / 2
        falls = np.maximum(-signs * np.einsum("cvij,ckij->cvk", dual, layers[:, 1:]), 0)
        either = [np.sum(falls * (signs == side), axis=1) for side in (-1, 1)]
        return np.asarray(curvature + np.minimum(*either))


def _scatter(rows: Integers, columns: Integers, count: int, layout: Layout) -> Any:
    shape = count, layout.layers * layout.size**2
    return sparse.csr_array((np.full(len(rows), 0.5), (rows, columns)), shape=shape)


def tables_of(case: Case, function: int, cells: Sequence[Cell]) -> Array:
    """One function's table on each cell, and NaN where Arb finds none."""
    variables = case.variables
    size = len(variables.pairs) * len(monomials(len(variables.cut), variables.order))
    tables = np.full((len(cells), 1, 2, size), np.nan)
    for table, cell in zip(tables[:, 0], cells, strict=True):
        try:
            balls = case.expansions[function](cell).entries()
        except Undefined:
            continue
        table[:] = [float(c) for c in balls], [float(c.rad()) for c in balls]
    # The checker's own rounding must find room.
    tables[:, :, 1] += 1e-12 * np.abs(tables[:, :, 0])
    return np.where(np.abs(tables) < 1e100, tables, np.nan)
