"""An expression as a polynomial plus monomials times functions that are not polynomial."""

from collections import defaultdict
from collections.abc import Callable

import sympy as sp

from uclf_checker.algebra.polynomial import Poly, Ring, ring_of
from uclf_model.conversion import from_sympy, rational
from uclf_model.symbols import internal, numbered


def replace_atoms(expression: sp.Expr, replacement: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Apply `replacement` to each leaf of the expression's outer polynomial structure."""
    if expression.is_Rational:
        return expression
    if expression.is_Add or expression.is_Mul:
        return expression.func(*(replace_atoms(part, replacement) for part in expression.args))
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return replace_atoms(expression.base, replacement) ** expression.exp
    return replacement(expression)


def split(expression: sp.Expr, ring: Ring) -> tuple[Poly, list[tuple[Poly, sp.Expr]]]:
    """Terms with the same monomial and the same variables share one function."""
    variables = set(map(internal, ring.names()))
    atoms: dict[sp.Expr, sp.Symbol] = {}

    def named(atom: sp.Expr) -> sp.Expr:
        if atom in variables:
            return atom
        return atoms.setdefault(atom, internal(f"f{len(atoms) + 1}"))

    plain = replace_atoms(expression, named)
    poly = from_sympy(plain, ring_of(ring.names() + numbered("f", len(atoms))))
    assert poly is not None
    width, polynomial = ring.nvars(), {}
    groups: dict[tuple[tuple[int, ...], frozenset[sp.Symbol]], list[sp.Expr]] = defaultdict(list)
    for powers, coefficient in poly.terms():
        if any(powers[width:]):
            factors = sp.Mul(*(a ** int(k) for a, k in zip(atoms, powers[width:], strict=True)))
            key = powers[:width], frozenset(factors.free_symbols & variables)
            groups[key].append(rational(coefficient) * factors)
        else:
            polynomial[powers[:width]] = coefficient
    terms = [(ring.term(1, powers), sp.Add(*parts)) for (powers, _), parts in groups.items()]
    return ring.from_dict(polynomial), [term for term in terms if term[1] != 0]
