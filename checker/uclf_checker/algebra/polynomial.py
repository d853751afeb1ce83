"""Exact polynomials: python-flint's, with the few conversions that it lacks."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

from flint import fmpq_mpoly, fmpq_mpoly_ctx

from uclf_checker.errors import InputError

Poly: TypeAlias = fmpq_mpoly
Ring: TypeAlias = fmpq_mpoly_ctx

MAX_PRODUCT = 20_000_000
MAX_BITS = 4 * 10**9


def ring_of(names: Iterable[str]) -> Ring:
    return fmpq_mpoly_ctx.get(tuple(names), "lex")


def variable(ring: Ring, name: str) -> Poly:
    return ring.gen(ring.variable_to_index(name))


def variables_of(poly: Poly) -> set[str]:
    return {n for n, d in zip(poly.context().names(), poly.degrees(), strict=True) if d > 0}


def moved(poly: Poly, ring: Ring) -> Poly:
    """The same polynomial in another ring, which must have every variable that it uses."""
    if poly.context() is ring:
        return poly
    if missing := variables_of(poly).difference(ring.names()):
        raise ValueError(f"the ring lacks {sorted(missing)}")
    if poly.is_constant():
        return ring.constant(poly.leading_coefficient() if poly else 0)
    return poly.project_to_context(ring)


def total(ring: Ring, terms: Iterable[Poly]) -> Poly:
    return sum(terms, ring.constant(0))


def product(*factors: Poly) -> Poly:
    """A product that refuses to exhaust memory, for polynomials that come from a file."""
    result = factors[0]
    for factor in factors[1:]:
        if len(result) * len(factor) > MAX_PRODUCT:
            raise InputError(f"a product of polynomials exceeds the limit of {MAX_PRODUCT} terms")
        result = result * factor
    return result


def substitute(poly: Poly, values: Mapping[str, Poly]) -> Poly:
    """Replace the named variables, all at once, by polynomials of the same ring."""
    ring = poly.context()
    inner = [values.get(name, x) for name, x in zip(ring.names(), ring.gens(), strict=True)]
    if _is_vast(poly, inner):
        raise InputError("a substitution of polynomials is above the limit on the number of terms")
    return poly.compose(*inner)


def _is_vast(outer: Poly, inner: list[Poly]) -> bool:
    """Whether three ever closer bounds on the terms of the composition are all past the limit."""

    def terms(powers: Iterable[int]) -> int:
        pairs = zip(inner, map(int, powers), strict=True)
        return math.prod(math.comb(len(poly) + k - 1, k) for poly, k in pairs if poly and k > 0)

    # A high power has long coefficients, so fewer of them fit.
    powers = [(poly, int(k)) for poly, k in zip(inner, outer.degrees(), strict=True) if k > 8]
    bits = sum(k * max((c.height_bits() for c in poly.coeffs()), default=0) for poly, k in powers)
    limit = min(MAX_PRODUCT, MAX_BITS // (1 + 16 * bits))
    if len(outer) * terms(outer.degrees()) <= limit:
        return False
    used = [poly for poly, k in zip(inner, outer.degrees(), strict=True) if k > 0]
    count = len(set().union(*map(variables_of, used)))
    degree = max(
        sum(int(k * poly.total_degree()) for poly, k in zip(inner, powers, strict=True) if poly)
        for powers in outer.monoms()
    )
    return min(math.comb(count + degree, count), sum(map(terms, outer.monoms()))) > limit


def at_zero(poly: Poly, names: Collection[str]) -> Poly:
    return poly.subs(dict.fromkeys(variables_of(poly) & set(names), 0))


def numbered(letter: str, count: int) -> tuple[str, ...]:
    """The names e1, e2, … for the letter e."""
    return tuple(f"{letter}{i + 1}" for i in range(count))
