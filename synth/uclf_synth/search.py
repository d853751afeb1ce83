"""The search as a whole: refute, or certify globally, or certify the largest set that it can."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from uclf_model.certificate import Certificate
from uclf_model.checker.obstruction import Driftless
from uclf_model.design import Design
from uclf_model.errors import InputError, Rejected
from uclf_model.problem import Problem
from uclf_model.reading.certificate_file import design_from_json, design_to_json
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.refutation import Refutation
from uclf_model.sampling import Array
from uclf_synth.advice import inconclusive
from uclf_synth.inconclusive import Inconclusive
from uclf_synth.prepare.framing import Framer
from uclf_synth.reachability import Reachability
from uclf_synth.refute import Evidence, obstruction
from uclf_synth.settings import Settings
from uclf_synth.size import refuse_oversize, too_large
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfTime, Solver
from uclf_synth.strategy import Strategy

Say = Callable[[str], None]


def search(
    problem: Problem, settings: Settings | None = None, progress: Say = lambda _: None
) -> Certificate | Refutation | Inconclusive:
    """At the time limit, or on Ctrl-C, the answer is the best certificate so far."""
    settings = settings or Settings()
    limit = settings.time_limit or default_time_limit(problem)
    solver = Solver(settings.solver, time.monotonic() + limit)
    refuse_oversize(problem)
    framer = Framer(problem)
    strategy = Strategy(framer, settings, solver, progress)
    designs: list[Design] = []
    stopped = None
    try:
        if evidence := obstruction(problem, framer.rest):
            return Refutation(
                problem, *evidence, _mends(framer, evidence, settings, solver, progress)
            )
        for design in strategy.designs():
            designs.append(design)
    except OutOfTime:
        stopped = f"the time limit of {limit:g} s was reached"
    except KeyboardInterrupt:
        stopped = "the search was interrupted"
    except TooLarge as size:
        if not designs:
            raise too_large(problem, str(size)) from None
    return _first_accepted(reversed(designs), strategy) or inconclusive(strategy, stopped)


def default_time_limit(problem: Problem) -> float:
    """Seconds. Most searches end well before, when a higher degree stops paying."""
    n = max(len(problem.plant.states), len(problem.plant.parameters))
    return 90.0 if n < 4 else 200.0 if n < 6 else 480.0


def _first_accepted(designs: Iterable[Design], strategy: Strategy) -> Certificate | None:
    """What is checked is the file's content, so a certificate that is returned will verify."""
    for design in designs:
        notes = (*strategy.framer.rest.notes, *strategy.notes, *design.notes)
        with suppress(Rejected, InputError):
            saved = design_from_json(design_to_json(design))
            return Certificate(replace(saved, problem=design.problem, notes=notes))
    return None


def _mends(
    framer: Framer, evidence: Evidence, settings: Settings, solver: Solver, say: Say
) -> tuple[str, ...]:
    """A part of Θ that does certify, if only part of it is bad."""
    problem, plant = framer.problem, framer.problem.plant
    if isinstance(evidence[1], Driftless):
        return (
            "Stabilise a motion instead, such as a steady speed, about which there is a drift.",
        )
    bad = np.array(list(Refutation(problem, *evidence).witness["parameters"].values()))
    first = None
    with suppress(OutOfTime, KeyboardInterrupt):
        brief = solver.sharing(0.2)
        for box in Reachability(problem, framer.rest).sound_boxes(bad) if len(bad) else ():
            change = _intervals(problem, box)
            text = ", ".join(f"{name} = [{low}, {high}]" for name, (low, high) in change.items())
            brief.keep_time()
            first = first or text
            say(f"refuted; trying {text}")
            attempt = brief.sharing(0.4)
            if attempt.attempt(partial(_certifies, problem, change, settings, attempt)):
                return (f"With {text} under [parameters], the plant certifies.",)
    if first:
        return (f"With {first} under [parameters], the linearisation can be stabilised. Try that.",)
    if not plant.inputs:
        return ("Check the signs in the equations, or add an input.",)
    return ("Check the equations, or add an input that acts on the states that are out of reach.",)


def _intervals(problem: Problem, box: Array) -> dict[str, list[str]]:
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


def _certifies(
    problem: Problem, change: dict[str, list[str]], settings: Settings, solver: Solver
) -> bool:
    table = {**problem.table, "parameters": {**problem.table["parameters"], **change}}
    table.pop("simulation", None)
    with suppress(InputError, TooLarge):
        strategy = Strategy(Framer(problem_from_table(table)), settings, solver, lambda _: None)
        return _first_accepted(strategy.designs(), strategy) is not None
    return False
