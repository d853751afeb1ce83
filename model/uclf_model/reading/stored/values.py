"""The exact values in a stored proof: rationals, polynomials, matrices and expressions."""

import math
import re
from collections import Counter
from typing import Annotated, Any

import sympy as sp
from flint import fmpq, fmpq_mat, fmpz
from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo

from uclf_checker.algebra.polynomial import Poly, ring_of
from uclf_checker.errors import InputError
from uclf_model.problem import Problem
from uclf_model.reading import limits
from uclf_model.reading.expressions import parse
from uclf_model.reading.limits import within
from uclf_model.reading.spelling import printable, quoted
from uclf_model.symbols import TIME, internal

_RATIONAL = re.compile(r"-?[0-9]+(/0*[1-9][0-9]*)?")
_POWER = re.compile(r"([evpwrgy][1-9][0-9]{0,3})(?:\^([1-9][0-9]{0,17}))?")


def read_expression(text: str, problem: Problem) -> sp.Expr:
    """An expression over the problem's names and the certificate's own variables, such as @v1."""
    own = {f"@{name}": internal(name) for name in re.findall(r"@([evpwc][0-9]+)", text)}
    return parse(text, problem.scope | own | {"@t": TIME})


def _expression(text: Any, info: ValidationInfo) -> sp.Expr:
    if not isinstance(text, str):
        raise InputError("expected an expression in quotes")
    assert isinstance(info.context, Problem)
    return read_expression(text, info.context)


def _number(text: Any) -> fmpq:
    if not isinstance(text, str):
        raise InputError('expected an exact number in quotes, such as "-3/4"')
    within(len(text), limits.MAX_STORED_DIGITS, "the number of digits")
    if not _RATIONAL.fullmatch(text):
        raise InputError(f'expected an exact number such as "-3/4", not {quoted(text)}')
    return fmpq(text)


def _numbers(texts: Any) -> list[fmpq]:
    """The entries of one polynomial or matrix, which flint puts over a common denominator."""
    numbers, common = list(map(_number, texts)), fmpz(1)
    for denominator in {number.q for number in numbers}:
        common = common.lcm(denominator)
        within(common.bit_length() * 0.3, limits.MAX_STORED_DIGITS, "the number of digits")
    return numbers


def _monomial(text: str) -> dict[str, int]:
    powers: dict[str, int] = {}
    for factor in [] if text == "1" else text.split("*"):
        if not (found := _POWER.fullmatch(factor)) or found[1] in powers:
            raise InputError(f'expected a monomial such as "e1^2*p1", not {quoted(text)}')
        powers[found[1]] = int(found[2] or 1)
    within(sum(powers.values()), limits.MAX_DEGREE, "the degree")
    # Returning to the user's units shifts each p and w, which multiplies the monomial out.
    shifted = math.prod(k + 1 for name, k in powers.items() if name[0] in "pw")
    within(shifted, limits.MAX_STORED_TERMS, "the number of terms, once multiplied out,")
    return powers


def _polynomial(data: Any) -> Poly:
    if not isinstance(data, dict):
        raise InputError("expected a table of monomials and their coefficients")
    within(len(data), limits.MAX_STORED_TERMS, "the number of terms")
    terms = list(map(_monomial, data))
    names = sorted({"e1"}.union(*terms))
    within(len(names), limits.MAX_DEGREE, "the number of variables")
    powers = [tuple(term.get(name, 0) for name in names) for term in terms]
    if len(set(powers)) < len(powers):
        raise InputError("a monomial is given twice")
    return ring_of(names).from_dict(dict(zip(powers, _numbers(data.values()), strict=True)))


def _symmetric(rows: Any) -> fmpq_mat:
    if not isinstance(rows, list) or any(
        not isinstance(row, list) or len(row) != i + 1 for i, row in enumerate(rows)
    ):
        raise InputError("expected the rows of a lower triangle")
    within(len(rows), limits.MAX_GRAM, "the size of a Gram matrix")
    lower, size = _numbers(entry for row in rows for entry in row), range(len(rows))
    entries = [lower[math.comb(max(i, j) + 1, 2) + min(i, j)] for i in size for j in size]
    return fmpq_mat(len(size), len(size), entries)


def _moderate(number: fmpq) -> fmpq:
    """Simulations and exports carry this number as a double."""
    within(abs(number.p.bit_length() - number.q.bit_length()) * 0.3, 300, "its power of ten")
    within(number.height_bits() * 0.3, limits.MAX_DIGITS, "the number of digits")
    return number


def _weights(powers: dict[str, int]) -> dict[str, int]:
    """The powers of the hypotheses, which the checker multiplies out. `1+p1` is a box's side."""
    degrees = Counter[str]()
    for hypothesis, power in powers.items():
        degrees[hypothesis[2:] if hypothesis[:2] in ("1+", "1-") else ""] += max(power, 0)
    within(degrees.pop("", 0), limits.MAX_HYPOTHESES, "the number of hypotheses in a product")
    terms = math.prod(degree + 1 for degree in degrees.values())
    within(terms, limits.MAX_STORED_TERMS, "the number of terms, once multiplied out,")
    return powers


def require_composable(outer: Poly, inner: list[Poly]) -> None:
    """Refuse a polynomial that would be vast with the polynomials `inner` as its variables."""
    k = max(int(outer.total_degree()), 0)
    for poly in filter(None, inner):
        count = sum(degree > 0 for degree in poly.degrees())
        dense = math.comb(count + k * int(poly.total_degree()), count)
        terms = min(math.comb(len(poly) + k - 1, k), dense)
        within(terms, 100 * limits.MAX_STORED_TERMS, "the number of terms, once multiplied out,")


Expression = Annotated[Any, PlainValidator(_expression)]
Number = Annotated[Any, PlainValidator(_number), AfterValidator(_moderate)]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(tuple)]
Polynomial = Annotated[Any, PlainValidator(_polynomial)]
Symmetric = Annotated[Any, PlainValidator(_symmetric)]
Sentence = Annotated[str, Field(max_length=5000), AfterValidator(printable)]
Label = Annotated[str, Field(pattern=r"^[ -~]{1,60}$")]
Weights = Annotated[dict[Label, int], AfterValidator(_weights)]
