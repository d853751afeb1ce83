"""Models that are not ordinary differential equations, each named with the way to make it one.

They are an algebraic equation, a delay, and states that a constraint ties together.
"""

import itertools
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.algebra.expression import Expr, add, symbol
from uclf_checker.algebra.identity import cancels
from uclf_checker.algebra.syntax import FUNCTIONS, NAME, parse
from uclf_checker.errors import InputError
from uclf_checker.problem import ROLES, at, names_in
from uclf_checker.statement import Statement
from uclf_model.conversion import as_sympy
from uclf_model.numeric import values_of
from uclf_model.reading.printing import unparse
from uclf_model.reading.spelling import is_name, plain, quoted

EQUALS = re.compile(r"(?<![<>=!])==?(?!=)")
# A longer equation is not solved for the user.
MAX_SOLVED = 200


def refuse_algebraic(table: Mapping[str, Any]) -> None:
    """Raise for an equation with no rate, in [dynamics] or among the constraints."""
    names = {x for role in ROLES for key in table.get(role, ()) for x in names_in(key)}
    states = [x for key in table["dynamics"] for x in names_in(key) if is_name(x)]
    for key, typed in table["dynamics"].items():
        named = all(map(is_name, names_in(key)))
        with at("dynamics", key):
            if named and isinstance(typed, str) and EQUALS.search(typed):
                raise _algebraic(typed, names - {key}, states)
            if key == "0" or (not named and re.search(r"[+*^]|\s-", plain(key))):
                raise _algebraic(f"{key} = {typed}", names, states)
    for text in table.get("specification", {}).get("constraints", ()):
        with at("specification", "constraints"):
            tied = [x for x in states if x in re.findall(NAME, text)]
            if EQUALS.search(text) and len(tied) > 1:
                raise InputError(f"{quoted(text)} {_untying(text, tied)}")


def _algebraic(equation: str, declared: Collection[str], states: list[str]) -> InputError:
    words = dict.fromkeys(re.findall(rf"(?<![\w.]){NAME}", plain(equation)))
    if rate := re.search(rf"d{NAME}/dt|{NAME}['′]", equation):
        return InputError(
            f"{quoted(equation)} holds the rate {quoted(rate[0])}. The key stands for its state's "
            'rate, so give the right side alone, as in x = "-x + u".'
        )
    new = [x for x in words if x not in declared and x not in (*FUNCTIONS, "pi", "t")]
    if not new and len(tied := [x for x in states if x in words]) > 1:
        return InputError(f"{quoted(equation)} {_untying(equation, tied)}")
    name = next(iter(new), "z")
    return InputError(
        f"{quoted(equation)} is an algebraic equation, and each line of [dynamics] must be a "
        f"state's rate. Solve it for its unknown, and put that under [definitions]: "
        f'{name} = "{_solved(equation, name)}". If it has no formula, make `{name}` a state that '
        "settles quickly to where the equation holds."
    )


def _untying(equation: str, tied: list[str]) -> str:
    formulas = {x: _solved(equation, x) for x in tied}
    name = next((x for x in tied if formulas[x] != "…"), tied[0])
    root = ", with the sign that it has at rest" * ("sqrt" in formulas[name])
    return (
        f"ties {', '.join(tied)} by a constraint, and states must be free of one another. Take "
        f"`{name}` out of [dynamics] and of the tables that list states, and put it under "
        f'[definitions]: {name} = "{formulas[name]}"{root}.'
    )


def _solved(equation: str, name: str) -> str:
    """A formula for `name`, if the equation is linear in that or in its square."""
    with suppress(InputError, ValueError):
        text = plain(equation)
        words = set(re.findall(NAME, text)) - {*FUNCTIONS, "pi"}
        left, right = (parse(side, {x: symbol(x) for x in words}) for side in EQUALS.split(text))
        gap = left - right
        slope, rest = gap.derivative(name), gap.substitute({name: 0})
        for k, factor in ((1, slope), (2, slope.derivative(name) / 2)):
            fits = gap.size < MAX_SOLVED and gap.has(name) and not factor.has(name)
            if fits and cancels(gap - rest - factor * symbol(name) ** k):
                value = as_sympy(-rest / factor)
                return unparse(value if k == 1 else sp.sqrt(value), words)
    return "…"


def delayed(name: str, delay: str, is_input: bool) -> InputError:
    """The error for `name`(t − `delay`)."""
    lag, time = f"{name}_lag", f"({delay})" if re.search("[-+*/]", delay) else delay
    pade = (
        f'add the state {lag} = "2*({name} - {lag})/{time}", '
        f"and write (2*{lag} - {name}), which is Padé's approximation of the first order."
    )
    what = f"{quoted(f'{name}(t - {delay})')} is a delayed {'input' if is_input else 'signal'}"
    if not is_input:
        return InputError(f"{what}, which the equations cannot hold. In its place, {pade}")
    return InputError(
        f'{what}. If every input is that late, write `{name}` alone, and put delay = "{delay}" '
        f"under [specification]. Otherwise {pade}"
    )


def tied_states(statement: Statement) -> str | None:
    """Advice, if no input or parameter can change some states' sum of squares.

    That is so of a unit quaternion, and of a sine and a cosine that are kept as states.
    """
    rates, rng = statement.dynamics, np.random.default_rng(0)
    names = sorted(frozenset(rates).union(*(F.variables for F in rates.values())))
    at_point = dict(zip(names, rng.uniform(0.2, 0.4, len(names)), strict=True))
    values = values_of([symbol(x) * F for x, F in rates.items()], at_point)
    growth = {x: value for x, value in zip(rates, values, strict=True) if value}
    for size in (2, 3, 4):
        for tied in _cancelling(growth, size):
            parts = [growth[x] for x in tied]
            if abs(sum(parts)) < 1e-12 * max(map(abs, parts)) and cancels(_growth(rates, tied)):
                squares = " + ".join(f"{x}^2" for x in tied)
                away = sorted(tied, key=lambda x: str(statement.fixed.get(x, 0)) == "0")
                return (
                    f"Nothing can change {squares}. If it is 1, as for a unit quaternion, that "
                    f"{_untying(f'{squares} = 1', away)}"
                )
    return None


def _cancelling(values: Mapping[str, float], size: int) -> list[tuple[str, ...]]:
    """The groups of names whose values nearly sum to 0. The last of each is found by bisection."""
    names, order = list(values), np.argsort(list(values.values()))
    numbers = np.array(list(values.values()), float)
    firsts = np.array(list(itertools.combinations(range(len(names)), size - 1)), int)
    parts = numbers[firsts.reshape(-1, size - 1)]
    wanted, slack = -parts.sum(axis=1), 1e-11 * np.abs(parts).sum(axis=1)
    low, high = (np.searchsorted(numbers[order], wanted + sign * slack) for sign in (-1, 1))
    return [
        tuple(names[i] for i in (*firsts[k], last))
        for k in np.flatnonzero(low < high)
        for last in sorted(order[low[k] : high[k]])
        if last > firsts[k][-1]
    ]


def _growth(rates: Mapping[str, Expr], states: Collection[str]) -> Expr:
    return add(*(symbol(x) * rates[x] for x in states))
