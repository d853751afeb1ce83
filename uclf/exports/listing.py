"""A straight-line routine as the lines of one language."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from uclf.exports.dialects import DIALECTS, Dialect
from uclf_control import Let, Routine

SCALARS = ("t", "dt")
# These can leave the reals, or overflow.
PARTIAL = (sp.log, sp.asin, sp.acos, sp.exp, sp.sinh, sp.cosh)


@dataclass(frozen=True)
class Listing:
    """The sizes of a routine's arguments, its statements, and its results' values.

    Each of `partial` must be real and finite for the results to mean anything. The results alone
    do not show that, since a saturation turns a NaN into its limit.
    """

    arguments: dict[str, int]
    statements: list[str]
    results: dict[str, list[str]]
    partial: list[str]


def listing(routine: Routine, dialect: Dialect) -> Listing:
    names = {
        symbol: group if group in SCALARS else dialect.element.format(group, i)
        for group, symbols in routine.arguments.items()
        for i, symbol in enumerate(symbols, dialect.first)
    }
    lets = [step for step in routine.steps if isinstance(step, Let)]
    values = {let.symbol: dialect.show(let.expression, names) for let in lets}
    if dialect is DIALECTS["c"]:
        # On small processors a double has 32 bits, and needs a float's allowance for rounding.
        for let in routine.single().steps:
            if isinstance(let, Let) and let.expression.is_Number:
                wide, narrow = values[let.symbol], dialect.show(let.expression, names)
                if wide != narrow:
                    values[let.symbol] = f"sizeof(double) > 4 ? {wide} : {narrow}"
    partial = dict.fromkeys(node for let in lets for node in _partial(let.expression))
    return Listing(
        {group: len(symbols) for group, symbols in routine.arguments.items()},
        [dialect.assign.format(symbol, value) for symbol, value in values.items()],
        {key: [dialect.show(e, names) for e in group] for key, group in routine.results.items()},
        [dialect.show(node, names) for node in partial],
    )


def _partial(node: sp.Basic) -> Iterator[sp.Expr]:
    """The roots, quotients and logarithms that no condition guards."""
    if node.is_Atom or node.is_number or isinstance(node, sp.Piecewise):
        return
    if isinstance(node, PARTIAL) or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0)):
        yield node
    for argument in node.args:
        yield from _partial(argument)
