"""From a problem file, or the same data as a dictionary, to a `Problem`.

The table's shapes are checked and its spelling made plain. The checker then reads it, and the
`Problem` is that reading in sympy, with the settings on which no proof depends.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import sympy as sp

from uclf_checker.algebra.arithmetic import entries
from uclf_checker.algebra.bounds import sign_on
from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.syntax import Unexpected
from uclf_checker.errors import InputError
from uclf_checker.places import Located, at
from uclf_checker.problem import Reader, names_in, read_statement
from uclf_checker.statement import Statement
from uclf_model.matching import operating_point
from uclf_model.opaque import as_opaque
from uclf_model.parameter_set import ParameterSet
from uclf_model.plant import Plant
from uclf_model.problem import Problem, Specification
from uclf_model.reading import slips
from uclf_model.reading.expressions import Guard, symbolic, symbolic_guard
from uclf_model.reading.files import PathLike, read_text
from uclf_model.reading.limits import MAX_PROBLEM_BYTES, require_moderate, require_tame
from uclf_model.reading.rewrites import delayed, refuse_algebraic
from uclf_model.reading.spelling import printable
from uclf_model.reading.tables.consistency import place_of, require_consistent
from uclf_model.reading.tables.layout import canonical
from uclf_model.reading.tables.names import KEYS, circle_through, normalised, roles_of
from uclf_model.reading.tables.toml_text import line_of, load_toml
from uclf_model.symbols import Range, declared

T = TypeVar("T")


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
    refuse_algebraic(draft)
    # How a sympy expression must be spelled depends on the declared names, known only now.
    typed = canonical(table, roles := roles_of(draft))
    plain = normalised(typed, roles)
    with _advising(plain):
        problem = _problem(read_statement(plain), typed)
    require_consistent(problem.statement)
    return problem


def synthesis_for(problem: Problem, given: Mapping[str, Any]) -> dict[str, Any]:
    """The problem's `[synthesis]` table under `given`, which is read as if it were in the file."""
    roles = roles_of(problem.table)
    try:
        own = normalised(canonical({"synthesis": given}, roles), roles)
        with _advising(table := {**problem.statement.table, **own}):
            return {**problem.synthesis, **_synthesis(Reader(table))}
    except InputError as error:
        raise InputError(str(error).removeprefix("[synthesis] ")) from None


@contextmanager
def _advising(table: Mapping[str, Any]) -> Iterator[None]:
    """Add the likely cause and the mend to the checker's bare errors."""
    try:
        yield
    except Located as error:
        kind, *keys = error.place
        with at(*error.place):
            if isinstance(error.__cause__, Unexpected):
                raise _unexpected(error.__cause__, roles_of(table)) from None
            if "`sat` takes" in (cause := str(error.__cause__)):
                raise InputError(f"{cause} For two ends, write clip(x, low, high).") from None
            defining = kind in ("constants", "definitions") and keys
            if defining and (circle := circle_through(keys[0], table[kind])):
                way = f" ({' → '.join(circle)})" * (len(circle) > 2)
                raise InputError(
                    f"`{keys[0]}` uses itself{way}. Write it out; a quantity that obeys a "
                    "differential equation is a state, and belongs in [dynamics]."
                ) from None
        raise


def _unexpected(error: Unexpected, roles: Mapping[str, str]) -> InputError:
    name = error.before
    late = rf"(?<!\w){re.escape(name)}\s*\(\s*t\s*(?:-([^()]{{1,40}}))?\)"
    signal = roles.get(name) in ("dynamics", "inputs", "disturbances", "definitions")
    if signal and error.token == "(" and (found := re.search(late, error.text)):
        if found[1]:
            return delayed(name, printable(found[1]).strip(), roles[name] == "inputs")
        return InputError(f"`{name}` is a function of time already. Write `{name}`, with no `(t)`.")
    return slips.explained(error, roles)


def _problem(statement: Statement, typed: Mapping[str, Any]) -> Problem:
    def each(
        values: Mapping[str, Any], view: Callable[[Any], T], *place: str
    ) -> dict[sp.Symbol, T]:
        result = {}
        for name, value in values.items():
            with at(*place, keys.get(name, name) if place == ("dynamics",) else name):
                result[declared(name)] = view(value)
        return result

    table, reader = statement.table, Reader(statement.table)
    keys = {state: key for key in table["dynamics"] for state in names_in(key)}
    constants = each(
        {k: statement.scope[k] for k in table.get("constants", ())}, _view, "constants"
    )
    for name in table.get("definitions", ()):
        with at("definitions", name):
            for entry in entries(statement.scope[name]):
                require_tame(entry)
    bounds = each(statement.parameters, _range, "parameters")
    dynamics = each(statement.dynamics, _opaque if statement.is_vast else _view, "dynamics")
    fixed = each(statement.fixed, _view, "equilibrium")
    region = each(statement.region, _range, "region")
    with at("parameter_set", "inequalities"):
        Theta = ParameterSet(
            tuple(bounds), tuple(bounds.values()), tuple(map(_view, statement.cuts))
        )
        _ = Theta.centre  # This refuses an empty Θ, of which any claim would be true.
    plant = Plant(
        states=tuple(dynamics),
        inputs=tuple(map(declared, statement.inputs)),
        Theta=Theta,
        dynamics=tuple(dynamics.values()),
        guards=tuple(_guards(statement)),
        near=each(operating_point(statement), symbolic, "region"),
        disturbances=each(statement.disturbances, _range, "disturbances"),
        setpoints=each(statement.setpoints, _range, "setpoints"),
    )
    with at("specification", "constraints"):
        constraints = tuple(map(_view, statement.constraints))
    for name, pair in statement.targets.items():
        with at("equilibrium", name):
            _range(pair)
    measurements = each(statement.measurements, _view, "measurements")
    specification = Specification(
        starts=each(statement.starts, _range, "specification", "starts"),
        state_cost=each(statement.state_cost, _view, "specification", "state_cost"),
        input_cost=each(statement.input_cost, _view, "specification", "input_cost"),
        settling_time=_duration(reader, "specification", "settling_time"),
        sample_period=_duration(reader, "specification", "sample_period"),
        constraints=constraints,
        noise=each(_noise(statement), lambda x: _size(reader, x, True), "specification", "noise"),
        delay=_duration(reader, "specification", "delay", zero=True),
        peak_sensitivity=_peak_sensitivity(reader),
    )
    return Problem(
        name=table.get("name", ""),
        source=table.get("source", ""),
        plant=plant,
        constants={symbol.name: value for symbol, value in constants.items()},
        fixed=fixed,
        region=region,
        limits=each(statement.limits, _range, "input_limits"),
        reference=each(statement.reference, _view, "reference"),
        simulation=_simulation(reader),
        synthesis=_synthesis(reader),
        adaptation=table.get("adaptation", {}),
        table=typed,
        specification=specification,
        measurements={symbol.name: value for symbol, value in measurements.items()},
        statement=statement,
    )


def _view(expression: Expr) -> sp.Expr:
    require_moderate(expression)
    return symbolic(expression)


def _opaque(expression: Expr) -> sp.Expr:
    if expression.size < 100:
        return _view(expression)
    require_moderate(expression)
    return as_opaque(expression, symbolic)


def _range(ends: tuple[Expr, Expr]) -> Range:
    return _view(ends[0]), _view(ends[1])


def _guards(statement: Statement) -> Iterator[Guard]:
    for guard in statement.guards:
        try:
            yield symbolic_guard(guard)
        except InputError:
            with at(*place_of(statement, str(guard.term))):
                raise


def _size(reader: Reader, typed: Any, zero: bool = False) -> float:
    if (side := sign_on(value := reader.scalar(typed))) < 0 or not (side or zero):
        raise InputError(
            f"this cannot be {'negative' if side else 'zero'}. Give a positive number."
        )
    return float(_view(value))


def _noise(statement: Statement) -> dict[str, Any]:
    """The noise as typed, in the order in which the controller is given its values."""
    given = statement.table.get("specification", {}).get("noise", {})
    return {x: given[x] for x in statement.measurements or statement.states if x in given}


def _peak_sensitivity(reader: Reader) -> float | None:
    given = reader.part(dict, "specification")
    if "peak_sensitivity" not in given:
        return None
    with at("specification", "peak_sensitivity"):
        if sign_on((peak := reader.scalar(given["peak_sensitivity"])) - 1) < 1:
            raise InputError(
                "this must be above 1, as no real loop's is lower. Give a ratio, not decibels: "
                "1.3 is cautious, and 2 is the default."
            )
        return float(_view(peak))


def _duration(reader: Reader, table: str, key: str, zero: bool = False) -> float | None:
    given = reader.part(dict, table)
    with at(table, key):
        return _size(reader, given[key], zero) if key in given else None


def _simulation(reader: Reader) -> dict[str, Any]:
    result: dict[str, Any] = {
        place[1]: reader.each(role, lambda x: float(_view(reader.scalar(x))), *place)
        for place, role in KEYS.items()
        if place[0] == "simulation" and place[1] in reader.part(dict, "simulation")
    }
    if duration := _duration(reader, "simulation", "duration"):
        result["duration"] = duration
    return result


def _synthesis(reader: Reader) -> dict[str, Any]:
    """The table with its numbers evaluated. Their ranges are the search's to judge."""
    result = dict(reader.part(dict, "synthesis"))
    for key in ("decay", "time_limit", "effort"):
        if key in result:
            with at("synthesis", key):
                result[key] = _view(reader.scalar(result[key]))
    if "V" in result:
        with at("synthesis", "V"):
            result["V"] = str(result["V"])
            _view(reader.scalar(result["V"], ("dynamics", "parameters", "setpoints", "time")))
    return result
