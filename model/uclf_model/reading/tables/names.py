"""Names and operators as people type them, put into the one spelling that the checker reads."""

from collections.abc import Mapping
from typing import Any

from uclf_checker.algebra.syntax import TOKEN
from uclf_checker.errors import InputError
from uclf_checker.problem import ROLES, at, names_in
from uclf_model.reading.limits import within
from uclf_model.reading.spelling import folded, is_name, nearest, quoted, respelled

Place = tuple[str, ...]

# The tables whose keys are declared elsewhere, each with the table that declares them.
KEYS: dict[Place, str] = {
    ("region",): "dynamics",
    ("input_limits",): "inputs",
    ("reference",): "dynamics",
    ("specification", "starts"): "dynamics",
    ("specification", "state_cost"): "dynamics",
    ("specification", "input_cost"): "inputs",
    ("specification", "noise"): "dynamics",
    ("simulation", "start"): "dynamics",
    ("simulation", "truth"): "parameters",
    ("simulation", "estimate"): "parameters",
}
_NO_EXPRESSIONS = {("name",), ("source",), ("inputs",), ("adaptation",)}


def roles_of(table: Mapping[str, Any]) -> dict[str, str]:
    """The table that declares each name. Two names that a reader would confuse are refused."""
    roles: dict[str, str] = {}
    alike: dict[str, str] = {}
    for role, (noun, most) in ROLES.items():
        with at(role):
            within(len(table.get(role, ())), most, "the number of entries")
        for key in table.get(role, ()):
            for name in names_in(key) if role == "dynamics" else [key]:
                with at(role, key, label=False):
                    _require_name(name, noun)
                    if (twin := alike.setdefault(folded(name), name)) != name:
                        raise InputError(
                            f"`{name}` is declared twice, once as `{twin}`. Rename one."
                        )
                roles.setdefault(name, role)
    return roles


def normalised(table: Mapping[str, Any], roles: Mapping[str, str]) -> dict[str, Any]:
    """The table with plain operators, and with each name spelled as it is declared."""
    sensors = dict.fromkeys(table.get("measurements", ()), "measurements")

    def declared(key: str, place: Place) -> str:
        if place == ("equilibrium",):
            return _meant_by(key, ("dynamics", "definitions"), roles, "a state or a definition")
        if place == ("specification", "noise") and sensors:
            return _meant_by(key, ("measurements",), sensors, "a measurement")
        if place == ("measurements",):
            _require_name(key, "a measurement")
        if role := KEYS.get(place):
            return _meant_by(key, (role,), roles, ROLES[role][0])
        return key

    def plain(value: Any, place: Place) -> Any:
        if place in _NO_EXPRESSIONS or not isinstance(value, str | list | Mapping):
            return value
        if isinstance(value, str):
            return respelled(value, roles)
        if isinstance(value, list):
            return [plain(entry, place) for entry in value]
        result = {}
        for key, entry in value.items():
            with at(*place, key):
                if (name := declared(key, place)) in result:
                    raise InputError(f"`{name}` is given twice, in two spellings. Keep one.")
            result[name] = plain(entry, (*place, key))
        return result

    return dict(plain(table, ()))


def circle_through(name: str, definitions: Mapping[str, Any]) -> list[str] | None:
    """Definitions that each use the next, from `name` back to `name`, if there are such."""
    paths, seen = [[name]], set()
    for path in paths:
        for used in TOKEN.findall(str(definitions[path[-1]])):
            if used == name:
                return [*path, name]
            if used in definitions and used not in seen:
                seen.add(used)
                paths.append([*path, used])
    return None


def _require_name(name: str, noun: str) -> None:
    if not is_name(name):
        raise InputError(
            f"{quoted(name)} cannot name {noun}. A name is a letter and then letters, digits and "
            "underscores."
        )


def _meant_by(key: str, allowed: tuple[str, ...], roles: Mapping[str, str], noun: str) -> str:
    if roles.get(key) in allowed:
        return key
    names = [name for name in roles if roles[name] in allowed]
    alike = [name for name in roles if folded(name).lower() == folded(key).lower()]
    if len(alike) == 1 and alike[0] in names:
        return alike[0]
    mend = f"The nearest is `{nearest(key, names, 0)}`." if names else "The problem has none."
    raise InputError(f"{quoted(key)} is not {noun}. {mend}")
