"""A claim p ≥ 0 where every hᵢ ≥ 0, proved by the identity p = Σ (Π hᵢ^kᵢ)·zᵀGz with each G ⪰ 0.

This is the easy direction of the Positivstellensatz; see Parrilo, *Semidefinite programming
relaxations for semialgebraic problems*. The identity and G ⪰ 0 are both tested in rationals.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flint import fmpq_mat

from uclf_checker.algebra.polynomial import (
    Poly,
    Ring,
    moved,
    product,
    total,
    variable,
    variables_of,
)
from uclf_checker.design import Proof, Square
from uclf_checker.errors import require

MAX_POWER = 64
# The characteristic polynomial takes about size⁴·bits steps.
MAX_GRAM_WORK = 10**12


@dataclass(frozen=True)
class Domain:
    """The set where each variable in `box` is in [−1, 1] and each hypothesis is nonnegative."""

    box: tuple[str, ...] = ()
    hypotheses: Mapping[str, Poly] = field(default_factory=dict)

    def __or__(self, more: Mapping[str, Poly]) -> "Domain":
        return replace(self, hypotheses={**self.hypotheses, **more})

    def nonnegatives(self, ring: Ring) -> dict[str, Poly]:
        """Every polynomial that a proof may take as nonnegative, by name."""
        sides = {f"1+{name}": 1 + variable(ring, name) for name in self.box}
        sides |= {f"1-{name}": 1 - variable(ring, name) for name in self.box}
        return sides | dict(self.hypotheses)


@dataclass(frozen=True)
class Claim:
    """`polynomial` is nonnegative on `domain`. For a proof by cells it is an expression."""

    polynomial: Poly
    domain: Domain


def check_proof(name: str, claim: Claim, proof: Proof) -> None:
    ring = claim.polynomial.context()
    nonnegatives = claim.domain.nonnegatives(ring)
    rest = claim.polynomial
    for square in proof:
        factors = [_quadratic_form(name, square, ring)]
        for hypothesis, power in square.weights.items():
            require(hypothesis in nonnegatives, f"the proof of `{name}` assumes `{hypothesis}`")
            require(0 <= power <= MAX_POWER, f"the proof of `{name}` has a power out of range")
            factors += [nonnegatives[hypothesis]] * power
        rest = rest - product(*factors)
    require(rest.is_zero(), f"the squares in the proof of `{name}` do not add up to its claim")
    for square in proof:
        require(is_semidefinite(square.gram), f"a Gram matrix of `{name}` is not semidefinite")


def _quadratic_form(name: str, square: Square, ring: Ring) -> Poly:
    size, names = len(square.basis), set(ring.names())
    fits = square.gram.nrows() == square.gram.ncols() == size
    require(fits, f"a Gram matrix of `{name}` does not fit its basis")
    known = all(variables_of(z) <= names for z in square.basis)
    require(known, f"the proof of `{name}` uses a variable that the plant does not have")
    bits = max((a.bit_length() for a in square.gram.numer_denom()[0].entries()), default=0)
    require(size**4 * bits <= MAX_GRAM_WORK, f"a Gram matrix of `{name}` is too large to check")
    return quadratic_form([moved(z, ring) for z in square.basis], square.gram, ring)


def quadratic_form(basis: list[Poly], gram: fmpq_mat, ring: Ring) -> Poly:
    rows = (
        total(ring, (a * z for a, z in zip(row, basis, strict=True) if a)) for row in gram.tolist()
    )
    return total(ring, map(product, basis, rows))


def is_semidefinite(gram: fmpq_mat) -> bool:
    """A symmetric G has real eigenvalues, and none is negative exactly when the polynomial
    det(sI + G) has no negative coefficient."""
    if gram != gram.transpose():
        return False
    integers, _ = gram.numer_denom()
    return all(coefficient >= 0 for coefficient in (-integers).charpoly().coeffs())
