"""A sample period that has been tried.

A period *works* if, with the actuators' gain at 0.8, 1 and 1.25, the sampled loop is stable when
linearised at each corner of Θ, and `Controller` does about as well as in continuous time from
large starts. It must also sample every signal of t well, and follow it over many cycles. The
advice is a quarter of the linear limit, or less if `screening` or the signals ask for that,
halved until it works. A gain or a run that fails in continuous time too is not the period's
fault, and is left out.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from uclf_control.analysis import runs
from uclf_control.analysis.bench import Bench
from uclf_control.analysis.cases import large_starts, paired, usual_starts
from uclf_control.analysis.loop import Case
from uclf_control.analysis.response import Response
from uclf_control.analysis.screening import Screening, screen
from uclf_model.margins import is_stable

ACTUATOR_GAINS = (1.25, 0.8, 1.0)
ROUND_NUMBERS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
# The work of trying one period, in the units of `cost_of`, and the runs that it is spread over.
WORK, RUNS, FEWEST_RUNS, FEWEST_STEPS = 45_000_000, 6, 2, 150
HALVINGS = 12
# The advice is this much shorter than a period that only just passed.
RESERVE = 1.25
# Samples in a cycle of the fastest signal: the fewest that work, those advised, and so many that
# the signal is as good as constant between them. Below that, so many cycles are tried.
FEWEST_SAMPLES, ADVISED_SAMPLES, AMPLE_SAMPLES, CYCLES = 20, 100, 400, 20
# The error that sampling may add, as a share of a run's size.
TOLERATED = 0.05


class PeriodTrial:
    """If the loop is `delayed`, each input reaches the plant one more sample late."""

    def __init__(self, bench: Bench, delayed: bool = False) -> None:
        self.bench, self.delayed, self._worked = bench, delayed, dict[float, bool]()
        delay = bench.plant.problem.specification.delay or 0
        self._loops = [loop.delayed(delay) for loop in bench.loops]

    def advice(self) -> float | None:
        """None if no period works."""
        if not self._linear:
            return None
        period = rounded_down(min(self._longest / 2, self.screening.period / RESERVE))
        for _ in range(HALVINGS):
            if self.works(period):
                return period
            period = rounded_down(period / 2)
        return None

    def works(self, period: float) -> bool:
        if period not in self._worked:
            self._worked[period] = (
                self._is_stable(period)
                and self._follows_signals(period)
                and all(self._keeps_up(ideal, period) for ideal in self.references)
                and self._passes(period)
            )
        return self._worked[period]

    @cached_property
    def screening(self) -> Screening:
        return self._screen(self._longest)

    @cached_property
    def references(self) -> list[Response]:
        """The runs that are tried, in continuous time."""
        bench, plant = self.bench, self.bench.plant
        count = min(max(WORK // bench.run_cost, FEWEST_RUNS), RUNS)
        usual = usual_starts(plant, bench.controller)[:1]
        cases = paired(large_starts(plant, bench.controller), bench.truths, count - 1)
        cases += paired(usual, bench.truths, 1)
        gains = (ACTUATOR_GAINS[k % 3 == 1] for k in range(len(cases)))
        return [bench.run(replace(c, actuator_gain=g)) for c, g in zip(cases, gains, strict=True)]

    @property
    def failures(self) -> list[Case]:
        """The runs that diverge in continuous time, or end far out, as on a limit cycle."""

        def fails(trace: runs.Trace) -> bool:
            distances = np.abs(trace.error / self.bench.plant.scale).max(axis=1)
            last = distances[trace.t >= 0.75 * trace.t[-1]]
            return bool(last.max() > 2 * max(distances[0], 1))

        traces = (ideal.trace for ideal in self.references)
        return [trace.case for trace in traces if trace.diverged or fails(trace)]

    @cached_property
    def _linear(self) -> list[tuple[int, float]]:
        """Each corner and gain at which the loop is stable in continuous time."""
        return [
            (i, gain)
            for gain in ACTUATOR_GAINS
            for i, loop in enumerate(self._loops)
            if is_stable(loop.A - gain * loop.B @ loop.K)
        ]

    def _passes(self, period: float) -> bool:
        """A period above the one that screening found must pass a screening of its own."""
        above = period > self.screening.period
        return not above or self._screen(period).period == period

    def _screen(self, period: float) -> Screening:
        return screen(self.bench, period, ACTUATOR_GAINS[:2], self.delayed)

    @property
    def _longest(self) -> float:
        """Twice the longest period that may be advised."""
        return min(self._linear_limit / 2, 2 * self.bench.pace.cycle / ADVISED_SAMPLES)

    def _is_stable(self, period: float) -> bool:
        loops = self._loops
        return all(loops[i].is_stable_sampled(period, g, self.delayed) for i, g in self._linear)

    @cached_property
    def _linear_limit(self) -> float:
        """The longest period, to within a fifth. Past the slowest mode, more is of no use."""
        bench, rate = self.bench, self.bench.plant.certificate.rate
        limit = 4 / min(bench.fastest or rate, max(bench.loops[0].decay, rate / 10))
        for i, gain in self._linear:
            for _ in range(200):
                if self._loops[i].is_stable_sampled(limit, gain, self.delayed):
                    break
                limit /= 1.2
        # A loop can be stable again at a period longer than one at which it is not.
        while not (self._is_stable(limit / 2) or limit < 1e-9 / rate):
            limit /= 2
        return limit

    def _keeps_up(self, ideal: Response, period: float) -> bool:
        """Whether the sampled run ends about as near to rest as the continuous one is by then."""
        if ideal.trace.diverged:
            return True
        bench, scale = self.bench, self.bench.plant.scale
        afforded = WORK // (len(self.references) * bench.step_cost(period))
        needed = min(1.5 * ideal.settling_time, ideal.trace.t[-1]) / period
        steps = max(math.ceil(min(afforded, needed)), FEWEST_STEPS)
        trace = bench.run_sampled(replace(ideal.trace.case, delayed=self.delayed), period, steps)
        if trace.diverged:
            return False
        end, distances = trace.t[-1], np.abs(ideal.trace.error / scale).max(axis=1)
        expected = distances[ideal.trace.t >= min(end / 2, ideal.trace.t[-1])].max()
        found = np.abs(trace.error[trace.t >= 0.75 * end] / scale).max()
        return bool(found <= 2 * expected + TOLERATED * distances.max())

    def _follows_signals(self, period: float) -> bool:
        """Whether a run that starts on its target stays about as near as in continuous time."""
        bench, plant = self.bench, self.bench.plant
        samples = bench.pace.cycle / period
        if not FEWEST_SAMPLES <= samples < AMPLE_SAMPLES:
            return samples >= AMPLE_SAMPLES
        afforded = max(WORK / bench.step_cost(period), 2 * samples)
        times = period * np.arange(math.ceil(min(CYCLES * samples, afforded)), dtype=float)
        truth = plant.Theta.centre
        case = Case(plant.rest(truth), truth, delayed=self.delayed)
        ideal = runs.continuous(plant, bench.adaptive, case, times)
        if ideal is None or ideal.diverged:
            return True
        trace = bench.run_sampled(case, period, len(times))
        if trace.diverged:
            return False
        # A state that follows a path is judged by the size of the path.
        swing = np.ptp([plant.rest(truth, t) for t in times[::7].tolist()], axis=0) / 2
        size = np.where(swing > 1e-3 * plant.scale, swing, plant.scale)
        expected, found = (np.abs(run.error / size).max() for run in (ideal, trace))
        return bool(found <= 2 * expected + TOLERATED)


def rounded_down(period: float) -> float:
    power = 10.0 ** math.floor(math.log10(period * (1 + 1e-9)))
    return float(f"{max(k for k in ROUND_NUMBERS if k * power <= period * (1 + 1e-9)) * power:.2g}")
