"""The Bernstein basis on [−1, 1]. A polynomial is nonnegative there if its coefficients are."""

import itertools
import math
from collections.abc import Iterator, Mapping

from uclf_checker.algebra.polynomial import Poly, Ring, variable

Degrees = Mapping[str, int]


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
