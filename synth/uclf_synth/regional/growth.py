"""Growing a candidate's set within one form, by trust-region steps."""

import math
import time
from collections.abc import Callable

import numpy as np

from uclf_model.sampling import Array
from uclf_synth.regional.forms import Form
from uclf_synth.regional.goal import Candidate, Goal
from uclf_synth.regional.step import Stepper
from uclf_synth.sos.cones import Cones
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in

MAX_RADIUS, MIN_RADIUS = 0.25, 0.01
MAX_STEPS = 50
# A form is worth starting only with time for this many steps, and a proof costs about this many.
FEWEST_STEPS, PROOF_STEPS = 6, 2


def grown(
    goal: Goal,
    form: Form,
    start: Candidate,
    solver: Solver,
    seconds: float,
    say: Callable[[str], None],
) -> Candidate | None:
    """The candidate after about `seconds` of growth, unless the form is too large for that."""
    end = time.monotonic() + seconds
    if least_seconds(goal, form) * FEWEST_STEPS > seconds:
        return None
    stepper = Stepper(goal, form, start, solver)
    pace = stepper.program(moving=True).seconds
    if pace * FEWEST_STEPS > seconds:
        return None
    say(f"growing the set with {form}")
    if not stepper.fit_multipliers():
        return None
    radius, sizes, failures = MAX_RADIUS / 2, [stepper.size], 0
    for count in range(MAX_STEPS, 0, -1):
        began = time.monotonic()
        if (left := min(count, (end - began) / pace - PROOF_STEPS)) < 1:
            break
        # The last steps shrink, because the violation that a step leaves is its size squared.
        radius = min(radius, MIN_RADIUS * 4 ** min(int(left) - 1, 9))
        margin, pace = stepper.step(radius), time.monotonic() - began
        sizes.append(stepper.size)
        failures += margin is None
        if failures > 2 or (radius <= MIN_RADIUS and sizes[-1] - sizes[-2] > -1e-3):
            break
        feasible = margin is not None and margin > -1e-4
        radius *= _change(np.diff(sizes), radius) if feasible else 0.6
        radius = float(np.clip(radius, MIN_RADIUS, MAX_RADIUS))
        if abs(sizes[-1] - sizes[0]) > 0.4 and feasible:
            # The set is no longer round and of unit size in these coordinates.
            stepper = Stepper(goal, form, stepper.candidate, solver)
            stepper.fit_multipliers()
            sizes = [stepper.size]
    return stepper.candidate


def _change(gains: Array, radius: float) -> float:
    """The factor for the trust radius, from the gains so far in the log of the set's radius."""
    if gains[-1] > 0.05 * radius:
        return 1.5
    if len(gains) > 1 and np.abs(gains[-2:]).sum() < 6e-4:
        return 0.15
    if len(gains) > 2 and gains[-3:].sum() < 1e-3:
        return 0.4
    return 0.6 if gains[-1] < 0 else 1.0


def least_seconds(goal: Goal, form: Form) -> float:
    """A low estimate of a step's time, which spares building a program that is far too large."""
    system = goal.rows.system
    drift = max(degree_in(f, system.states)[1] for f in system.flow.values())
    half = (form.degree + max(drift, form.feedback_degree)) // 2
    if half <= 2 and form.degree == 2:
        return 0.0
    size = math.comb(len(system.states) + half - 1, half)
    count = math.prod(d + 2 for d in form.degrees.values())
    equations = count * math.comb(len(system.states) + 2 * half - 1, 2 * half)
    return min(Cones(0, 0, (), (size,) * count).costs(equations).values())[0]
