"""The Bernstein basis on [−1, 1]. A polynomial is nonnegative there if its coefficients are."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from uclf_checker.algebra.polynomial import Poly, Ring, variable
from uclf_model.sampling import Array, Integers, keys

Degrees = Mapping[str, int]
# A sum that is this small beside its terms is a zero that rounding has spoilt.
CANCELLED = 1e-14


def indices(degrees: Degrees) -> Iterator[dict[str, int]]:
    for powers in itertools.product(*(range(d + 1) for d in degrees.values())):
        yield dict(zip(degrees, powers, strict=True))


def binomial(degrees: Degrees, index: Degrees) -> int:
    return math.prod(math.comb(d, index[p]) for p, d in degrees.items())


def bernstein_basis(ring: Ring, degrees: Degrees) -> list[Poly]:
    """Polynomials that are nonnegative on the box and add up to 1."""
    basis = []
    for index in indices(degrees):
        poly = ring.constant(binomial(degrees, index))
        for name, d in degrees.items():
            p = variable(ring, name)
            poly = poly * ((1 + p) / 2) ** index[name] * ((1 - p) / 2) ** (d - index[name])
        basis.append(poly)
    return basis


def homogenised(poly: Poly, degrees: Degrees) -> Poly:
    """The image under the linear map ((1 + p)/2)ᵏ·((1 − p)/2)ᵈ⁻ᵏ ↦ pᵏ.

    It respects products, and the power of p in the image indexes the Bernstein coefficient.
    """
    for name, d in degrees.items():
        p, rest, poly = variable(poly.context(), name), poly, 0 * poly
        for k in range(d + 1):
            rest, coefficient = divmod(rest, p)
            poly = poly + coefficient * ((p - 1) ** k * (p + 1) ** (d - k))
    return poly


def homogenised_terms(
    exponents: Integers, values: Array, degrees: Mapping[int, int]
) -> tuple[Integers, Array]:
    """`homogenised` in floating point, for terms whose columns `degrees` are the parameters'."""
    if not degrees or not len(values):
        return exponents, values
    columns, others = list(degrees), exponents.copy()
    others[:, columns] = 0
    _, first, place = np.unique(keys(others), return_index=True, return_inverse=True)
    table = np.zeros((len(first), *(d + 1 for d in degrees.values())))
    table[(place, *exponents[:, columns].T)] = values
    sizes = np.abs(table)
    for d in degrees.values():
        # Each contraction moves its axis to the end, so all of them restore the order.
        table = np.tensordot(table, _images(d), (1, 0))
        sizes = np.tensordot(sizes, np.abs(_images(d)), (1, 0))
    kept = np.nonzero(np.abs(table) > CANCELLED * sizes)
    result = others[first[kept[0]]]
    result[:, columns] = np.column_stack(kept[1:])
    return result, table[kept]


@cache
def _images(d: int) -> Array:
    """Row k holds the coefficients of (p − 1)ᵏ·(p + 1)ᵈ⁻ᵏ."""
    roots = ([1] * k + [-1] * (d - k) for k in range(d + 1))
    return np.array([np.polynomial.polynomial.polyfromroots(each) for each in roots])
