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
