"""Text as sympy expressions. The checker's parser reads it; this forgives and advises."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from uclf_checker.algebra import guards as graph
from uclf_checker.algebra import syntax
from uclf_checker.algebra.arithmetic import MAX_OPERATIONS
from uclf_checker.algebra.expression import Expr, symbol
from uclf_checker.errors import InputError
from uclf_model.conversion import as_sympy, to_expr
from uclf_model.opaque import as_opaque
from uclf_model.reading import limits, slips
from uclf_model.reading.spelling import quoted, respelled

_REAL = (sp.sin, sp.cos, sp.tan, sp.tanh, sp.atan, sp.asin, sp.exp, sp.log, sp.Abs, sp.sign)
_UNREAL = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)


@dataclass(frozen=True)
class Guard:
    """The typed `term` is defined only where `argument` meets `condition`."""

    term: str
    argument: sp.Expr
    condition: graph.Condition


def parse(text: str, scope: Mapping[str, sp.Expr], guards: list[Guard] | None = None) -> sp.Expr:
    """Read `text`, whose names mean what `scope` says, and append its guards to `guards`."""
    limits.within(len(text), syntax.MAX_LENGTH, "the length of an expression")
    text = respelled(text, scope)
    tokens, found = set(syntax.TOKEN.findall(text)), list[graph.Guard]()
    if "t" in tokens and "t" not in scope:
        raise slips.undeclared("t", scope)
    meanings = {name: sp.sympify(scope[name]) for name in tokens if name in scope}
    names = {
        name: to_expr(meaning) if meaning.is_number else symbol(name)
        for name, meaning in meanings.items()
    }
    try:
        value = syntax.parse(text, names, found)
    except syntax.Unexpected as error:
        raise slips.explained(error, scope) from None
    noted = [symbolic_guard(guard, meanings) for guard in found]
    if guards is not None:
        guards += noted
    return symbolic(value, meanings)


def symbolic(expression: Expr, meanings: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """The expression in sympy, unless sympy would stall on it or make it complex."""
    limits.require_tame(expression)
    if expression.size > MAX_OPERATIONS:
        return as_opaque(expression, lambda part: symbolic(part, meanings))
    try:
        value = as_sympy(expression, meanings)
    except ValueError:  # Min and Max refuse what is not real.
        value = sp.nan
    parts = list(subexpressions(value))
    if any(part in _UNREAL for part in parts if part.is_Atom):
        raise InputError(f"{quoted(expression)} has no finite real value. Correct it.")
    if any(
        part.is_Function and not isinstance(part, (*_REAL, sp.cot, sp.Min, sp.Max))
        for part in parts
    ):
        raise InputError(f"{quoted(expression)} may not be real. Write it more simply.")
    # sympy rewrites tan(x + pi/2) as a cotangent, which no later stage knows.
    if any(isinstance(part, sp.cot) for part in parts):
        return value.replace(sp.cot, lambda a: sp.cos(a) / sp.sin(a))
    return value


def symbolic_guard(guard: graph.Guard, meanings: Mapping[str, sp.Expr] | None = None) -> Guard:
    argument = symbolic(guard.argument, meanings)
    if argument.is_Rational and not graph.is_met(
        graph.Guard(guard.term, to_expr(argument), guard.condition), {}
    ):
        raise InputError(
            f"{quoted(guard.term)} has no finite real value: it needs a {guard.condition} "
            f"number where it has {quoted(argument)}. Correct it."
        )
    return Guard(str(guard.term), argument, guard.condition)


def subexpressions(top: sp.Basic) -> Iterator[sp.Basic]:
    """Each part once. sympy's own traversal visits a shared part wherever it is used."""
    seen, pending = {id(top)}, [top]
    while pending:
        yield (node := pending.pop())
        fresh = [part for part in node.args if id(part) not in seen]
        seen.update(map(id, fresh))
        pending += fresh
