"""Reading the numbers and expressions that a user gives, by file, by flag or from Python."""

import difflib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.reading.expressions import parse
from uclf_model.symbols import TIME

Number: TypeAlias = float | str
# One value for all, a table of some of them by name, or all of them in order.
Each: TypeAlias = Number | Mapping[str, Number] | Sequence[Number] | Array
Formulas: TypeAlias = Mapping[str, str | sp.Expr]


def choice(key: str, value: object, known: Collection[str]) -> str:
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), list(known), 1)
    hint = f" Did you mean `{close[0]}`?" if close else ""
    raise InputError(f"{key}: there is no `{value}` among {', '.join(known) or 'none'}.{hint}")


def number(key: str, value: Any, problem: Problem) -> float:
    try:
        result = float(parse(value, problem.constants) if isinstance(value, str) else value)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if isinstance(value, bool) or not math.isfinite(result):
        raise InputError(f"{key} is {value!r}. Give a finite number.")
    return result


def positive(key: str, value: Any, problem: Problem) -> float:
    if (result := number(key, value, problem)) <= 0:
        raise InputError(f"{key} is {result:g}. Give a positive number.")
    return result


def whole(key: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{key} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def table(key: str, value: object, symbols: Sequence[sp.Symbol]) -> dict[int, Any]:
    """The entries of a table by name, keyed by their place among `symbols`."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key} is {value!r}. Give a table of values by name.")
    names = [symbol.name for symbol in symbols]
    return {names.index(choice(key, str(name), names)): entry for name, entry in value.items()}


def each(
    key: str, value: Any, symbols: Sequence[sp.Symbol], default: Array | float, problem: Problem
) -> Array:
    """A number for each symbol. Those that `value` leaves out keep their default."""
    result = np.full(len(symbols), default, dtype=float)
    if isinstance(value, Mapping):
        for i, entry in table(key, value, symbols).items():
            result[i] = number(f"{key} of {symbols[i]}", entry, problem)
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        if len(value) != len(symbols):
            names = ", ".join(map(str, symbols))
            raise InputError(f"{key} has {len(value)} values. Give one for each of: {names}.")
        result[:] = [number(key, entry, problem) for entry in value]
    elif value is not None:
        result[:] = number(key, value, problem)
    return result


def expression(key: str, value: Any, scope: Mapping[str, sp.Expr]) -> sp.Expr:
    """Text or a sympy expression, in which each name means what `scope` says."""
    if isinstance(value, sp.Expr):
        names = {s: scope[choice(key, s.name, scope)] for s in value.free_symbols}
        return value.xreplace(names)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{key} is {value!r}. Give an expression.")
    try:
        return parse(str(value), scope)
    except InputError as error:
        raise InputError(f"{key}: {error} Here the names are {', '.join(scope)}.") from None


def signals(
    key: str, value: object, problem: Problem, symbols: Sequence[sp.Symbol] | None = None
) -> dict[sp.Symbol, sp.Expr]:
    """Functions of time, for some of `symbols`, which are the states unless given."""
    named = problem.plant.states if symbols is None else symbols
    scope = {"t": TIME, **problem.constants}
    return {
        named[i]: expression(f"{key} of {named[i]}", entry, scope)
        for i, entry in table(key, value, named).items()
    }


def setpoints_of(problem: Problem) -> list[sp.Symbol]:
    if not problem.plant.setpoints:
        raise InputError(
            "this problem has no set points. Declare them in [setpoints], and certify."
        )
    return list(problem.plant.setpoints)


def commanded(problem: Problem, value: Any, last: Array) -> Array:
    """A command for each set point, within its range. Those left out stay as in `last`."""
    if value is None:
        raise InputError("the command is None. Give a number for each set point.")
    found = each("the command", value, setpoints_of(problem), last, problem)
    for command, (name, sides) in zip(found, problem.plant.setpoints.items(), strict=True):
        low, high = map(float, sides)
        if not low <= command <= high:
            raise InputError(
                f"the command for {name} is {command:g}. Give a value in [{low:g}, {high:g}], the "
                "range that [setpoints] declares."
            )
    return found
