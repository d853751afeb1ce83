"""What is run: a start, a truth, a first estimate and a duration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.feasibility import check_feasible
from uclf_control.uclfs.level_sets import LevelSets
from uclf_control.values import Each, Number
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem

# The default duration, in time constants of the closed loop.
DURATION = 100


@dataclass(frozen=True)
class Scenario:
    start: Array
    truth: Array
    estimate: Array
    duration: float


def scenario(
    uclf: Uclf,
    start: Each | None,
    truth: Each | None,
    estimate: Each | None,
    duration: Number | None,
) -> Scenario:
    """The values given, else those of `[simulation]`, else ones that put adaptation to work."""
    problem, sets = uclf.problem, LevelSets(uclf)
    theta = first_estimate(problem, estimate)
    offset = uclf.scale / 2
    if (level := start_level(uclf)) is not None:
        offset = sets.edge(uclf.scale, theta, level) / 2
    x = _layered(problem, "start", start, sets.target(theta) + offset)
    return Scenario(x, true_parameters(problem, truth), theta, run_time(uclf, duration))


def start_level(uclf: Uclf) -> float | None:
    """The level of V below which the certificate speaks of a start; None for no bound."""
    if uclf.target.reference:
        return None
    loop = uclf.certificate.loop if uclf.certificate else None
    return uclf.level if loop is None or loop.start_level is None else float(loop.start_level)


def true_parameters(problem: Problem, truth: Each | None) -> Array:
    Theta = problem.plant.Theta
    return _layered(problem, "truth", truth, Theta.pulled_in(Theta.box @ [0.2, 0.8]))


def first_estimate(problem: Problem, estimate: Each | None, default: Array | None = None) -> Array:
    Theta = problem.plant.Theta
    if default is None:
        theta = _layered(problem, "estimate", estimate, Theta.centre)
    else:
        theta = values.each("estimate", estimate, Theta.symbols, default, problem)
    for symbol, value, (low, high) in zip(Theta.symbols, theta, Theta.box, strict=True):
        if not low <= value <= high:
            raise InputError(
                f"the first estimate of {symbol} is {value:g}, outside Θ. "
                f"Give a value in [{low:g}, {high:g}]."
            )
    if not Theta.contains(theta):
        raise InputError(
            f"the first estimate {theta.tolist()} is outside Θ: it breaks an inequality of "
            f"[parameter_set]. The point {Theta.centre.round(6).tolist()} is inside."
        )
    return theta


def run_time(uclf: Uclf, duration: Number | None) -> float:
    problem = uclf.problem
    usual = problem.simulation.get("duration", float(f"{DURATION / uclf.rate:.1g}"))
    length = values.positive("duration", usual if duration is None else duration, problem)
    if uclf.target.reference:
        check_feasible(problem, uclf.target, length)
    return length


def _layered(problem: Problem, key: str, given: Any, default: Array) -> Array:
    symbols = problem.plant.states if key == "start" else problem.plant.parameters
    from_file = values.each(key, problem.simulation.get(key), symbols, default, problem)
    return np.asarray(values.each(key, given, symbols, from_file, problem))
