"""Watching a run step by step, and keeping the samples that its result will show."""

from collections.abc import Callable

import numpy as np

from uclf_checker.errors import InputError
from uclf_control.simulation.domains import at_the_edge
from uclf_control.simulation.loop import Loop
from uclf_control.simulation.outcome import TAIL, Ending, Outcome
from uclf_model.parameter_set import Array

# The state as a function of time, within the last step.
Between = Callable[[float], Array]


class Recorder:
    """Keeps the samples at `times`; with `detail`, also where the state moves fast between them."""

    def __init__(
        self,
        loop: Loop,
        z: Array,
        given: Array,
        times: Array,
        detail: bool,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.loop, self.given, self.detail = loop, given, detail
        self.t, self.z, self._progress = 0.0, z, progress
        self.times: list[float] = []
        self.states: list[Array] = []
        self.holds: list[tuple[float, Array]] = []
        self._wanted = times[::-1].tolist()
        errors, margins = self._look(0.0, z)
        if not np.isfinite([*z, *errors, *margins]).all():
            raise InputError(
                f"the equations have no finite value at the start {z[: loop.n].tolist()}. "
                "Choose a start nearer the equilibrium."
            )
        self.bound = loop.escape * max(1.0, errors[1])
        self.errors = np.array([errors, errors, 0 * errors])
        self._rooms = loop.rooms(z, (0.0,), given)
        self.least_gains = z[loop.gains]
        self.lapse_times = np.where(margins < 0, 0.0, np.inf)
        if self._wanted and self._wanted[-1] == 0:
            self._keep(self._wanted.pop(), z)

    def step(self, t: float, z: Array, between: Callable[[], Between]) -> bool:
        """Take in the step that ended at `t`. False means that the state has escaped."""
        errors, margins = self._look(t, z)
        if not (np.isfinite(scaled := errors[1]) and np.isfinite(z).all()):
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
            if (np.abs(z - last) > 0.02 * (np.abs(last) + self.loop.size))[
                : self.loop.setpoints.stop
            ].any():
                self._keep(t, z)
        self.t, self.z = t, z
        if self._progress:
            self._progress(t)
        largest = self.errors[1 : 3 if t >= TAIL * self.loop.stops[-1] else 2]
        np.maximum(largest, errors, out=largest)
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
        edge = at_the_edge(self._rooms, loop.rooms(self.z, (self.t,), self.given))
        term = None if ending == "finished" or edge is None else loop.terms[edge]
        ending, sizes = "diverged" if term else ending, (loop.size[: loop.n], loop.reach)
        return Outcome(ending, self.t, final, least, self.lapse_times, self.errors, *sizes, term)

    def _look(self, t: float, z: Array) -> tuple[Array, Array]:
        out, parts = self.loop.field(z, (t,), self.given), self.loop.field.slices
        return out[parts["errors"]], out[parts["margins"]]

    def _crossing(self, watch: np.intp, after: float, state: Between) -> float:
        before = self.t
        for _ in range(30):
            middle = (before + after) / 2
            failed = self._look(middle, state(middle))[1][watch] < 0
            before, after = (before, middle) if failed else (middle, after)
        return after

    def _keep(self, t: float, z: Array) -> None:
        self.times.append(t)
        self.states.append(self.loop.settled(z, (t,), self.given))
