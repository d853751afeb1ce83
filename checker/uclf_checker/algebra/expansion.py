"""An expression as a polynomial, or a quotient of two, in its *atoms*.

An atom is a variable, π, a root or a function's value, and for a polynomial also a reciprocal.
Two expressions that are equal in their atoms are equal wherever both are defined.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from flint import fmpq

from uclf_checker.algebra.expression import PI, Expr, add, call, fold, mul, nodes, rebuilt, symbol
from uclf_checker.algebra.interval import Undefined
from uclf_checker.algebra.polynomial import Poly, Ring, product, ring_of, total, variable

_RING = ("+", "*", "number")


def as_fraction(expression: Expr, divide: bool = True) -> tuple[Poly, Poly, list[Expr]]:
    """A numerator and a denominator with no common factor, and the atom for each variable."""
    leaves = _leaves(expression, divide)
    bases = {a: a.args[0] ** -1 if a.op == "^" else a for a in leaves}
    atoms = sorted(set(bases.values()), key=lambda atom: atom.key)
    ring = ring_of(f"f{i}" for i in range(len(atoms) or 1))
    one, generators = ring.constant(1), dict(zip(atoms, ring.gens(), strict=False))

    def visit(node: Expr, args: list[tuple[Poly, Poly]]) -> tuple[Poly, Poly]:
        if node.op == "number":
            return ring.constant(node.value), one
        if node in bases:
            return generators[bases[node]] ** (-node.value if node.op == "^" else 1), one
        if node.op == "^":
            args = [args[0] if node.value > 0 else args[0][::-1]] * abs(node.value)
        if node.op != "+":
            return _lowest(product(*(n for n, _ in args)), product(*(d for _, d in args)))
        below = one
        for _, d in args:
            below = below if d == one else product(below, d / d.gcd(below))
        return _lowest(total(ring, (product(n, below / d) for n, d in args)), below)

    return *fold(expression, visit, bases), atoms


def _lowest(above: Poly, below: Poly) -> tuple[Poly, Poly]:
    if below.is_zero():
        raise Undefined
    common = below if below.is_constant() else above.gcd(below)
    return (above, below) if common.is_one() else (above / common, below / common)


def _leaves(expression: Expr, divide: bool) -> list[Expr]:
    def is_leaf(node: Expr) -> bool:
        return not (divide or node.value > 0) if node.op == "^" else node.op not in _RING

    return list(filter(is_leaf, nodes(expression, stop=is_leaf)))


def from_atoms(poly: Poly, atoms: Sequence[Expr]) -> Expr:
    return add(
        *(
            mul(c, *(atom ** int(k) for atom, k in zip(atoms, powers, strict=False) if k))
            for powers, c in poly.terms()
        )
    )


def as_expression(poly: Poly, prefix: str = "@") -> Expr:
    """A polynomial in a proof's variables, whose names get the prefix."""
    return from_atoms(poly, [symbol(prefix + name) for name in poly.context().names()])


def as_polynomial(expression: Expr, ring: Ring, prefix: str = "@") -> Poly | None:
    """The inverse of `as_expression`, or None if the ring cannot hold the expression."""
    poly, _, atoms = as_fraction(with_canonical_atoms(expression), divide=False)
    known = {symbol(prefix + name): variable(ring, name) for name in ring.names()}
    if any(k > 0 and atom not in known for atom, k in zip(atoms, poly.degrees(), strict=False)):
        return None
    zero = ring.constant(0)
    return poly.compose(*[known.get(atom, zero) for atom in atoms] or [zero], ctx=ring)


@lru_cache(maxsize=4096)
def expand(expression: Expr) -> Expr:
    """The one sum of products of atoms that equals the expression."""
    poly, _, atoms = as_fraction(with_canonical_atoms(expression), divide=False)
    return from_atoms(poly, atoms)


def with_canonical_atoms(expression: Expr) -> Expr:
    return expression.replace({atom: _canonical(atom) for atom in _leaves(expression, False)})


def factored(expression: Expr, divide: bool = True) -> tuple[fmpq, Mapping[Expr, int]]:
    """A rational, and irreducible factors with their powers. No coefficient of one is above 1."""
    above, below, atoms = as_fraction(with_canonical_atoms(expression), divide)
    constant, powers = fmpq(1), {}
    for poly, side in ((above, 1), (below, -1)):
        content, factors = poly.factor()
        constant *= content**side
        for factor, k in factors:
            largest = max(factor.coeffs(), key=abs)
            constant *= largest ** (side * k)
            powers[from_atoms(factor / largest, atoms)] = side * int(k)
    return constant, powers


def terms_of(expression: Expr) -> dict[Expr, fmpq]:
    """The coefficient of each product of atoms."""
    poly, _, atoms = as_fraction(with_canonical_atoms(expression), divide=False)
    return {from_atoms(poly.context().term(1, k), atoms): c for k, c in poly.terms()}


@lru_cache(maxsize=4096)
def _canonical(atom: Expr) -> Expr:
    if atom.op == "^":
        constant, powers = factored(atom.args[0], divide=False)
        if not constant:
            raise Undefined
        return mul(constant**atom.value, *(f ** (k * atom.value) for f, k in powers.items()))
    if atom.op not in ("sin", "cos"):
        return rebuilt(atom, map(expand, atom.args))
    # Whole quarter turns come out, and then sin(−a) is −sin(a).
    terms = terms_of(atom.args[0])
    side = -1 if next((c for term, c in terms.items() if term is not PI), 1) < 0 else 1
    quarters = int((2 * side * terms.get(PI, fmpq(0))).floor())
    angle = expand(side * atom.args[0] - PI * fmpq(quarters, 2))
    quarters += atom.op == "cos"
    sign = (-1 if quarters % 4 > 1 else 1) * (side if atom.op == "sin" else 1)
    return sign * call("cos" if quarters % 2 else "sin", angle)
