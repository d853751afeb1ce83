"""The sympy symbols that every stage shares."""

from contextlib import suppress

import sympy as sp
from flint import ctx, fmpq

from uclf_model.checker.interval import Undefined, evaluate, point

# Its assumptions keep it distinct from anything that a user declares as `t`.
TIME = sp.Symbol("t", nonnegative=True)

Range = tuple[sp.Expr, sp.Expr]


def declared(name: str) -> sp.Symbol:
    """The symbol of a user's state, input or parameter."""
    return sp.Symbol(name, real=True)


def internal(name: str) -> sp.Symbol:
    """The symbol of a certificate's own variable. No user's name can start with `@`."""
    return sp.Symbol(f"@{name}", real=True)


def numbered(letter: str, count: int) -> tuple[str, ...]:
    """The names e1, e2, … for the letter e."""
    return tuple(f"{letter}{i + 1}" for i in range(count))


def is_zero(expression: sp.Expr) -> bool:
    """Whether algebra shows that the expression vanishes wherever it is defined."""
    if sp.expand(expression) == 0:
        return True
    if _is_nonzero_somewhere(expression):
        return False
    numerator = sp.expand(sp.together(expression).as_numer_denom()[0])
    angles = (
        term
        for f in numerator.atoms(sp.sin, sp.cos, sp.tan)
        for term in sp.Add.make_args(f.args[0])
    )
    # Past these sizes, simplifying could take hours.
    if sp.count_ops(numerator) > 500 or any(
        abs(a.as_coeff_Mul(rational=True)[0].p) > 16 for a in angles
    ):
        return False
    return bool(sp.expand(sp.expand_trig(numerator)) == 0 or sp.simplify(numerator) == 0)


def _is_nonzero_somewhere(expression: sp.Expr) -> bool:
    """One sample in interval arithmetic settles most cases at once."""
    symbols = sorted(expression.free_symbols, key=str)
    with ctx.workprec(400), suppress(Undefined):
        sample = {s: point(fmpq(31 + 7 * i, 997)) for i, s in enumerate(symbols)}
        return bool(evaluate(expression, sample).distance > 0)
    return False
