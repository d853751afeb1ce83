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
    ("equilibrium",): "dynamics",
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
                    if not is_name(name):
                        raise InputError(
                            f"{quoted(name)} cannot name {noun}. A name is a letter and then "
                            "letters, digits and underscores."
                        )
                    if (twin := alike.setdefault(folded(name), name)) != name:
                        raise InputError(
                            f"`{name}` is declared twice, once as `{twin}`. Rename one."
                        )
                roles.setdefault(name, role)
    return roles


def normalised(value: Any, roles: Mapping[str, str], place: Place = ()) -> Any:
    """The table with plain operators, and with each name spelled as it is declared."""
    if place in _NO_EXPRESSIONS or not isinstance(value, str | list | dict):
        return value
    if isinstance(value, str):
        return respelled(value, roles)
    if isinstance(value, list):
        return [normalised(entry, roles, place) for entry in value]
    result = {}
    for key, entry in value.items():
        with at(*place, key):
            name = _meant_by(key, KEYS[place], roles) if place in KEYS else key
            if name in result:
                raise InputError(f"`{name}` is given twice, in two spellings. Keep one.")
        result[name] = normalised(entry, roles, (*place, key))
    return result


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


def _meant_by(key: str, role: str, roles: Mapping[str, str]) -> str:
    if roles.get(key) == role:
        return key
    names = [name for name in roles if roles[name] == role]
    alike = [name for name in roles if folded(name).lower() == folded(key).lower()]
    if len(alike) == 1 and alike[0] in names:
        return alike[0]
    mend = f"The nearest is `{nearest(key, names, 0)}`." if names else "The problem has none."
    raise InputError(f"{quoted(key)} is not {ROLES[role][0]}. {mend}")
