"""From a problem's table, as plain JSON data in one strict spelling, to its `Statement`."""

import itertools
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from uclf_checker.algebra import arithmetic
from uclf_checker.algebra.arithmetic import Value, entries, limit, matrix, rows_of, shape
from uclf_checker.algebra.bounds import enclose, sign_on
from uclf_checker.algebra.concavity import hessian
from uclf_checker.algebra.concavity import is_concave_quadratic as is_concave_quadratic
from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import TIME, ZERO, Expr, symbol
from uclf_checker.algebra.guards import Guard
from uclf_checker.algebra.identity import is_zero
from uclf_checker.algebra.syntax import NAME, TOKEN, Parser, quoted, scalar
from uclf_checker.errors import InputError
from uclf_checker.places import at as at
from uclf_checker.statement import Range, Statement

T = TypeVar("T")

# The tables that declare names: what such a name is, and how many there may be.
ROLES = {
    "dynamics": ("a state", 64),
    "inputs": ("an input", 32),
    "parameters": ("a parameter", 32),
    "disturbances": ("a disturbance", 32),
    "setpoints": ("a set point", 32),
    "constants": ("a constant", 1000),
    "definitions": ("a definition", 1000),
}
TABLES = {*ROLES, "parameter_set", "equilibrium", "region", "input_limits", "reference"}
TABLES |= {"measurements", "specification", "name", "source"}
TABLES |= {"simulation", "synthesis", "adaptation"}
# The keys of the tables that bear on a claim and whose keys are not the user's own names.
KEYS = {
    "parameter_set": ("inequalities",),
    "specification": (
        *("starts", "constraints", "state_cost", "input_cost", "settling_time"),
        *("sample_period", "delay", "peak_sensitivity", "noise"),
    ),
}
VARIABLES = ("dynamics", "inputs", "parameters", "disturbances", "setpoints", "time")
MAX_INEQUALITIES = MAX_MEASUREMENTS = 64
USE_A_NUMBER = "Use a number or a constant."


def read_statement(table: Mapping[str, Any]) -> Statement:
    if not (isinstance(table, Mapping) and table.get("dynamics") and set(table) <= TABLES):
        raise InputError("a problem needs [dynamics], and may hold only the documented tables.")
    reader = Reader(table)
    for part, known in KEYS.items():
        for key in (key for key in reader.part(dict, part) if key not in known):
            with at(part, str(key)):
                raise InputError(f"this key is unknown. The keys are {', '.join(known)}.")
    each, interval = reader.each, reader.interval
    dynamics = reader.dynamics()
    cuts = reader.inequalities(reader.cuts, "parameter_set", "inequalities")
    fixed, targets = reader.equilibrium()
    origin = {} if targets else dict.fromkeys(dynamics, ZERO)
    inputs = tuple(reader.part(list, "inputs"))
    # An empty [equilibrium] means the origin too, unless the plant plainly cannot rest there.
    at_origin = (F.substitute(origin) for F in dynamics.values())
    if table.get("equilibrium") == {} and not all(F.has(*inputs) or is_zero(F) for F in at_origin):
        origin = {}
    fields: dict[str, Any] = {
        **{
            role: each(role, interval, role) for role in ("parameters", "disturbances", "setpoints")
        },
        "cuts": cuts,
        "fixed": fixed or origin,
        "targets": targets,
        "solved": reader.solved,
        "region": each("dynamics", interval, "region"),
        "limits": each("inputs", interval, "input_limits"),
        "reference": each("dynamics", partial(reader.scalar, roles=("time",)), "reference"),
        "starts": each("dynamics", partial(interval, wide=False), "specification", "starts"),
        "constraints": reader.inequalities(reader.slacks, "specification", "constraints"),
        "state_cost": each("dynamics", reader.weight, "specification", "state_cost"),
        "input_cost": each("inputs", reader.weight, "specification", "input_cost"),
        "measurements": reader.measurements(),
    }
    sensed = fields["measurements"] or dynamics
    for name in (x for x in reader.part(dict, "specification", "noise") if x not in sensed):
        with at("specification", "noise", name):
            raise InputError(f"{quoted(name)} is not measured.")
    guards = tuple(dict.fromkeys(reader.guards))
    return Statement(table, reader.scope, dynamics, inputs, guards=guards, **fields)


def names_in(key: str) -> list[str]:
    """A key of [dynamics] may name several states, as in "w1, w2"."""
    return [name.strip() for name in key.split(",")]


class Reader:
    """Each declared name has one role, which is named after the table that declares it."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.table, self.steps = table, arithmetic.Arithmetic()
        self.roles = {TIME: "time"}
        self.solved: dict[tuple[str, ...], arithmetic.Solved] = {}
        for role, (_, most) in ROLES.items():
            keys = self.part(list if role == "inputs" else dict, role)
            names = [(k, n) for k in keys for n in (names_in(k) if role == "dynamics" else [k])]
            with at(role):
                limit(len(names), most, "the number of entries")
            for key, name in names:
                with at(role, str(key), label=False):
                    self._declare(name, role)
        free = (name for name, role in self.roles.items() if role in VARIABLES[:-1])
        self.scope: dict[str, Value] = {name: symbol(name) for name in free}
        # A definition's guards count wherever it is used, and only there.
        self.inherited: dict[str, list[Guard]] = {}
        for role in ("constants", "definitions"):
            for name, typed in self.part(dict, role).items():
                self.guards: list[Guard] = []
                with at(role, name), self.steps.as_graph():
                    known = role == "constants"
                    self.scope[name] = self.scalar(typed) if known else self.value(typed, VARIABLES)
                self.inherited[name] = list(dict.fromkeys(self.guards))
        self.guards = []

    def part(self, kind: type, *place: str) -> Any:
        outer = self.part(dict, *place[:-1]) if place[1:] else self.table
        if not isinstance(found := outer.get(place[-1], kind()), kind):
            raise InputError(
                f"`{'.'.join(place)}` must be a {'table' if kind is dict else 'list'}."
            )
        return found

    def each(self, role: str, read: Callable[[Any], T], *place: str) -> dict[str, T]:
        """The table at `place`, whose keys are names of `role`, in the declared order."""
        found = {}
        for name, typed in self.part(dict, *place).items():
            with at(*place, name):
                if self.roles.get(name) != role:
                    raise InputError(f"{quoted(name)} is not {ROLES[role][0]}.")
                found[name] = read(typed)
        return {name: found[name] for name in self.roles if name in found}

    def value(self, typed: Any, roles: tuple[str, ...], mend: str = USE_A_NUMBER) -> Value:
        """An expression, or a list of them or of rows, in the variables of `roles`."""
        if isinstance(typed, list):
            rows = typed if all(isinstance(row, list) for row in typed) else [[e] for e in typed]
            return matrix([[self._entry(entry, roles, mend) for entry in row] for row in rows])
        if type(typed) not in (str, int):
            raise InputError("expected a whole number, or an expression in quotes.")
        found: list[Guard] = []
        for name in dict.fromkeys(TOKEN.findall(str(typed))):
            if name in self.roles and name not in (TIME, *self.scope):
                raise InputError(f"`{name}` is used before it is defined. Move it further up.")
            found += self.inherited.get(name, [])
        value = Parser(str(typed), self.scope, found, self.steps).whole()
        used = [*entries(value), *(guard.argument for guard in found)]
        for name in sorted(frozenset[str]().union(*(part.variables for part in used))):
            if name == TIME and "time" not in roles:
                raise InputError("this may not depend on the time `t`. Leave it out.")
            if self.roles[name] not in roles:
                raise InputError(
                    f"`{name}` is {ROLES[self.roles[name]][0]}, and this may not depend on one. "
                    f"{mend}"
                )
        self.guards += found
        return value

    def scalar(self, typed: Any, roles: tuple[str, ...] = (), mend: str = USE_A_NUMBER) -> Expr:
        return self.steps.writable(self._entry(typed, roles, mend))

    def _entry(self, typed: Any, roles: tuple[str, ...], mend: str) -> Expr:
        if isinstance(typed, list):
            raise InputError("expected a number or an expression in quotes, not a list.")
        value = scalar(self.value(typed, roles, mend), typed)
        if not value.variables and enclose(value) is None:
            raise InputError(f"{quoted(typed)} is past the limits of size. Check it for a slip.")
        return value

    def dynamics(self) -> dict[str, Expr]:
        rows, terms = dict[str, Expr](), 0
        for key, typed in self.table["dynamics"].items():
            with at("dynamics", key):
                value, names = self.value(typed, VARIABLES), names_in(key)
                if not len(names) == len(rows_of(value)) == len(entries(value)):
                    wanted = shape(matrix([[ZERO]] * len(names)))
                    raise InputError(
                        f"this key takes {wanted}, not {shape(value)}. Name one state for each "
                        'entry, as in "w1, w2" = "solve(M, forces)".'
                    )
                rows |= zip(names, entries(value), strict=True)
                if system := self.steps.solved.get(value):
                    self.solved[tuple(names)] = system
                if not (system and system.vast):
                    terms += sum(
                        self.steps.size(self.steps.writable(F)).terms for F in entries(value)
                    )
                what = "the number of terms in the equations, once multiplied out,"
                limit(terms, arithmetic.MAX_TERMS, what)
        return rows

    def equilibrium(self) -> tuple[dict[str, Expr], dict[str, tuple[Expr, Expr]]]:
        """The rest values of states, and of definitions, each beside its own formula."""
        fixed, targets, unknowns = {}, {}, ("parameters", "setpoints")
        for name, typed in self.part(dict, "equilibrium").items():
            with at("equilibrium", name):
                if self.roles.get(name) == "dynamics":
                    fixed[name] = self.scalar(typed, unknowns)
                elif self.roles.get(name) == "definitions":
                    mend = "A target is a formula in states, parameters and set points."
                    targets[name] = self.output(name, unknowns, mend), self.scalar(typed, unknowns)
                else:
                    raise InputError(f"{quoted(name)} is neither a state nor a definition.")
        return {name: fixed[name] for name in self.roles if name in fixed}, targets

    def measurements(self) -> dict[str, Expr]:
        found, given = {}, self.part(dict, "measurements")
        with at("measurements"):
            limit(len(given), MAX_MEASUREMENTS, "the number of entries")
            if "measurements" in self.table and not given:
                raise InputError("the table is empty. Remove it if every state is measured.")
        for name, typed in given.items():
            with at("measurements", name):
                _require_name(name, "a measurement")
                if (role := self.roles.get(name)) in VARIABLES[1:-1]:
                    raise InputError(f"`{name}` already names {ROLES[role][0]}. Rename one.")
                mend = (
                    "A measurement is a formula in states and constants: make the sensor's "
                    "reading a state, with a short lag of its own."
                )
                found[name] = self.output(typed, (), mend)
        return found

    def output(self, typed: Any, others: tuple[str, ...], mend: str) -> Expr:
        """A scalar that depends on the states, and perhaps on the variables of `others`."""
        value = self.scalar(typed, ("dynamics", *others), mend)
        if not any(self.roles[name] == "dynamics" for name in value.variables):
            raise InputError(f"{quoted(typed)} does not depend on any state. Check it for a slip.")
        return value

    def interval(self, ends: Any, wide: bool = True) -> Range:
        if not isinstance(ends, list) or len(ends) != 2:
            raise InputError("expected an interval [low, high].")
        low, high = map(self.scalar, ends)
        if (side := sign_on(high - low)) < 0:
            mend = quoted(f"[{ends[1]}, {ends[0]}]")[1:-1]
            raise InputError(f"the interval is reversed. Put the low end first: {mend}.")
        if not side and (wide or not is_zero(high - low)):
            raise InputError(
                "the interval is a single point. Widen it; a known number belongs in [constants]."
            )
        return low, high

    def weight(self, typed: Any) -> Expr:
        if sign_on(weight := self.scalar(typed)) < 1 and weight is not ZERO:
            raise InputError("a weight cannot be negative. Give a positive number.")
        return weight

    def inequalities(self, read: Callable[[Any], list[Expr]], *place: str) -> tuple[Expr, ...]:
        with at(*place):
            limit(len(texts := self.part(list, *place)), MAX_INEQUALITIES, "their number")
            return tuple(g for text in texts for g in read(text))

    def slacks(
        self, text: Any, roles: tuple[str, ...] = (*VARIABLES[:3], "setpoints")
    ) -> list[Expr]:
        """A g with g ≥ 0 for each relation in `text`, such as "0 <= a + b <= 1"."""
        parts = re.split("(<=|>=)", str(text))
        if len(parts) not in (3, 5) or any(re.search("[<>=]", side) for side in parts[::2]):
            raise InputError(
                f'{quoted(text)} must compare with <= or >=, as in "a^2 + b^2 <= 1". The set '
                "includes its boundary; if one name fixes another, substitute it instead."
            )
        pairs = itertools.pairwise(self.scalar(side, roles) for side in parts[::2])
        return [a - b if r == ">=" else b - a for r, (a, b) in zip(parts[1::2], pairs, strict=True)]

    def cuts(self, text: Any) -> list[Expr]:
        """Slacks that leave Θ convex, as the projection of the estimates needs."""
        before = len(self.guards)
        cuts = list(map(expand, self.slacks(text, ("parameters",))))
        if not all(g.variables for g in cuts):
            raise InputError(f"{quoted(text)} does not depend on a parameter. Remove it.")
        if self.guards[before:] or any(hessian(g) is None for g in cuts):
            raise InputError(
                f"{quoted(text)} is neither linear nor quadratic in the parameters. Enclose the "
                "set with half-spaces and ellipsoids."
            )
        if not all(map(is_concave_quadratic, cuts)):
            raise InputError(
                f"{quoted(text)} does not bound a convex set, which projection needs. Check its "
                "direction, or enclose the set with half-spaces and ellipsoids."
            )
        return cuts

    def _declare(self, name: Any, role: str) -> None:
        _require_name(name, ROLES[role][0])
        if name in self.roles:
            first, second = ROLES[self.roles[name]][0], ROLES[role][0]
            raise InputError(f"`{name}` is declared twice, as {first} and as {second}. Rename one.")
        self.roles[name] = role


def _require_name(name: Any, noun: str) -> None:
    if not (isinstance(name, str) and re.fullmatch(NAME, name) and len(name) <= 60):
        raise InputError(
            f"{quoted(name)} cannot name {noun}. A name is a letter and then up to 59 letters, "
            "digits and underscores."
        )
