"""The sympy symbols that every stage shares."""

import sympy as sp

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
    return bool(sp.expand(sp.expand_trig(numerator)) == 0 or sp.simplify(numerator) == 0)


def _is_nonzero_somewhere(expression: sp.Expr) -> bool:
    """One sample settles most cases, where simplifying could take minutes."""
    symbols = sorted(expression.free_symbols, key=str)
    sample = {s: sp.Float(31 + 7 * i, 60) / 997 for i, s in enumerate(symbols)}
    value = sp.sympify(expression.xreplace(sample)).evalf(60)
    return bool(value.is_real and abs(value) > 1e-25)
