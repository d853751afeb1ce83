"""The equations must be affine in the inputs, and affine in the parameters."""

import re
from collections.abc import Collection, Mapping

import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.reading.expressions import Guard
from uclf_model.reading.limits import size_of
from uclf_model.reading.numbers import spelled
from uclf_model.reading.printing import unparse
from uclf_model.reading.spelling import quoted
from uclf_model.symbols import Range


def affine_form(
    row: sp.Expr,
    guards: Collection[Guard],
    inputs: Collection[sp.Symbol],
    bounds: Mapping[sp.Symbol, Range],
) -> sp.Expr:
    """The row in a form whose shape alone shows that it is affine, so no identity is trusted."""
    groups = (frozenset(inputs), frozenset(bounds))
    plainly = all(_degree(row, group) <= 1 for group in groups)
    # Nonlinear terms may cancel, as in (u + 1)² − u², which is worth a try if the row is short.
    form = row if plainly or size_of(row).terms > 1000 else sp.expand(row)
    if any(_degree(form, group) > 1 for group in groups):
        if _degree(form, groups[0]) > 1:
            raise InputError(_input_advice(_nonlinear(row, groups[0])[0], groups[0]))
        raise InputError(_parameter_advice(_nonlinear(row, groups[1]), bounds))
    for guard in guards:
        for symbol in sorted(guard.argument.free_symbols & (groups[0] | groups[1]), key=str):
            raise InputError(f"{quoted(guard.term)} is not affine in `{symbol}`. Simplify it.")
    return form


def _degree(node: sp.Expr, group: frozenset[sp.Symbol]) -> int:
    """The degree in the group's symbols that the shape shows; 2 or more for all but affine."""
    if node.is_Atom:
        return int(node in group)
    degrees = [_degree(argument, group) for argument in node.args]
    return max(degrees) if node.is_Add else sum(degrees) * (1 if node.is_Mul else 2)


def _nonlinear(row: sp.Expr, group: frozenset[sp.Symbol]) -> list[sp.Expr]:
    """The terms to blame."""
    return sorted(_factors(row, group) - group - {sp.S.One}, key=sp.default_sort_key) or [row]


def _factors(node: sp.Expr, group: frozenset[sp.Symbol]) -> set[sp.Expr]:
    """The part that holds the group's symbols, from each term of the multiplied-out node."""
    if not node.free_symbols & group:
        return {sp.S.One}
    if node.is_Add:
        return set().union(*(_factors(term, group) for term in node.args))
    if node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
        products = {sp.S.One}
        for factor in node.args if node.is_Mul else [node.base] * node.exp:
            kept = sorted(products, key=sp.default_sort_key)[:40]  # Ample for a message.
            products = {a * b for b in _factors(factor, group) for a in kept}
        return products
    if node.is_Pow and node.exp.is_Integer:
        own = sp.factor_terms(node.base).as_independent(*group, as_Add=False)[1]
        return {own**node.exp}
    return {node}


def _input_advice(term: sp.Expr, inputs: frozenset[sp.Symbol]) -> str:
    u = min(term.free_symbols & inputs, key=str)
    return (
        f"the input `{u}` enters nonlinearly, as {quoted(unparse(term))}. The equations must be "
        f'affine in the inputs: make `{u}` a state with the equation {u} = "{u}_rate" and take '
        f"`{u}_rate` as the input, or take the whole term as the input."
    )


def _parameter_advice(terms: list[sp.Expr], bounds: Mapping[sp.Symbol, Range]) -> str:
    used = [p for p in bounds if any(term.has(p) for term in terms)]
    names = " and ".join(f"`{p}`" for p in used)
    subject = f"the parameter {names} enters" if len(used) == 1 else f"the parameters {names} enter"
    for term in terms:
        if term.free_symbols - set(bounds):
            return (
                f"{subject} nonlinearly, as {quoted(unparse(term))}, and no substitution separates "
                "that from the other variables. Fix its value in [constants], or write the term "
                "as a sum of known functions with unknown weights."
            )
    shown = " and ".join(quoted(unparse(term)) for term in terms[:6])
    mends = "; ".join(_substitution(term, bounds) for term in terms[:6])
    return f"{subject} nonlinearly, as {shown}. To make the equation linear, {mends}."


def _substitution(term: sp.Expr, bounds: Mapping[sp.Symbol, Range]) -> str:
    text = name = unparse(term)
    for typed, word in (("^1/", "inv_"), ("/", "_over_"), (r"\^2\b", "_squared"), (r"\W+", "_")):
        name = re.sub(typed, word, name)
    name = re.sub(r"^(?=\d)", "p", name.strip("_"))
    values = term.xreplace({p: sp.AccumBounds(*ends) for p, ends in bounds.items()})
    if not isinstance(values, sp.AccumBounds):
        interval = "[its least value, its greatest]"
    elif values.min.is_finite and values.max.is_finite:
        interval = f"[{_end(values.min)}, {_end(values.max)}]"
    else:
        return f"first narrow the intervals so that {quoted(text)} stays finite"
    return f"write `{name}` for {quoted(text)} and put `{name} = {interval}` in [parameters]"


def _end(number: sp.Expr) -> str:
    text = spelled(number) if number.is_Rational else unparse(number)
    return text if number.is_Rational and "/" not in text else f'"{text}"'
