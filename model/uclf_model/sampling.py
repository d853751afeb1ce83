"""Polynomials as floating-point arrays, for searches and estimates. The checker uses none of it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uclf_checker.algebra.polynomial import Poly, moved, ring_of, variables_of
from uclf_checker.proofs.squares import Domain

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

# A random linear hash: the key of a product of monomials is the sum of their keys.
_HASH = np.random.default_rng(0).integers(2**54, size=1024)


def keys(exponents: Integers) -> Integers:
    return exponents @ _HASH[: exponents.shape[1]]


def exponents_of(poly: Poly) -> Integers:
    """One row for each term, and one column for each variable of the ring."""
    width = poly.context().nvars()
    flat = itertools.chain.from_iterable(poly.monoms())
    return np.fromiter(flat, np.int64, len(poly) * width).reshape(-1, width)


def floats_of(poly: Poly) -> Array:
    return np.fromiter(map(float, poly.coeffs()), float, len(poly))


@dataclass(frozen=True)
class Sampler:
    """Evaluates several polynomials at many points, whose columns follow one list of names."""

    exponents: Integers
    coefficients: Array

    @staticmethod
    def of(polys: Sequence[Poly], names: Sequence[str]) -> "Sampler":
        # Most entries of a large plant's matrices are constants, which need no change of ring.
        varying = [k for k, poly in enumerate(polys) if not poly.is_constant()]
        small = [moved(polys[k], ring_of(names or ["e1"])) for k in varying]
        parts = (exponents_of(poly)[:, : len(names)] for poly in small)
        rows = np.vstack([np.zeros((1, len(names)), np.int64), *parts])
        _, first, place = np.unique(keys(rows), return_index=True, return_inverse=True)
        coefficients = np.zeros((len(first), len(polys)))
        coefficients[place[0]] = [
            float(poly.leading_coefficient()) if poly and poly.is_constant() else 0
            for poly in polys
        ]
        owners = np.repeat(np.array(varying, int), [len(poly) for poly in small])
        coefficients[place[1:], owners] = np.concatenate([[], *map(floats_of, small)])
        return Sampler(rows[first], coefficients)

    def __call__(self, points: Array) -> Array:
        """A row for each point, and a column for each polynomial."""
        return self.powers(points) @ self.coefficients

    def powers(self, points: Array) -> Array:
        values = np.ones((len(self.exponents), len(points)))
        for column, powers in zip(points.T, self.exponents.T, strict=True):
            if powers.any():
                values *= np.vander(column, powers.max() + 1, increasing=True).T[powers]
        return values.T


def box_grid(domain: Domain, names: Sequence[str], points: int, most: int) -> Array:
    """Values of the named box variables that meet the domain's cuts, `points` on each axis.

    Past `most` rows, a seeded choice stands in for the whole grid.
    """
    rng, axis = np.random.default_rng(0), np.linspace(-1, 1, points)
    if points ** len(names) <= most:
        grid = np.array(list(itertools.product(axis, repeat=len(names))))
    else:
        grid = rng.choice(axis, size=(most, len(names)))
    cuts = [h for h in domain.hypotheses.values() if variables_of(h) <= set(domain.box)]
    if not cuts or not names:
        return grid
    slacks, columns = Sampler.of(cuts, domain.box), [domain.box.index(name) for name in names]
    cloud = rng.uniform(-1, 1, (4000, len(domain.box)))
    centre = cloud[np.argsort(-slacks(cloud).min(axis=1))[:10]].mean(axis=0)
    whole = np.tile(centre, (len(grid), 1))
    whole[:, columns] = grid
    for _ in range(200):
        outside = slacks(whole).min(axis=1) < 0
        whole[outside] += (centre - whole[outside]) / 50
    return whole[:, columns]
