"""What is run: a start, a truth, a first estimate and a duration."""

from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from uclf_control import values
from uclf_control.adaptive.survey import survey_of
from uclf_control.adaptive.tuning import LEAST_SQUARES, OBSERVER, PROVED_LAWS, Tuning
from uclf_control.parameters import first_estimate, layered, true_parameters
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.feasibility import check_feasible
from uclf_control.uclfs.level_sets import LevelSets
from uclf_control.values import Each, Number
from uclf_model.parameter_set import Array

# The default duration, in time constants of the closed loop: the least, and the most.
DURATION, LONGEST = 100, 10_000
# Between those, it is this many time constants of the slowest mode.
SLOW_MODES = 10
# A learner's rate is that of its slowest pole, and its integrator is a few times slower.
LEARNING_DURATION = 30


@dataclass(frozen=True)
class Scenario:
    """`truth` is in the declared parameters, and `estimate` in the lumps.

    `setpoints` are those applied at the start. `draws` shape a sweep's random signals.
    """

    start: Array
    truth: Array
    estimate: Array
    duration: float
    setpoints: Array = field(default_factory=lambda: np.empty(0))
    draws: Array = field(default_factory=lambda: np.empty(0))

    @property
    def given(self) -> Array:
        return np.concatenate([self.truth, self.draws])


def scenario(
    uclf: Uclf,
    start: Each | None,
    truth: Each | None,
    estimate: Each | None,
    duration: Number | None,
) -> Scenario:
    """The values given, else those of `[simulation]`, else ones that put adaptation to work."""
    problem, sets = uclf.problem, LevelSets(uclf)
    theta, true = first_estimate(uclf, estimate), true_parameters(problem, truth)
    if not uclf.plant.inputs:
        # Nothing acts on the plant, so V is only a witness, and is taken at the truth.
        theta = uclf.lumped(true)
    offset = uclf.scale / 2
    if (level := uclf.start_level) is not None:
        offset = sets.edge(uclf.scale, theta, level) / 2
    if (box := uclf.start_box(sets.target(theta))) is not None:
        # The end of each side that is farther from rest, or halfway to it if the box holds rest.
        low, high = box.T - sets.target(theta)
        offset = np.where(high >= -low, np.maximum(high / 2, low), np.minimum(low / 2, high))
    x = layered(problem, "start", start, sets.target(theta) + offset)
    return Scenario(x, true, theta, run_time(uclf, duration), uclf.setpoint_box.mean(axis=1))


def run_time(uclf: Uclf, duration: Number | None) -> float:
    problem = uclf.problem
    usual = problem.simulation.get("duration", _rounded(DURATION / uclf.rate))
    length = values.positive("duration", usual if duration is None else duration, problem)
    if uclf.free_reference:
        check_feasible(uclf.model, uclf.target, length)
    return length


def chooses_duration(uclf: Uclf) -> bool:
    """Whether the default duration follows the loop. A version 1 certificate keeps its own."""
    recent = uclf.certificate is not None and uclf.certificate.version > 1
    return recent and "duration" not in uclf.problem.simulation


def settling_duration(uclf: Uclf, tuning: Tuning) -> float | None:
    """Time enough for the slowest mode, estimates included, with the gains at either end."""
    if not chooses_duration(uclf):
        return None
    if uclf.ultimate and sp.Tuple(*uclf.problem.plant.dynamics).has(sp.sign):
        # Friction that switches at rest leaves the loop with no linearisation there.
        return None
    if tuning.law in (LEAST_SQUARES, OBSERVER):
        return _rounded(LEARNING_DURATION / uclf.rate)
    gains = [tuning.gain]
    if tuning.law in PROVED_LAWS and uclf.loop:
        moving = np.isin(range(len(tuning.names)), tuning.unmatched)
        gains.append(tuning.gain * np.where(moving, tuning.floor, 1))
    slowest = min(map(survey_of(uclf).slowest, gains))
    return _rounded(np.clip(SLOW_MODES * uclf.rate / slowest, DURATION, LONGEST) / uclf.rate)


def _rounded(time: float) -> float:
    return float(f"{time:.1g}")
