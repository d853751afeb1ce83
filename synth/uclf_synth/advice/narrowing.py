"""What to tell a user whose plant is refuted: if possible, a part of Θ that does certify."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from uclf_checker.errors import InputError
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.reading.tables.names import roles_of
from uclf_model.refutation import Refutation
from uclf_model.sampling import Array
from uclf_synth.refute.stabilisability import Reachability
from uclf_synth.schedule.case import Case
from uclf_synth.schedule.rounds import Schedule
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import OutOfWork, Solver

# By table, and then by name.
Intervals = dict[str, dict[str, list[str]]]


def mend(refutation: Refutation, schedule: Schedule) -> str:
    problem, witness = refutation.problem, refutation.witness
    if witness["kind"] == "brockett":
        return "Stabilise a motion instead, such as a steady speed, about which there is a drift."
    if witness["kind"].startswith("unobservable"):
        moved = np.abs(witness["unseen"]).max(axis=0) > 0
        names = ", ".join(f"`{x}`" for x, m in zip(problem.plant.states, moved, strict=True) if m)
        return f"Add an entry to [measurements] that sees this motion of {names}."
    linear, first = Reachability(problem, schedule.case.framer.rest), None
    values = witness["parameters"] | witness.get("disturbances", {}) | witness.get("setpoints", {})
    bad = np.array([values[s.name] for s in linear.uncertain.symbols])
    with suppress(OutOfWork, KeyboardInterrupt):
        brief = schedule.solver.sharing(0.2)
        for box in linear.sound_boxes(bad) if len(bad) else ():
            brief.keep_time()
            change, attempt = _intervals(linear, box), brief.sharing(0.4)
            text = intervals_text(change)
            first = first or text
            schedule.say(f"refuted; trying {text}")
            if attempt.attempt(
                partial(certifies, problem, change, schedule.case.settings, attempt)
            ):
                return f"With {text}, the plant certifies."
    if first:
        return f"With {first}, the linearisation can be stabilised. Try that."
    if not problem.plant.inputs:
        return "Check the signs in the equations, or add an input."
    return "Check the equations, or add an input that acts on the states that are out of reach."


def intervals_text(change: Intervals) -> str:
    return ", ".join(
        f"{name} = [{low}, {high}] under [{table}]"
        for table, entries in change.items()
        for name, (low, high) in entries.items()
    )


def _intervals(linear: Reachability, box: Array) -> Intervals:
    """The intervals of the box that differ from the problem's, as its file would hold them."""
    table, change = linear.problem.table, Intervals()
    for s, new, old in zip(linear.uncertain.symbols, box, linear.uncertain.box, strict=True):
        if any(new != old):
            role = roles_of(table)[s.name]
            change.setdefault(role, {})[s.name] = [
                f"{end:.12g}" if end != was else str(text)
                for end, was, text in zip(new, old, table[role][s.name], strict=True)
            ]
    return change


def certifies(problem: Problem, change: Intervals, settings: Settings, solver: Solver) -> bool:
    table = {**problem.table, **{role: problem.table[role] | new for role, new in change.items()}}
    table.pop("simulation", None)
    with suppress(InputError):
        case = Case(problem_from_table(table), replace(settings, workers=1))
        schedule = Schedule(case, solver, lambda _: None)
        return any(schedule.certificate() for _ in schedule.proposals()) or bool(
            schedule.certificate()
        )
    return False
