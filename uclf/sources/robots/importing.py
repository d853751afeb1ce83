"""From a model file and the user's choices to the text of a problem file."""

import math
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from uclf.sources.robots.choices import Value, rests_of, unknowns_of
from uclf.sources.robots.definitions import Line, Symbols, definitions
from uclf.sources.robots.naming import Names, identifier
from uclf.sources.robots.terms import Terms, decimal
from uclf.sources.robots.tree import Limits, Tree, meet
from uclf_checker.algebra.arithmetic import entries
from uclf_checker.algebra.expression import ZERO, call
from uclf_checker.algebra.identity import cancels
from uclf_checker.algebra.syntax import parse
from uclf_checker.errors import InputError
from uclf_checker.problem import Reader
from uclf_model.reading.spelling import printable, quoted, respelled
from uclf_model.reading.tables.toml_writing import as_toml

LEFT_OUT = "Contacts are left out, and a joint's range bounds the region rather than stopping it."


@dataclass(frozen=True)
class Imported:
    """`notes` say where the file departs from the model. Its first comments repeat them."""

    text: str
    notes: tuple[str, ...]


def import_model(path: Path, unknown: Any = None, rest: Any = None) -> Imported:
    if find_spec("mujoco") is None:
        raise InputError('reading a robot model needs MuJoCo. Run: pip install "uclf[robots]"')
    from uclf.sources.robots.reading import read_tree

    try:
        tree = read_tree(path)
        return _Draft(tree, unknowns_of(tree, unknown)).finished(path.name, rests_of(tree, rest))
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


class _Draft:
    def __init__(self, tree: Tree, unknowns: dict[tuple[str, int], list[Value]]) -> None:
        self.tree, self.names, self.notes = tree, Names(), [LEFT_OUT]
        self.q = [self._name(joint.name, "joint", "_joint") for joint in tree.joints]
        self.w = [self.names.fresh(f"{q}_dot") for q in self.q]
        self.u = [self._name(actuator.name, "actuator", "_input") for actuator in tree.actuators]
        owners = {"mass": [identifier(body.name) for body in tree.bodies], "gear": self.u}
        self.unknowns = {
            (kind, i): self.names.fresh(f"{owners.get(kind, self.q)[i]}_{kind}")
            for kind, i in unknowns
        }
        self.parameters = {self.unknowns[key]: _texts(ends) for key, ends in unknowns.items()}
        self.limits = [actuator.limits for actuator in tree.actuators]
        self.ranges = [joint.limits for joint in tree.joints]
        if not tree.actuators:
            self.notes.append("The model has no actuator or effort limit, so there is no input.")

    def finished(self, file: str, rests: dict[int, list[Value]]) -> Imported:
        tree, n = self.tree, len(self.q)
        setpoints, equilibrium = self._equilibrium(rests)
        symbols = Symbols(
            states=self.q + self.w,
            unknowns=self.parameters,
            masses=[self._quantity("mass", b, body.mass) for b, body in enumerate(tree.bodies)],
            armatures=[self._quantity("armature", j, tree.joints[j].armature) for j in range(n)],
            applied=[self._applied(j) for j in range(n)],
            fresh=self.names.fresh,
        )
        lines, mass, forces = definitions(tree, symbols)
        dynamics = dict(zip(self.q, self.w, strict=True))
        dynamics[", ".join(self.w)] = f"solve({mass}, {forces})"
        table: dict[str, Any] = {
            "name": printable(tree.name),
            "source": f"Imported from {printable(file)}. {LEFT_OUT}",
            "inputs": self.u,
            "parameters": self.parameters,
            "setpoints": setpoints,
            "definitions": dict(line for line in lines if not isinstance(line, str)),
            "dynamics": dynamics,
        }
        equilibrium |= self._passive_rests(table, forces, equilibrium)
        speeds = [(-most, most) if (most := joint.speed_limit) else None for joint in tree.joints]
        table |= {
            "equilibrium": {q: equilibrium[q] for q in self.q if q in equilibrium}
            or dict.fromkeys(self.w, "0"),
            "region": _intervals(self.q + self.w, self.ranges + speeds),
            "input_limits": _intervals(self.u, self.limits),
        }
        comments = {(): ["Angles are in radians.", *self.notes[1:]], **_comments(lines)}
        table = {
            key: value if isinstance(value, str) else _with_integers(value)
            for key, value in table.items()
            if value
        }
        return Imported(as_toml(table, comments), tuple(self.notes))

    def _name(self, own: str, kind: str, suffix: str) -> str:
        if (name := self.names.fresh(identifier(own), suffix)) != own:
            self.notes.append(f"The {kind} {quoted(own)} is called `{name}`.")
        return name

    def _quantity(self, kind: str, index: int, known: float) -> Terms:
        return Terms.of(self.unknowns.get((kind, index), known))

    def _applied(self, j: int) -> str:
        """The force on a joint from its actuators, spring, damper and dry friction."""
        joint, drive = self.tree.joints[j], Terms()
        motors = [(a, motor) for a, motor in enumerate(self.tree.actuators) if motor.joint == j]
        for a, motor in motors:
            drive += self._quantity("gear", a, motor.gear) * motor.gain * Terms.of(self.u[a])
        if joint.force_limits and motors:
            (a, motor), *others = motors
            if others or ("gear", a) in self.unknowns:
                low, high = map(decimal, joint.force_limits)
                drive = Terms.of(f"clip({drive.text()}, {low}, {high})")
            else:
                ends = [force / (motor.gear * motor.gain) for force in joint.force_limits]
                self.limits[a] = meet(self.limits[a], (min(ends), max(ends)))
        for kind, motion in (
            ("damping", Terms.of(self.w[j])),
            ("stiffness", Terms.of(self.q[j]) - joint.relaxed),
            ("frictionloss", Terms.of(f"sign({self.w[j]})")),
        ):
            drive -= self._quantity(kind, j, getattr(joint, kind)) * motion
        return drive.text(self.parameters)

    def _equilibrium(self, rests: dict[int, list[Value]]) -> tuple[dict[str, Any], dict[str, str]]:
        """The set points, and the rest of each joint that is driven or has been given one."""
        setpoints, equilibrium = {}, {}
        driven = {actuator.joint for actuator in self.tree.actuators}
        for j, (q, joint) in enumerate(zip(self.q, self.tree.joints, strict=True)):
            if len(rests.get(j, ())) == 2:
                equilibrium[q] = self.names.fresh(f"{q}_target")
                setpoints[equilibrium[q]] = _texts(rests[j])
            elif j in rests:
                equilibrium[q] = rests[j][0].text
            elif j in driven and _is_inside(joint.reference, joint.limits):
                equilibrium[q] = decimal(joint.reference)
            elif j in driven and joint.limits:
                equilibrium[q] = f"{sum(joint.limits) / 2:.6g}"
                self.notes.append(
                    f"The reference position of `{q}` is not inside its range, so it rests in the "
                    f"middle, at {equilibrium[q]}."
                )
        return setpoints, equilibrium

    def _passive_rests(
        self, table: dict[str, Any], forces: str, fixed: dict[str, str]
    ) -> dict[str, str]:
        """Their reference positions, if no force moves them there. Else the search solves for them.

        It looks near the middle of the region, so a hinge's side is brought near its reference.
        """
        passive = {j: joint for j, joint in enumerate(self.tree.joints) if self.q[j] not in fixed}
        if not passive:
            return {}
        rests = {self.q[j]: decimal(joint.reference) for j, joint in passive.items()}
        scope = Reader(table).scope
        at = {q: parse(respelled(text, scope), scope) for q, text in (fixed | rests).items()}
        pushes = [
            force.substitute(at | dict.fromkeys(self.w, ZERO)) for force in entries(scope[forces])
        ]
        inside = all(_is_inside(joint.reference, joint.limits) for joint in passive.values())
        if inside and all(cancels(pushes[j].replace({call("sign", ZERO): ZERO})) for j in passive):
            return rests
        for j, joint in passive.items():
            middle, near = sum(joint.limits or ()) / 2, joint.reference
            if not joint.slides and _is_inside(near, joint.limits) and abs(middle - near) > 1:
                self.ranges[j] = meet(joint.limits, (near - math.pi / 2, near + math.pi / 2))
                self.notes.append(
                    f"The region keeps `{self.q[j]}` within a quarter turn of its reference "
                    "position, so that it rests nearest to that."
                )
        return {}


def _is_inside(position: float, limits: Limits | None) -> bool:
    return limits is None or limits[0] < position < limits[1]


def _with_integers(value: Any) -> Any:
    """Whole numbers need no quotes."""
    if isinstance(value, dict):
        return {key: _with_integers(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_with_integers, value))
    return int(value) if re.fullmatch(r"-?[0-9]{1,15}", value) else value


def _texts(values: list[Value]) -> list[str]:
    return [value.text for value in values]


def _intervals(names: list[str], sides: list[Limits | None]) -> dict[str, list[str]]:
    return {x: list(map(decimal, side)) for x, side in zip(names, sides, strict=True) if side}


def _comments(lines: list[Line]) -> dict[tuple[str, ...], list[str]]:
    """The comments that stand above each definition."""
    above: dict[tuple[str, ...], list[str]] = {}
    waiting: list[str] = []
    for line in lines:
        if isinstance(line, str):
            waiting.append(line)
        else:
            above["definitions", line[0]], waiting = waiting, []
    return above
