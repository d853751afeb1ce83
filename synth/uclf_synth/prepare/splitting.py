"""An expression as a polynomial plus monomials times functions that are not polynomial."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from flint import fmpq

from uclf_checker.algebra.expansion import as_fraction, expand, factored, with_canonical_atoms
from uclf_checker.algebra.expression import ZERO, Expr, add, mul, nodes, rebuilt, symbol
from uclf_checker.algebra.polynomial import Poly, Ring


def atoms_of(*expressions: Expr) -> list[Expr]:
    """The leaves of the expressions' outer polynomial structure, but for rational numbers."""

    def is_leaf(node: Expr) -> bool:
        return node.value < 0 if node.op == "^" else node.op not in ("+", "*", "number")

    return list(filter(is_leaf, nodes(*expressions, stop=is_leaf)))


def replace_atoms(expression: Expr, replacement: Callable[[Expr], Expr]) -> Expr:
    return expression.replace({atom: replacement(atom) for atom in atoms_of(expression)})


def is_polynomial(expression: Expr, *names: str) -> bool:
    return all(atom.op == "variable" or not atom.has(*names) for atom in atoms_of(expression))


def cancelled(expression: Expr) -> Expr:
    """The expression as a product of powers, with common factors cancelled."""
    constant, powers = factored(expression)
    return mul(constant, *(factor**k for factor, k in powers.items()))


def simplest(expression: Expr) -> Expr:
    """Multiplied out if that leaves a polynomial, and else in the shortest of three forms."""
    expanded = expand(expression)
    if all(atom.op != "^" for atom in atoms_of(expanded)):
        return expanded
    return min((expression, expanded, cancelled(expression)), key=lambda form: form.size)


def centred(expression: Expr, origins: Mapping[str, fmpq], deep: bool = False) -> Expr:
    """The expression with its polynomials written in powers of each variable less its origin.

    The terms of (T − 300)⁴ are vast and nearly cancel once it is multiplied out, which ruins every
    bound by intervals. The arguments of functions are left as they are, unless it is `deep`.
    """
    if not expression.has(*origins) or not (deep or expression.op in ("+", "*", "^")):
        return expression
    if expression.op != "+":
        return rebuilt(expression, (centred(part, origins, deep) for part in expression.args))
    inner = (atom for atom in atoms_of(expression) if atom.args)
    tags = {atom: symbol(f"@a{i}") for i, atom in enumerate(inner)}
    shifted = expression.replace(tags).substitute({x: symbol(x) + at for x, at in origins.items()})
    back = {symbol(x): symbol(x) - at for x, at in origins.items()}
    back |= {tag: centred(atom, origins, deep) for atom, tag in tags.items()}
    return expand(shifted).replace(back)


def as_typed(expression: Expr, typed: Expr) -> Expr:
    """The expression with the functions' arguments written as they are in `typed`.

    Intervals show that (v − w)² is not negative, but cannot once it is multiplied out.
    """
    calls = (node for node in nodes(typed) if node.args and node.op not in ("+", "*", "^"))
    forms = {with_canonical_atoms(node): node for node in calls}
    return expression.replace({new: old for new, old in forms.items() if new.op == old.op})


def without_jumps(expression: Expr) -> Expr:
    return expression.replace({node: ZERO for node in nodes(expression) if node.op == "sign"})


def split(expression: Expr, ring: Ring) -> tuple[Poly, list[tuple[Poly, Expr]]]:
    """Terms with the same monomial and the same variables share one function.

    A parameter that is inside a function joins it, so that m/(1 + m) is fitted as a whole.
    """
    poly, _, atoms = as_fraction(with_canonical_atoms(expression), divide=False)
    own = [symbol(f"@{name}") for name in ring.names()]
    variables, polynomial = add(*own).variables, {}
    groups: dict[tuple[tuple[int, ...], frozenset[str], bool], list[Expr]] = defaultdict(list)
    for exponents, coefficient in poly.terms():
        powers = {atom: int(k) for atom, k in zip(atoms, exponents, strict=False) if k}
        inside = add(*(atom for atom in powers if atom not in own)).variables
        free = [x for x in own if x.value[1] in "evw" or x.value not in inside]
        monomial = tuple(powers.pop(x, 0) if x in free else 0 for x in own)
        if powers:
            function = mul(coefficient, *(atom**k for atom, k in powers.items()))
            groups[monomial, inside & variables, function.holds("sign")].append(function)
        else:
            polynomial[monomial] = coefficient
    terms = [(ring.term(1, key[0]), add(*parts)) for key, parts in groups.items()]
    return ring.from_dict(polynomial), terms
