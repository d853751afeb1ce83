"""One controller and its plant, set up to be measured."""

import math
from functools import cached_property

import numpy as np

from uclf_control.adaptive.controller import Controller
from uclf_control.analysis import runs
from uclf_control.analysis.cases import corners
from uclf_control.analysis.linear import LinearLoop, adapted_loop
from uclf_control.analysis.loop import Adaptive, Case, Feedback, TruePlant
from uclf_control.analysis.response import Response, response
from uclf_model.certificate import Certificate
from uclf_model.parameter_set import Array

# A run lasts this many time constants of the slowest mode, and of a typical one.
SLOWEST, TYPICAL = 30, 100
# A run in continuous time takes about this many evaluations.
EVALUATIONS = 1000
# What Python adds to an evaluation, and to a step of `Controller`, in the units of `cost_of`.
OVERHEAD, STEP_OVERHEAD = 1000, 8000
FALLBACK_STEPS = 10_000


class Bench:
    def __init__(self, certificate: Certificate, controller: Controller) -> None:
        self.controller = controller
        self.plant, self.adaptive = TruePlant(certificate, controller), Adaptive(controller)

    @cached_property
    def loops(self) -> list[LinearLoop]:
        """The loop at each corner of Θ, the slowest first."""
        loops = [adapted_loop(self.plant, self.adaptive, truth) for truth in corners(self.plant)]
        return sorted(loops, key=lambda loop: float(f"{loop.decay:.4g}"))

    @cached_property
    def truths(self) -> list[Array]:
        """The corners, slow and fast ones in turn, so that any first few are a fair choice."""
        order = np.ravel([np.arange(len(self.loops)), np.arange(len(self.loops))[::-1]], "F")
        return [self.loops[i].truth for i in order[: len(self.loops)]]

    @cached_property
    def times(self) -> Array:
        """When a run is looked at: often at first, and until the slowest mode has died away."""
        rate, decay = self.plant.certificate.rate, self.loops[0].decay
        duration = TYPICAL / rate
        if decay > 0 and not self.plant.time_varying:
            duration = min(max(duration, SLOWEST / decay), 1000 * duration)
        first = min(0.1 / max(self.fastest, rate), duration / 1000)
        return np.append(0.0, np.geomspace(first, duration, 600))

    @cached_property
    def fastest(self) -> float:
        return max(float(np.abs(loop.poles).max(initial=0)) for loop in self.loops)

    @cached_property
    def plant_speed(self) -> float:
        return max(loop.plant_speed for loop in self.loops)

    @property
    def run_cost(self) -> int:
        return EVALUATIONS * (self.adaptive.cost + self.plant.cost + 4 * OVERHEAD)

    def rest_input(self, truth: Array, t: float = 0.0) -> Array:
        """The input that holds the plant where it belongs."""
        x = self.plant.rest(truth, t)
        memory = self.adaptive.knowing(x, self.plant.lumped(truth), 0.0)
        return np.array(self.adaptive.rates(x.tolist(), (t,), memory.tolist())[: self.plant.m])

    def step_cost(self, period: float) -> int:
        between = 4 * runs.substeps_for(period, self.plant_speed) * (self.plant.cost + OVERHEAD)
        return self.adaptive.cost + STEP_OVERHEAD + between

    def run(self, case: Case, feedback: Feedback | None = None) -> Response:
        """The response in continuous time, or finely sampled where that cannot be integrated."""
        feedback = feedback or self.adaptive
        trace = runs.continuous(self.plant, feedback, case, self.times)
        if trace is None:
            period = 0.1 / max(self.fastest, self.plant.certificate.rate)
            steps = min(math.ceil(self.times[-1] / period), FALLBACK_STEPS)
            trace = runs.sampled(self.plant, feedback, case, period, steps, self.plant_speed)
        return response(self.plant, trace)

    def run_sampled(self, case: Case, period: float, steps: int) -> Response:
        trace = runs.sampled(self.plant, self.adaptive, case, period, steps, self.plant_speed)
        return response(self.plant, trace)
