"""What the user says of a model: which of its numbers are unknown, and where it should rest."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from uclf.sources.robots.naming import identifier
from uclf.sources.robots.tree import Tree
from uclf_checker.errors import InputError
from uclf_model.reading.expressions import parse
from uclf_model.reading.spelling import nearest, quoted

# The kind of element that has each quantity.
OWNERS = {"mass": "body", "gear": "actuator"}
OWNERS |= dict.fromkeys(("damping", "armature", "stiffness", "frictionloss"), "joint")


class Value(NamedTuple):
    """A number as the user typed it, such as `pi/2`, and its size."""

    text: str
    size: float


def unknowns_of(tree: Tree, given: Any) -> dict[tuple[str, int], list[Value]]:
    """The interval of each quantity, by its kind and the index of its element."""
    names = {
        "body": [body.name for body in tree.bodies],
        "joint": [joint.name for joint in tree.joints],
        "actuator": [actuator.name for actuator in tree.actuators],
    }
    found: dict[tuple[str, int], list[Value]] = {}
    for key, ends in _entries(given, "unknown", "hand.mass=0.2:2.2"):
        name, _, quantity = key.rpartition(".")
        if quantity not in OWNERS or not name:
            kinds = ", ".join(f"{owner.upper()}.{kind}" for kind, owner in OWNERS.items())
            raise InputError(f"{quoted(key)} cannot be unknown. What can is {kinds}.")
        index = _index(name, names[OWNERS[quantity]], OWNERS[quantity])
        if len(ends) != 2:
            raise InputError(f"{quoted(key)} needs an interval, LOW:HIGH.")
        if quantity != "gear" and ends[0].size < 0:
            raise InputError(f"{quoted(key)} cannot be negative. Raise its low end.")
        if quantity == "mass" and tree.bodies[index].joint is None:
            raise InputError(f"the body {quoted(name)} never moves, so its mass has no effect.")
        if found.setdefault((quantity, index), ends) is not ends:
            raise InputError(f"{quoted(key)} is given twice. Keep one.")
    return found


def rests_of(tree: Tree, given: Any) -> dict[int, list[Value]]:
    """The position, or the two ends of a set point, by the index of the joint."""
    found: dict[int, list[Value]] = {}
    for name, ends in _entries(given, "rest", "shoulder=0.3"):
        index = _index(name, [joint.name for joint in tree.joints], "joint")
        limits = tree.joints[index].limits
        if limits and not limits[0] < ends[0].size <= ends[-1].size < limits[1]:
            unit = "metres" if tree.joints[index].slides else "radians"
            raise InputError(
                f"{quoted(name)} must rest strictly inside its range, which is {limits[0]:.6g} to "
                f"{limits[1]:.6g} {unit}."
            )
        if found.setdefault(index, ends) is not ends:
            raise InputError(f"the rest of {quoted(name)} is given twice. Keep one.")
    return found


def _entries(given: Any, option: str, example: str) -> Iterable[tuple[str, list[Value]]]:
    """From a table, or from texts as the command takes them."""
    if not isinstance(given, Mapping | list | tuple):
        given = [] if given is None else [given]
    pairs = given.items() if isinstance(given, Mapping) else (_split(text) for text in given)
    for key, value in pairs:
        ends = value.split(":") if isinstance(value, str) else value
        ends = list(ends) if isinstance(ends, Iterable) else [ends]
        if not key or len(ends) not in (1, 2):
            raise InputError(f"{option} {quoted(key or value)} is not of the form {example}.")
        try:
            values = [Value(str(end).strip(), float(parse(str(end), {}))) for end in ends]
        except InputError as error:
            cause = str(error).partition(" Add it to")[0]
            raise InputError(f"{option} {quoted(key)} takes numbers: {cause}") from None
        if values[1:] and values[0].size >= values[1].size:
            raise InputError(f"{option} {quoted(key)} needs its low end first, below the high one.")
        yield str(key).strip(), values


def _split(text: object) -> tuple[str, str]:
    key, _, value = str(text).rpartition("=")
    return key, value


def _index(name: str, names: Sequence[str], kind: str) -> int:
    """An element goes by its name in the model, or by that in the problem file."""
    for spellings in (names, [identifier(own) for own in names]):
        if name in spellings:
            return spellings.index(name)
    mend = f"The nearest is {quoted(nearest(name, names, 0))}." if names else "It has none."
    raise InputError(f"the model has no {kind} {quoted(name)}. {mend}")
