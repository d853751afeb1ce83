"""The stated limits on input, and the size of an expression measured without expanding it.

Problem files and certificates come from other people. A short text such as ((9^64)^64)^64 can
name a vast object, so each step is measured before sympy is asked to take it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from uclf_checker.errors import InputError

MAX_PROBLEM_BYTES = 1_000_000
MAX_CERTIFICATE_BYTES = 200_000_000
MAX_NAMES = {"dynamics": 64, "inputs": 32, "parameters": 32, "constants": 1000}
MAX_INEQUALITIES = 64
MAX_NESTING = 40
MAX_EXPONENT = 64
MAX_DEGREE = 256
MAX_TERMS = 20_000
MAX_OPERATIONS = 200_000
MAX_CONSTANT_DEPTH = 14
MAX_CONSTANT_OPERATIONS = 500
MAX_DIGITS = 1200
MAX_STORED_DIGITS = 20_000
MAX_STORED_TERMS = 1_000_000
MAX_GRAM = 1000
MAX_HYPOTHESES = 6
MAX_MAGNITUDE = 100  # Powers of ten. The square of such a number still fits a double.


def within(amount: float, limit: int, what: str) -> None:
    if amount > limit:
        stated = f"{limit:,}" if limit < 10**12 else f"{limit:.0e}"
        raise InputError(f"{what} is above the limit of {stated}. Check it for a slip.")


@dataclass(frozen=True)
class Size:
    """Bounds on an expression once it is multiplied out as a polynomial in `generators`.

    `root` is the common index of the roots of numbers, whose radicands have `radicand` digits;
    to merge such roots, sympy raises the radicands to that index.
    """

    degree: int = 0
    terms: int = 1
    digits: float = 0
    operations: int = 1
    depth: int = 0
    root: int = 1
    radicand: float = 0
    generators: frozenset[sp.Expr] = frozenset()

    def checked(self) -> "Size":
        within(self.degree, MAX_DEGREE, "the degree")
        within(self.terms, MAX_TERMS, "the number of terms, once multiplied out,")
        within(self.digits, MAX_DIGITS, "the number of digits in an exact coefficient")
        within(self.operations, MAX_OPERATIONS, "the number of operations")
        within(self.depth, 2 * MAX_NESTING, "the depth of operations within operations")
        if self.radicand * min(self.root, 10**9) > 4 * MAX_DIGITS:
            raise InputError("this root of a number is too long to hold exactly. Give a decimal.")
        return self


@lru_cache(maxsize=50_000)
def size_of(node: sp.Expr) -> Size:
    """The size of an expression, or an InputError if it or a part of it is past the limits."""
    size = _size_of(node)
    if node.is_number:
        # sympy evaluates constants again and again, at a cost that doubles with each level.
        within(size.depth, MAX_CONSTANT_DEPTH, "the depth of an irrational constant")
        within(size.operations, MAX_CONSTANT_OPERATIONS, "the length of an irrational constant")
    return size


def _size_of(node: sp.Expr) -> Size:
    if node.is_Rational:
        return Size(digits=math.log10(max(abs(node.p), node.q))).checked()
    if node.is_Add:
        parts = [size_of(term) for term in node.args]
        degree, terms = max(p.degree for p in parts), sum(p.terms for p in parts)
        return _joined(parts, degree, terms, max(p.digits for p in parts))
    if node.is_Mul:
        return size_of_product(node.args)
    if node.is_Pow and node.exp.is_Rational:
        return size_of_power(node.base, node.exp)
    inner = _joined([size_of(argument) for argument in node.args], 0, 1, 0)
    return Size(1, 1, 0, inner.operations, inner.depth, generators=frozenset([node]))


def size_of_product(factors: Iterable[sp.Expr]) -> Size:
    parts = [size_of(factor) for factor in factors]
    degree, terms = sum(p.degree for p in parts), math.prod(p.terms for p in parts)
    return _joined(parts, degree, terms, sum(p.digits for p in parts))


def size_of_power(base: sp.Expr, exponent: sp.Rational) -> Size:
    within(abs(exponent), MAX_DEGREE, "the degree")
    size, k = size_of(base), int(sp.ceiling(abs(exponent)))
    coefficient = size_of(base.as_coeff_Mul()[0]).digits
    root = Size(root=size.root * exponent.q, radicand=0 if exponent.q == 1 else coefficient)
    terms = math.comb(size.terms + k - 1, k)
    return _joined([size, root], size.degree * k, terms, size.digits * k)


def require_applicable(function: str, argument: sp.Expr) -> None:
    """Refuse a call whose value, or whose simplification by sympy, would be vast."""
    constant = argument.as_independent(*argument.free_symbols, as_Add=True)[0]
    size = abs((argument if argument.is_number else constant).evalf())
    within(size, 700 if function == "exp" else 10**MAX_MAGNITUDE, f"the argument of {function}")
    if function == "sqrt":
        size_of_power(argument, sp.S.Half)
    if function == "exp":
        # sympy turns exp(k·log b) into b^k.
        for term in argument.atoms(sp.Mul):
            for factor in term.args:
                if isinstance(factor, sp.log):
                    size_of_power(factor.args[0], term.as_coeff_Mul()[0])


def _joined(parts: list[Size], degree: int, terms: int, digits: float) -> Size:
    within(degree, MAX_DEGREE, "the degree")
    generators = frozenset[sp.Expr]().union(*(p.generators for p in parts))
    radicand = sum(p.radicand for p in parts)
    return Size(
        degree=degree,
        terms=min(terms, math.comb(len(generators) + degree, degree)),
        digits=digits,
        operations=1 + sum(p.operations for p in parts),
        depth=1 + max((p.depth for p in parts), default=0),
        root=math.lcm(*(p.root for p in parts)) if radicand else 1,
        radicand=radicand,
        generators=generators,
    ).checked()
