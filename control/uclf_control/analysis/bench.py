"""One controller and its plant, set up to be measured."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from uclf_control.adaptive.controller import Controller
from uclf_control.analysis import runs
from uclf_control.analysis.cases import corners
from uclf_control.analysis.linear import LinearLoop, adapted_loop, true_rest
from uclf_control.analysis.loop import Adaptive, Case, Feedback, TruePlant
from uclf_control.analysis.pace import Pace, pace_of
from uclf_control.analysis.response import Response, response
from uclf_control.true_plant import STICKING
from uclf_control.uclfs.sources import as_uclf
from uclf_model.certificate import Certificate
from uclf_model.parameter_set import Array

# A run lasts this many time constants of the slowest mode, and of a typical one.
SLOWEST, TYPICAL = 30, 100
# It also lasts this many cycles of the slowest sinusoid.
CYCLES = 2
# One that has not settled by then is given this many times as long; less where the plant
# varies in time, since the integrator's steps then stay short.
LONGER, LONGER_VARYING = 30, 4
# A run in continuous time takes about this many evaluations.
EVALUATIONS = 1000
# What Python adds to an evaluation, and to a step of `Controller`, in the units of `cost_of`.
OVERHEAD, STEP_OVERHEAD = 1000, 8000
FALLBACK_STEPS = 10_000
# A run that is cut shows a settling time only if it has lasted this many time constants of the
# slowest mode, and twice that settling time.
TELLING = 3


class Bench:
    def __init__(self, certificate: Certificate, settings: dict[str, Any]) -> None:
        self.settings, controller = settings, Controller(certificate, **settings)
        self.controller, self.first_estimate = controller, controller.estimate
        self.plant, self.adaptive = TruePlant(certificate, controller), Adaptive(controller)
        self._points: dict[bytes, Callable[[float], Array]] = {}

    @cached_property
    def loops(self) -> list[LinearLoop]:
        """The loop at each corner of Θ, the slowest first.

        It is taken inside any dead zone and outside, and at both ends of any set points too.
        """
        plants, feedbacks = [self.plant], [self.adaptive]
        if len(box := self.controller.equations.uclf.setpoint_box):
            plants += map(self.plant.at, box.T)
        if self.controller.tuning.dead_zone:
            feedbacks.append(Adaptive(self.controller, dead_zone=False))
        cases = itertools.product(plants, feedbacks, corners(self.plant))
        return sorted(itertools.starmap(adapted_loop, cases), key=lambda x: float(f"{x.decay:.4g}"))

    @property
    def lag(self) -> float:
        """The specification's delay, with the half of a sample period that a hold adds."""
        wanted = self.plant.problem.specification
        # An observer's input is for the middle of the hold, which cancels that half.
        holding = (wanted.sample_period or 0) / 2 * (self.adaptive.own is None)
        return (wanted.delay or 0) + holding

    @cached_property
    def lagged(self) -> list[LinearLoop]:
        """The loops that margins are read from."""
        return [loop.delayed(self.lag) for loop in self.loops]

    @cached_property
    def truths(self) -> list[Array]:
        """The corners, slow and fast ones in turn, so that any first few are a fair choice."""
        in_turn = itertools.chain(*zip(self.loops, reversed(self.loops), strict=True))
        return list({loop.truth.tobytes(): loop.truth for loop in in_turn}.values())

    @cached_property
    def times(self) -> Array:
        """When a run is looked at: often at first, and until the slowest mode has died away."""
        rate, decay = self.plant.certificate.rate, self.loops[0].decay
        duration = TYPICAL / rate
        if decay > 0 and not self.plant.time_varying:
            duration = min(max(duration, SLOWEST / decay), 1000 * duration)
        if self.pace.slowest:
            duration = min(max(duration, CYCLES * math.tau / self.pace.slowest), 1000 * duration)
        first = min(0.1 / max(self.fastest, rate), duration / 1000)
        return np.append(0.0, np.geomspace(first, duration, 600))

    @cached_property
    def pace(self) -> Pace:
        return pace_of(self.controller.equations.uclf)

    @cached_property
    def fastest(self) -> float:
        return max(float(np.abs(loop.poles).max(initial=0)) for loop in self.loops)

    @cached_property
    def plant_speed(self) -> float:
        sticking = STICKING * self.plant.certificate.rate * self.plant.has_friction
        return max(sticking, self.pace.fastest, *(loop.plant_speed for loop in self.loops))

    @property
    def run_cost(self) -> int:
        evaluations = EVALUATIONS * (3 if self.plant.time_varying else 1)
        return evaluations * (self.adaptive.cost + self.plant.cost + 4 * OVERHEAD)

    def operating_point(self, truth: Array) -> Callable[[float], Array]:
        """Where the state belongs at each time, followed by the input that holds it there."""
        if (key := truth.tobytes()) in self._points:
            return self._points[key]
        plant, lumps = self.plant, self.plant.lumped(truth)
        memory = self.adaptive.knowing(plant.rest(truth), lumps, plant.setpoints, 0.0).tolist()

        @lru_cache(maxsize=4)
        def at(t: float) -> Array:
            x = plant.sets.target(lumps, t).tolist()
            return np.array(x + self.adaptive.inputs(x, (t,), memory))

        if not plant.time_varying:
            rest = true_rest(plant, truth, at(0.0))
        self._points[key] = at if plant.time_varying else lambda t: rest
        return self._points[key]

    def step_cost(self, period: float) -> int:
        between = 4 * runs.substeps_for(period, self.plant_speed) * (self.plant.cost + OVERHEAD)
        return self.adaptive.cost + STEP_OVERHEAD + between

    def run(self, case: Case, feedback: Feedback | None = None) -> Response:
        return response(self.plant, self.trace(case, feedback or self.adaptive, self.times))

    def trace(self, case: Case, feedback: Feedback, times: Array) -> runs.Trace:
        """The run in continuous time, or finely sampled where that cannot be integrated."""
        trace = runs.continuous(self.plant, feedback, case, times)
        period = 0.1 / max(self.fastest, self.plant.certificate.rate, 5 * self.pace.fastest)
        steps = min(needed := math.ceil(times[-1] / period), FALLBACK_STEPS)
        if trace is None or (trace.cut and trace.t[-1] < steps * period):
            step = feedback.sampler(case.start)
            trace = runs.sampled(self.plant, step, case, period, steps, self.plant_speed)
            trace = replace(trace, cut=steps < needed and not trace.diverged)
        return trace

    def is_too_short(self, run: Response) -> bool:
        """Whether the run was cut before it could show if it settles, or when."""
        length, decay = run.trace.t[-1], self.loops[0].decay
        telling = length >= 2 * run.settling_time and not 0 < length * decay < TELLING
        return run.trace.cut and not telling

    def run_out(self, case: Case, feedback: Feedback | None = None) -> Response:
        """The same, but given longer if need be: a wrong estimate can leave a slower mode."""
        found = self.run(case, feedback)
        if math.isfinite(found.settling_time) or found.trace.diverged or found.trace.cut:
            return found
        longer = LONGER_VARYING if self.plant.time_varying else LONGER
        times = np.append(self.times, self.times[-1] * np.geomspace(1, longer, 200)[1:])
        trace = runs.continuous(self.plant, feedback or self.adaptive, case, times)
        return (
            found if trace is None or trace.t[-1] < self.times[-1] else response(self.plant, trace)
        )

    def run_sampled(self, case: Case, period: float, steps: int) -> runs.Trace:
        step = self.adaptive.sampler(case.start)
        return runs.sampled(self.plant, step, case, period, steps, self.plant_speed)


def bench_for(certificate: Certificate, **settings: Any) -> Bench:
    """`settings` are those of `Controller`."""
    if not certificate.problem.plant.inputs:
        settings["law"] = "none"
    if as_uclf(certificate, settings.get("reference")).target.internal:
        # Such a path has no formula to measure the error from, so the equilibrium stands in.
        settings["reference"] = {}
    return Bench(certificate, settings)
