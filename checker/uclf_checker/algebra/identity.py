"""Whether an expression vanishes, by exact algebra over its atoms.

The rules are the addition theorems of sin, cos and exp, cos² = 1 − sin², (ᵏ√a)ᵏ = a and |a|² = a².
A sign is used only where intervals prove it. The test may miss an identity; it cannot invent one.

Algebra turns x/x into 1, and an expression that is defined nowhere into anything. So the checker
asks only `is_zero`, which also proves each term defined. `cancels` is for the search's guesses.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from flint import fmpq

from uclf_checker.algebra.bounds import holds, sign_on
from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expansion import (
    as_fraction,
    expand,
    factored,
    from_atoms,
    terms_of,
    with_canonical_atoms,
)
from uclf_checker.algebra.expression import (
    KINKS,
    ONE,
    PI,
    ZERO,
    Expr,
    add,
    branch,
    call,
    fold,
    mul,
    nodes,
    number,
    rebuilt,
    root,
    switch,
)
from uclf_checker.algebra.guards import Meets, guards_of, is_met
from uclf_checker.algebra.interval import LINE, Box, Undefined, point, working_precision

MAX_MULTIPLE, MAX_ANGLES, MAX_REDUCTIONS = 16, 8, 100
_SQUARED_SINES = {fmpq(1, 6): fmpq(1, 4), fmpq(1, 4): fmpq(1, 2), fmpq(1, 3): fmpq(3, 4)}


Algebra = Callable[[Expr, Box], bool]


def is_zero(
    expression: Expr,
    box: Box | None = None,
    meets: Meets | None = None,
    algebra: Algebra | None = None,
) -> bool:
    """Whether the expression is defined and 0 on the whole box, by default all of space.

    For a part of the box, `meets` proves the guards there. `algebra` may know more identities.
    """
    sides = box or {}
    meets = meets or (lambda guard: is_met(guard, sides))
    return (algebra or cancels)(expression, sides) and all(map(meets, guards_of(expression)))


def cancels(expression: Expr, box: Box | None = None) -> bool:
    """Whether the expression is 0 wherever it is defined in the box, which may be nowhere."""
    box = box or {}
    if expression.op == "number" or differs_from_zero(expression, box):
        return expression is ZERO
    with suppress(Undefined):
        if expand(expression) is ZERO:
            return True
        # A kink's side is lost to intervals once the kinks inside it are written as moduli.
        expression = on_branches(expression, lambda kink: side_on(kink, box))
        plain = fold(expression, lambda node, args: elementary(rebuilt(node, args), box))
        return _reduces(_on_common_angles(with_canonical_atoms(plain)))
    return False


def differs_from_zero(expression: Expr, box: Box) -> bool:
    """One sample settles most cases at once."""
    with working_precision(400), suppress(Undefined):
        sample = {}
        for i, name in enumerate(sorted(expression.variables)):
            side, share = box.get(name, LINE), fmpq(31 + 7 * i, 97 + 11 * i)
            low = side.low if side.low.is_finite() else side.middle
            sample[name] = point(low + share * (side.high - low if side.bounded else 1))
        return bool(evaluate([expression], sample)[0].distance > 0)
    return False


def on_branches(expression: Expr, side_of: Callable[[Expr], int]) -> Expr:
    """The expression with the branch that `side_of` gives each kink, where that is not 0."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = rebuilt(node, args)
        return branch(node, side) if node.op in KINKS and (side := side_of(node)) else node

    return fold(expression, visit)


def side_on(kink: Expr, box: Box) -> int:
    """The branch that a kink keeps on the whole box, or 0. All but sign may touch the switch."""
    if kink.op == "sign":
        return sign_on(switch(kink), box)
    sides = (k for k in (1, -1) if holds(k * switch(kink), box, lambda value: value.low >= 0, 20))
    return next(sides, 0)


def elementary(node: Expr, box: Box) -> Expr:
    """The node in sin, cos and exp of single terms, and in roots and moduli of single factors."""
    if node.op in KINKS and (side := side_on(node, box)):
        return branch(node, side)
    if node.op in ("min", "max"):
        spread = elementary(call("abs", switch(node)), box)
        return (add(*node.args) + (spread if node.op == "max" else -spread)) / 2
    if node.op == "abs":
        constant, powers = factored(node.args[0])
        return mul(abs(constant), *(_modulus(f, box) ** k for f, k in powers.items()))
    if node.op in ("sin", "cos", "tan"):
        sin, cos = _sin_cos(node.args[0], box)
        return sin / cos if node.op == "tan" else sin if node.op == "sin" else cos
    if node.op == "tanh":
        return 1 - 2 / (elementary(call("exp", 2 * node.args[0]), box) + 1)
    if node.op == "exp":
        return mul(*(_exponential(term, c, box) for term, c in terms_of(node.args[0]).items()))
    if node.op == "log" and node.args[0].op == "exp":
        return node.args[0].args[0]
    return _root(node.args[0], node.value, box) if node.op == "root" else node


def _modulus(factor: Expr, box: Box) -> Expr:
    return on_branches(call("abs", factor), lambda kink: side_on(kink, box))


def _exponential(term: Expr, c: fmpq, box: Box) -> Expr:
    if term.op == "log" and max(abs(c.p), c.q) <= MAX_MULTIPLE:
        return _root(term.args[0], int(c.q), box) ** int(c.p)
    return call("exp", c * term)


def _unrooted(expression: Expr, constants: bool) -> Expr:
    """With (ᵏ√a)ᵏ as a, for a variable a, or with `constants` for any."""
    powers = {
        node: inner.args[0] ** (node.value // inner.value)
        for node in nodes(expand(expression))
        if node.op == "^" and (inner := node.args[0]).op == "root"
        if node.value % inner.value == 0 and (constants or inner.variables)
    }
    return expand(expression).replace(powers) if powers else expression


def _root(base: Expr, index: int, box: Box) -> Expr:
    constant, found = factored(_unrooted(base, False))
    # Whole powers are found first, since (√2)² = 2 would hide the square in (√2·x + 1)².
    powers: dict[Expr, int] = defaultdict(int)
    for factor, k in found.items():
        plain = _unrooted(factor, True) if k % index else factor
        c, parts = (fmpq(1), {factor: 1}) if plain is factor else factored(plain)
        if not c and k < 0:
            raise Undefined
        constant *= c**k
        for part, j in parts.items():
            powers[part] += j * k
    outside, inside = [], []
    for factor, k in powers.items():
        if side := sign_on(factor, box):
            constant *= side ** abs(k)
            outside.append(root(expand(side * factor), index) ** k)
        elif index % 2 == 0:
            outside.append(_modulus(factor, box) ** (k // index))
            inside.append(factor ** (k % index))
        else:
            inside.append(factor**k)
    if not constant:
        return ZERO
    for part, side in ((abs(constant.p), 1), (constant.q, -1)):
        outside += [root(number(p), index) ** (side * int(k)) for p, k in part.factor_smooth(15)]
    return mul(*outside, root(mul(1 if constant > 0 else -1, *inside), index))


def _sin_cos(angle: Expr, box: Box) -> tuple[Expr, Expr]:
    terms, sin, cos = terms_of(angle), ZERO, ONE
    for term, c in terms.items() if len(terms) <= MAX_ANGLES else [(angle, fmpq(1))]:
        s, k = call("sin", c * term), call("cos", c * term)
        if term is PI and (square := _SQUARED_SINES.get(min(c - c.floor(), c.ceil() - c))):
            # The signs come from the quadrant, since intervals cannot tell them for a vast c.
            quadrant = int((2 * c).floor()) % 4
            s = (1 if quadrant < 2 else -1) * _root(number(square), 2, box)
            k = (1 if quadrant in (0, 3) else -1) * _root(number(1 - square), 2, box)
        elif term.op in ("asin", "atan") and abs(c) == 1:
            a = c * term.args[0]
            k = _root(1 - a**2, 2, box) if term.op == "asin" else 1 / _root(1 + a**2, 2, box)
            s = a if term.op == "asin" else a * k
        elif term.op == "atan" and abs(c) == 2:
            a = c / 2 * term.args[0]
            s, k = 2 * a / (1 + a**2), (1 - a**2) / (1 + a**2)
        sin, cos = sin * k + cos * s, cos * k - sin * s
    return sin, cos


def _on_common_angles(expression: Expr) -> Expr:
    """sin, cos and exp of c·a for several c, in those of their greatest common divisor."""
    families: dict[tuple[bool, Expr], dict[Expr, fmpq]] = defaultdict(dict)
    for node in nodes(expression):
        if node.op in ("sin", "cos", "exp") and len(terms := terms_of(node.args[0])) == 1:
            ((term, c),) = terms.items()
            families[node.op == "exp", term][node] = c
    parts = {}
    for (_, term), multiples in families.items():
        unit = fmpq(0)
        for c in multiples.values():
            unit = unit.gcd(c)
        for node, c in multiples.items():
            if abs(k := int(c / unit)) <= MAX_MULTIPLE:
                parts[node] = _multiple(node.op, unit * term, k)
    return fold(expression, lambda node, args: parts.get(node) or rebuilt(node, args))


def _multiple(function: str, a: Expr, k: int) -> Expr:
    if function == "exp":
        return call("exp", a) ** k
    sin, cos, s, c = ZERO, ONE, call("sin", a) * (1 if k > 0 else -1), call("cos", a)
    for _ in range(abs(k)):
        sin, cos = sin * c + cos * s, cos * c - sin * s
    return sin if function == "sin" else cos


def _reduces(expression: Expr) -> bool:
    """Lower the powers of the atoms that have a relation, the outermost first."""
    for _ in range(MAX_REDUCTIONS):
        poly, _, atoms = as_fraction(with_canonical_atoms(expression))
        high = [
            (atom.depth, i, k)
            for i, (atom, degree) in enumerate(zip(atoms, poly.degrees(), strict=False))
            if atom.op in ("cos", "abs", "root") and degree >= (k := atom.value or 2)
        ]
        if not high:
            return bool(poly.is_zero())
        _, i, k = max(high)
        a, parts = atoms[i].args[0], list[Expr]()
        value = {"cos": 1 - call("sin", a) ** 2, "abs": a**2, "root": a}[atoms[i].op]
        while poly:
            poly, low = divmod(poly, poly.context().gen(i) ** k)
            parts.append(from_atoms(low, atoms) * value ** len(parts))
        expression = add(*parts)
    return False
