"""An identity between a polynomial and a weighted sum of squares, one Gram block at a time."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat

from uclf_checker.algebra.polynomial import Poly, total
from uclf_checker.design import Square
from uclf_model.sampling import Array, Integers, exponents_of, floats_of, keys
from uclf_synth.sos import bernstein
from uclf_synth.sos.cones import triangle

Column = dict[int, fmpq]


@dataclass(frozen=True)
class Block:
    """The term weight·zᵀGz, where z is `span` times the monomials, or the monomials themselves.

    `weight` is homogenised. It stands for `factor` times the product that `powers` names.
    """

    powers: dict[str, int]
    factor: fmpq
    weight: Poly
    monomials: Integers
    span: fmpq_mat | None = None

    @property
    def size(self) -> int:
        return len(self.monomials) if self.span is None else int(self.span.nrows())

    @cached_property
    def basis(self) -> list[Poly]:
        ring = self.weight.context()
        terms = [ring.term(1, row) for row in self.monomials.tolist()]
        if self.span is None:
            return terms
        rows = self.span.tolist()
        return [total(ring, (a * z for a, z in zip(row, terms, strict=True))) for row in rows]

    @cached_property
    def columns(self) -> list[Column]:
        """For each entry of G's lower triangle, its exact coefficient in each monomial."""
        weight, terms = _keyed(self.weight), [_keyed(z) for z in self.basis]
        columns = []
        for i, j in zip(*triangle(self.size), strict=True):
            column: Column = defaultdict(fmpq)
            for left, a in terms[i]:
                for right, b in terms[j]:
                    both = a * b if i == j else 2 * a * b
                    for key, c in weight:
                        column[left + right + key] += both * c
            columns.append({key: c for key, c in column.items() if c})
        return columns

    @cached_property
    def triplets(self) -> tuple[Integers, Integers, Array]:
        """`columns` in floating point, as monomial keys, column numbers and values."""
        if self.span is not None:
            entries = [
                (k, j, c) for j, column in enumerate(self.columns) for k, c in column.items()
            ]
            rows, columns, values = zip(*entries, strict=True)
            return np.array(rows), np.array(columns), np.array(list(map(float, values)))
        own, (i, j) = keys(self.monomials), triangle(self.size)
        return (
            np.add.outer(own[i] + own[j], keys(exponents_of(self.weight))).ravel(),
            np.repeat(np.arange(len(i)), len(self.weight)),
            np.outer(np.where(i == j, 1.0, 2.0), floats_of(self.weight)).ravel(),
        )

    def square(self, gram: fmpq_mat) -> Square:
        return Square(self.powers, tuple(self.basis), gram * self.factor)


@dataclass
class Identity:
    """`target` = the sum of `blocks`. The power of the last variable indexes the unknowns.

    The target is `claim`, homogenised to `degrees`. `exponents` are those of the claim's terms.
    """

    claim: Poly
    exponents: Integers
    degrees: bernstein.Degrees
    blocks: list[Block]

    @cached_property
    def target(self) -> Poly:
        return bernstein.homogenised(self.claim, self.degrees)

    @cached_property
    def triplets(self) -> tuple[Integers, Integers, Array]:
        """The target in floating point, as monomial keys, unknowns and values. Unknown 0 is the
        number 1. Most programs are never rounded, and so never need the exact target."""
        names = self.claim.context().names()
        columns = {names.index(p): d for p, d in self.degrees.items()}
        exponents, values = bernstein.homogenised_terms(
            self.exponents, floats_of(self.claim), columns
        )
        return keys(exponents[:, :-1]), exponents[:, -1], values


def _keyed(poly: Poly) -> list[tuple[int, fmpq]]:
    return list(zip(keys(exponents_of(poly)).tolist(), poly.coeffs(), strict=True))
