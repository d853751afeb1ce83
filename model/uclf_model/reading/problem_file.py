"""From a problem file, or the same data as a dictionary, to a `Problem`."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.parameter_set import ParameterSet
from uclf_model.plant import Plant
from uclf_model.problem import Problem
from uclf_model.reading.expressions import Guard
from uclf_model.reading.files import PathLike, read_text
from uclf_model.reading.limits import (
    MAX_INEQUALITIES,
    MAX_PROBLEM_BYTES,
    MAX_TERMS,
    size_of,
    within,
)
from uclf_model.reading.numbers import sign
from uclf_model.reading.tables.affinity import affine_form
from uclf_model.reading.tables.inequalities import slacks
from uclf_model.reading.tables.layout import canonical
from uclf_model.reading.tables.names import ROLES, Names
from uclf_model.reading.tables.places import Located, at
from uclf_model.reading.tables.toml_text import line_of, load_toml
from uclf_model.symbols import Range, declared


def read_problem(path: PathLike) -> Problem:
    text = read_text(path, MAX_PROBLEM_BYTES)
    try:
        return problem_from_table(load_toml(text))
    except InputError as error:
        line = line_of(text, error.place) if isinstance(error, Located) else None
        raise InputError(f"{path}: line {line}: {error}" if line else f"{path}: {error}") from None


def problem_from_table(table: Mapping[str, Any]) -> Problem:
    """The problem in `table`. Its names may be sympy symbols, and its formulas sympy's too."""
    draft = canonical(table)
    if not draft.get("dynamics"):
        raise InputError('there are no equations. Add [dynamics], with lines such as x = "-x + u".')
    # How a sympy expression must be spelled depends on the declared names, known only now.
    table = canonical(table, {name for role in ROLES for name in draft.get(role, ())})
    names = Names(table)

    def by_symbol(key: str, role: str, read: Any) -> dict[sp.Symbol, Any]:
        return {declared(k): value for k, value in names.entries((key,), role, read).items()}

    states, inputs = names.symbols("dynamics"), names.symbols("inputs")
    bounds = by_symbol("parameters", "parameters", names.interval)
    guards: list[Guard] = []
    terms: list[int] = []

    def equation(text: object) -> sp.Expr:
        own: list[Guard] = []
        row = names.expression(text, "dynamics", "inputs", "parameters", "time", guards=own)
        guards.extend(own)
        terms.append(size_of(row).terms)
        within(sum(terms), MAX_TERMS, "the number of terms in the equations, once multiplied out,")
        return affine_form(row, own, inputs, bounds)

    dynamics = tuple(by_symbol("dynamics", "dynamics", equation).values())
    region = by_symbol("region", "dynamics", names.interval)
    fixed = by_symbol(
        "equilibrium", "dynamics", lambda text: names.expression(text, "parameters", guards=guards)
    ) or dict.fromkeys(states, sp.S.Zero)
    _require_inside(fixed, region)
    near = {x: sum(region.get(x, (0, 0))) / sp.Integer(2) for x in states} | fixed
    return Problem(
        name=table.get("name", ""),
        source=table.get("source", ""),
        plant=Plant(states, inputs, _parameter_set(names, bounds), dynamics, tuple(guards), near),
        constants=names.constants,
        fixed=fixed,
        region=region,
        limits=by_symbol("input_limits", "inputs", names.interval),
        reference=by_symbol("reference", "dynamics", lambda text: names.expression(text, "time")),
        simulation=_simulation(names),
        synthesis=_synthesis(names),
        adaptation=table.get("adaptation", {}),
        table=table,
    )


def synthesis_for(problem: Problem, given: Mapping[str, Any]) -> dict[str, Any]:
    """The problem's `[synthesis]` table under `given`, which is read as if it were in the file."""
    try:
        table = canonical({**problem.table, "synthesis": given}, problem.scope)
        return {**problem.synthesis, **_synthesis(Names(table))}
    except InputError as error:
        raise InputError(str(error).removeprefix("[synthesis] ")) from None


def _parameter_set(names: Names, bounds: Mapping[sp.Symbol, Range]) -> ParameterSet:
    texts = names.table.get("parameter_set", {}).get("inequalities", [])
    with at("parameter_set", "inequalities"):
        within(len(texts), MAX_INEQUALITIES, "their number")
        inequalities = tuple(g for text in texts for g in slacks(text, names))
        Theta = ParameterSet(tuple(bounds), tuple(bounds.values()), inequalities)
        _ = Theta.centre  # This refuses an empty Θ, of which any claim would be true.
    return Theta


def _require_inside(fixed: Mapping[sp.Symbol, sp.Expr], region: Mapping[sp.Symbol, Range]) -> None:
    for state, (low, high) in region.items():
        rest = fixed.get(state, state)
        if rest.is_number and not sign(rest - low) == sign(high - rest) == 1:
            with at("region", state.name):
                raise InputError(
                    f"`{state}` rests at {float(rest):g}, which is not strictly inside this "
                    "interval. Widen it, or say in [equilibrium] where the plant should rest."
                )


def _simulation(names: Names) -> dict[str, Any]:
    given, result = names.table.get("simulation", {}), dict[str, Any]()
    for key, role in (("start", "dynamics"), ("truth", "parameters"), ("estimate", "parameters")):
        if key in given:
            result[key] = names.entries(("simulation", key), role, lambda x: float(names.number(x)))
    if "duration" in given:
        with at("simulation", "duration"):
            result["duration"] = float(names.number(given["duration"]))
            if result["duration"] <= 0:
                raise InputError("a run must last some time. Give a positive duration.")
    return result


def _synthesis(names: Names) -> dict[str, Any]:
    """The table with its numbers evaluated. Their ranges are the search's to judge."""
    result = dict(names.table.get("synthesis", {}))
    for key in ("decay", "time_limit"):
        if key in result:
            with at("synthesis", key):
                result[key] = names.number(result[key])
    if "V" in result:
        with at("synthesis", "V"):
            result["V"] = str(result["V"])
            names.expression(result["V"], "dynamics", "parameters", "time")
    return result
