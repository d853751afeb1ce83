"""Between sympy's expressions and the checker's exact numbers and polynomials."""

from collections.abc import Mapping

import sympy as sp
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, Ring, product, total, variable
from uclf_model.symbols import internal


def exact(number: sp.Rational) -> fmpq:
    return fmpq(int(number.p), int(number.q))


def rational(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def to_sympy(poly: Poly, meanings: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """The polynomial as an expression; a variable with no meaning is its internal symbol."""
    bases = [(meanings or {}).get(name, internal(name)) for name in poly.context().names()]
    return sp.Add(
        *(
            sp.Mul(rational(c), *(b ** int(k) for b, k in zip(bases, powers, strict=True) if k))
            for powers, c in poly.terms()
        )
    )


def from_sympy(expression: sp.Expr, ring: Ring) -> Poly | None:
    """The expression as a rational polynomial in the ring's internal symbols, if it is one."""
    if expression.is_Rational:
        return ring.constant(exact(expression))
    if expression.is_Symbol:
        name = expression.name.removeprefix("@")
        return variable(ring, name) if name in ring.names() and name != expression.name else None
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        base = from_sympy(expression.base, ring)
        return None if base is None else product(*[base] * int(expression.exp))
    if not (expression.is_Add or expression.is_Mul):
        return None
    parts = [from_sympy(argument, ring) for argument in expression.args]
    if any(part is None for part in parts):
        return None
    return total(ring, parts) if expression.is_Add else product(*parts)
