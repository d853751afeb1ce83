"""Growing a candidate's set within one form, by trust-region steps."""

import time
from collections.abc import Iterator

import numpy as np

from uclf_synth.regional.goal import Candidate, Form, Goal
from uclf_synth.regional.step import Stepper
from uclf_synth.sos.solver import Solver

MAX_RADIUS, MIN_RADIUS = 0.25, 0.004
MAX_STEPS = 60
# A form is worth starting only with time for this many steps, and a proof costs about this many.
FEWEST_STEPS, PROOF_STEPS = 10, 4
DEBUG = False


def grown(goal: Goal, form: Form, start: Candidate, solver: Solver, seconds: float) -> Iterator[Candidate]:
    """The candidate after about `seconds` of growth, unless the form is too large for that."""
    end, stepper = time.monotonic() + seconds, Stepper(goal, form, start, solver)
    pace = stepper.program(moving=True).seconds
    if DEBUG: print("  form", form, "pace", pace)
    if pace * FEWEST_STEPS > seconds or not stepper.fit_multipliers():
        return
    radius, sizes, failures = 0.1, [_size(stepper)], 0
    for count in range(MAX_STEPS, 0, -1):
        before, began = [family.values for family in stepper.families], time.monotonic()
        left = min(count, (end - began) / pace - PROOF_STEPS)
        if left < 1:
            break
        # The last steps shrink, because the violation that a step leaves is its size squared.
        radius = min(radius, MIN_RADIUS * 2.5 ** min(left - 1, 9))
        margin = stepper.step(radius)
        pace = time.monotonic() - began
        size = _size(stepper)
        if DEBUG: print(f"    r={radius:.4f} margin={margin} size={size:.5f} {pace:.2f}s")
        if margin is None:
            for family, values in zip(stepper.families, before, strict=True):
                family.values = values
            if (failures := failures + 1) > 2:
                break
            radius /= 2
            continue
        if radius <= MIN_RADIUS and (margin > 0 or size - sizes[-1] > -1e-5):
            break
        gain, feasible = size - sizes[-1], margin > -1e-4
        sizes.append(size)
        stalled = len(sizes) > 3 and size - sizes[-4] < 1e-3
        if feasible:
            radius *= 1.5 if gain > 0.05 * radius else 0.4 if stalled else 0.6 if gain < 0 else 1
        else:
            radius *= 0.7
        radius = float(np.clip(radius, MIN_RADIUS, MAX_RADIUS))
        if abs(size - sizes[0]) > 0.4 and feasible:
            # The set is no longer round and of unit size in these coordinates.
            stepper = Stepper(goal, form, stepper.candidate, solver)
            stepper.fit_multipliers()
            sizes = [_size(stepper)]
    yield stepper.candidate


def _size(stepper: Stepper) -> float:
    return float(stepper.log_volumes()[0].min())
