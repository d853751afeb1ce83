"""What to tell a user whose plant is refuted: if possible, a part of Θ that does certify."""

from contextlib import suppress
from functools import partial

import numpy as np

from uclf_checker.errors import InputError
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.refutation import Refutation
from uclf_model.sampling import Array
from uclf_synth.methods.strategy import Strategy
from uclf_synth.prepare.framing import Framer
from uclf_synth.refute.stabilisability import Reachability
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import OutOfTime, Solver

Intervals = dict[str, list[str]]


def mend(refutation: Refutation, strategy: Strategy) -> str:
    problem, witness = refutation.problem, refutation.witness
    if witness["kind"] == "brockett":
        return "Stabilise a motion instead, such as a steady speed, about which there is a drift."
    bad, first = np.array(list(witness["parameters"].values())), None
    with suppress(OutOfTime, KeyboardInterrupt):
        brief = strategy.solver.sharing(0.2)
        for box in Reachability(problem, strategy.framer.rest).sound_boxes(bad) if len(bad) else ():
            brief.keep_time()
            change, attempt = _intervals(problem, box), brief.sharing(0.4)
            text = ", ".join(f"{name} = [{low}, {high}]" for name, (low, high) in change.items())
            first = first or text
            strategy.say(f"refuted; trying {text}")
            if attempt.attempt(partial(_certifies, problem, change, strategy.settings, attempt)):
                return f"With {text} under [parameters], the plant certifies."
    if first:
        return f"With {first} under [parameters], the linearisation can be stabilised. Try that."
    if not problem.plant.inputs:
        return "Check the signs in the equations, or add an input."
    return "Check the equations, or add an input that acts on the states that are out of reach."


def _intervals(problem: Problem, box: Array) -> Intervals:
    """The intervals of the box that differ from Θ's, as a problem file would hold them."""
    Theta, table = problem.plant.Theta, problem.table["parameters"]
    return {
        theta.name: [
            f"{end:.12g}" if end != was else str(text)
            for end, was, text in zip(new, old, table[theta.name], strict=True)
        ]
        for theta, new, old in zip(Theta.symbols, box, Theta.box, strict=True)
        if any(new != old)
    }


def _certifies(problem: Problem, change: Intervals, settings: Settings, solver: Solver) -> bool:
    table = {**problem.table, "parameters": {**problem.table["parameters"], **change}}
    table.pop("simulation", None)
    with suppress(InputError):
        framer = Framer(problem_from_table(table), solver.keep_time)
        strategy = Strategy(framer, settings, solver, lambda _: None)
        return strategy.first_accepted(strategy.designs()) is not None
    return False
