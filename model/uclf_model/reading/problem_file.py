"""From a problem file, or the same data as a dictionary, to a `Problem`."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import sympy as sp

from uclf_model.errors import InputError
from uclf_model.parameter_set import ParameterSet
from uclf_model.plant import Plant
from uclf_model.problem import Problem
from uclf_model.reading.expressions import Guard, parse
from uclf_model.reading.files import PathLike, read_text
from uclf_model.symbols import TIME, Range, declared, is_zero


def read_problem(path: PathLike) -> Problem:
    try:
        # Keeping a decimal as text keeps it exact.
        return problem_from_table(tomllib.loads(read_text(path), parse_float=str))
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: {error}") from None


def problem_from_table(table: Mapping[str, Any]) -> Problem:
    constants: dict[str, sp.Expr] = {}
    for name, value in table.get("constants", {}).items():
        constants[name] = parse(str(value), constants)

    def ranges(key: str) -> dict[sp.Symbol, Range]:
        return {
            declared(name): (parse(str(low), constants), parse(str(high), constants))
            for name, (low, high) in table.get(key, {}).items()
        }

    bounds, region = ranges("parameters"), ranges("region")
    states = tuple(map(declared, table["dynamics"]))
    inputs = tuple(map(declared, table.get("inputs", [])))
    known = constants | {p.name: p for p in bounds}
    scope = {"t": TIME} | known | {s.name: s for s in states + inputs}
    guards: list[Guard] = []
    dynamics = tuple(parse(str(text), scope, guards) for text in table["dynamics"].values())
    for state, row in zip(states, dynamics, strict=True):
        for group in (inputs, tuple(bounds)):
            for a in group:
                if not all(is_zero(row.diff(a, b)) for b in group):
                    raise InputError(f"the equation of {state} is not affine in `{a}`")
    inequalities = []
    for text in table.get("parameter_set", {}).get("inequalities", []):
        left, relation, right = re.split("(<=|>=)", text)
        slack = sp.expand(parse(left, known) - parse(right, known))
        inequalities.append(slack if relation == ">=" else -slack)
    fixed = {declared(k): parse(str(v), known) for k, v in table.get("equilibrium", {}).items()}
    fixed = fixed or dict.fromkeys(states, sp.S.Zero)
    near = {s: sum(region.get(s, (0, 0))) / sp.Integer(2) for s in states} | fixed
    Theta = ParameterSet(tuple(bounds), tuple(bounds.values()), tuple(inequalities))
    simulation = {
        key: {k: float(parse(str(v), constants)) for k, v in value.items()}
        if isinstance(value, dict)
        else float(parse(str(value), constants))
        for key, value in table.get("simulation", {}).items()
    }
    return Problem(
        name=table.get("name", ""),
        source=table.get("source", ""),
        plant=Plant(states, inputs, Theta, dynamics, tuple(guards), near),
        constants=constants,
        fixed=fixed,
        region=region,
        limits=ranges("input_limits"),
        reference={
            declared(k): parse(str(v), {"t": TIME} | constants)
            for k, v in table.get("reference", {}).items()
        },
        simulation=simulation,
        synthesis=table.get("synthesis", {}),
        adaptation=table.get("adaptation", {}),
        table=table,
    )
