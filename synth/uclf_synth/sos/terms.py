"""Monomials, degrees and short dyadic numbers."""

import itertools
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, Ring, moved, ring_of
from uclf_model.sampling import Integers, exponents_of


@cache
def exponents_up_to(width: int, low: int, high: int) -> Integers:
    """Every monomial in `width` variables whose degree is from `low` to `high`."""
    picks = (
        pick
        for degree in range(low, high + 1)
        for pick in itertools.combinations_with_replacement(range(width), degree)
    )
    rows = [np.bincount(np.array(pick, dtype=int), minlength=width) for pick in picks]
    return np.array(rows, dtype=np.int64).reshape(len(rows), width)


def monomials(ring: Ring, names: Sequence[str], low: int, high: int) -> list[Poly]:
    small = ring_of(names or ring.names())
    rows = exponents_up_to(len(names), low, high).tolist()
    return [moved(small.term(1, row), ring) if names else ring.constant(1) for row in rows]


def degree_in(poly: Poly, names: Iterable[str]) -> tuple[int, int]:
    """The least and the greatest total degree of the polynomial's terms in these variables."""
    columns = [poly.context().variable_to_index(name) for name in names]
    degrees = exponents_of(poly)[:, columns].sum(axis=1)
    return (int(degrees.min()), int(degrees.max())) if len(degrees) else (0, 0)


def homogeneous_part(poly: Poly, names: Iterable[str], degree: int) -> Poly:
    columns = [poly.context().variable_to_index(name) for name in names]
    terms = {k: c for k, c in poly.terms() if sum(k[i] for i in columns) == degree}
    return poly.context().from_dict(terms)


def dyadic(value: float, bits: int) -> fmpq:
    """The nearest multiple of 2^−bits."""
    return round(float(value) * 2.0**bits) * fmpq(2) ** -bits


def significant(value: float, bits: int = 8) -> fmpq:
    """The nearest dyadic number with about this many significant bits."""
    return dyadic(value, bits - int(np.frexp(value)[1]))


def power_of_two(value: float) -> fmpq:
    return fmpq(2) ** round(float(np.log2(value)))
