"""Watching a run step by step, and keeping the samples that its result will show."""

from collections.abc import Callable

import numpy as np

from uclf_checker.errors import InputError
from uclf_control.simulation.loop import Loop
from uclf_control.simulation.outcome import TAIL, Ending, Outcome
from uclf_model.parameter_set import Array

# The state as a function of time, within the last step.
Between = Callable[[float], Array]


class Recorder:
    """Keeps the samples at `times`; with `detail`, also where the state moves fast between them."""

    def __init__(self, loop: Loop, z: Array, truth: Array, times: Array, detail: bool) -> None:
        self.loop, self.truth, self.detail = loop, truth, detail
        self.t, self.z = 0.0, z
        self.times: list[float] = []
        self.states: list[Array] = []
        self.holds: list[tuple[float, Array]] = []
        self._wanted = times[::-1].tolist()
        (self.first, scaled), margins = self._look(0.0, z)
        if not np.isfinite([*z, scaled, *margins]).all():
            raise InputError(
                f"the equations have no finite value at the start {z[: loop.n].tolist()}. "
                "Choose a start nearer the equilibrium."
            )
        self.bound = loop.escape * max(1.0, scaled)
        self.peak, self.tail = self.first, 0.0
        self.least_gains = z[loop.gains]
        self.lapse_times = np.where(margins < 0, 0.0, np.inf)
        if self._wanted and self._wanted[-1] == 0:
            self._keep(self._wanted.pop(), z)

    def step(self, t: float, z: Array, between: Callable[[], Between]) -> bool:
        """Take in the step that ended at `t`. False means that the state has escaped."""
        (distance, scaled), margins = self._look(t, z)
        if not (np.isfinite(scaled) and np.isfinite(z).all()):
            return False
        for watch in np.flatnonzero((margins < 0) & np.isinf(self.lapse_times)):
            self.lapse_times[watch] = self._crossing(watch, t, between())
        if self._wanted and self._wanted[-1] <= t:
            state = between()
            while self._wanted and self._wanted[-1] <= t:
                when = self._wanted.pop()
                self._keep(when, z if when == t else state(when))
        elif self.detail:
            last = self.states[-1]
            if (np.abs(z - last) > 0.02 * (np.abs(last) + self.loop.size))[:-1].any():
                self._keep(t, z)
        self.t, self.z, self.peak = t, z, max(self.peak, distance)
        if t >= TAIL * self.loop.stops[-1]:
            self.tail = max(self.tail, distance)
        self.least_gains = np.minimum(self.least_gains, z[self.loop.gains])
        return bool(scaled < self.bound)

    def hold(self, u: Array) -> None:
        """Note the input that a sampled controller holds from now on."""
        if self._wanted:
            self.holds.append((self.t, u))

    def outcome(self, ending: Ending) -> Outcome:
        if not self.times or (ending != "finished" and self.times[-1] < self.t):
            self._keep(self.t, self.z)
        loop = self.loop
        least = np.maximum(self.least_gains, loop.low[loop.gains])
        final = np.clip(self.z, loop.low, loop.high)
        return Outcome(
            ending, self.t, final, least, self.lapse_times, self.first, self.peak, self.tail
        )

    def _look(self, t: float, z: Array) -> tuple[list[float], Array]:
        out = self.loop.field(z, (t,), self.truth)
        return out[len(z) : len(z) + 2].tolist(), out[len(z) + 2 :]

    def _crossing(self, watch: np.intp, after: float, state: Between) -> float:
        before = self.t
        for _ in range(30):
            middle = (before + after) / 2
            failed = self._look(middle, state(middle))[1][watch] < 0
            before, after = (before, middle) if failed else (middle, after)
        return after

    def _keep(self, t: float, z: Array) -> None:
        self.times.append(t)
        self.states.append(self.loop.settled(z, (t,), self.truth))
