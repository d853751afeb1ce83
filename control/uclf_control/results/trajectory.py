"""What happened in one run, and what is measured on it."""

from dataclasses import dataclass

import numpy as np

from uclf_control.adaptive.guarantee import Kind
from uclf_control.adaptive.monitor import Lapse
from uclf_control.adaptive.tuning import Tuning
from uclf_control.results import response
from uclf_control.results.tables import named
from uclf_control.scenario import Scenario
from uclf_control.simulation.outcome import TAIL, Outcome
from uclf_control.simulation.trial import Trial
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem

# A ripple's peaks vary, so a state has settled once it stays within this many times those seen.
RIPPLE_ROOM = 1.5


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory:
    """Each array has a row for each time in `t`.

    `Vc` is the law's Lyapunov-like function; for least squares, the estimate's squared error in
    the metric of the inverse gain. `target` is the true equilibrium, or the reference
    if any states are `tracked`. `lapses` has the first of each kind, in order of time.
    `true_estimates` is the truth in the quantities that are estimated. `ultimate_box` has a row
    of offsets from `target` for each state, if the state is proved to end there.
    """

    problem: Problem
    tuning: Tuning
    scenario: Scenario
    trial: Trial
    outcome: Outcome
    guarantee: Kind
    lapses: tuple[Lapse, ...]
    tracked: tuple[str, ...]
    t: Array
    x: Array
    u: Array
    V: Array
    Vc: Array
    target: Array
    estimates: Array
    gains: Array
    outside_proof: tuple[str, ...]
    true_estimates: Array
    setpoints: Array
    commands: Array
    disturbances: Array
    ultimate_box: Array | None
    # The declared parameters and their lumps, which a trial may change with time.
    truths: Array
    true_lumps: Array
    # The states that only another plant has, and the names of those that it lacks.
    added: dict[str, Array]
    absent: tuple[str, ...]
    # The last estimate in the declared parameters. None is for one that the lumps do not determine.
    final_parameters: dict[str, float | None]
    # The controller's health flags that are up at the end, and when each flag first rose.
    health: tuple[str, ...]
    health_times: dict[str, float]

    @property
    def law(self) -> str:
        return self.tuning.law

    @property
    def converged(self) -> bool:
        return self.outcome.converged

    @property
    def diverged(self) -> bool:
        return self.outcome.ending == "diverged"

    @property
    def ripple(self) -> dict[str, float] | None:
        """Each state's ripple, if noisy or quantised sensors leave no more than that at the end."""
        coarse = self.trial.noise.any() or self.trial.resolution
        if not coarse or self.converged or self.outcome.ending != "finished":
            return None
        found = response.ripple(self.t, self.x - self.target, self.outcome.scale)
        return None if found is None else self._by_state(found)

    @property
    def is_too_short(self) -> bool:
        """Whether it ended before converging, while it was proved to or was well on its way."""
        _, peak, tail = self.outcome.errors[:, 1]
        monitored = (
            all(lapse.kind in ("floor", "rose") for lapse in self.lapses) and tail < peak / 3
        )
        return not self.converged and (self.guarantee_held or monitored)

    @property
    def guarantee_held(self) -> bool:
        return not self.lapses

    @property
    def lapse(self) -> Lapse | None:
        return self.lapses[0] if self.lapses else None

    @property
    def min_gain_ratio(self) -> dict[str, float]:
        return self._unmatched(self.outcome.least_gains / self.tuning.gain)

    @property
    def final_gain_ratio(self) -> dict[str, float]:
        n, p = self.x.shape[1], len(self.tuning.names)
        return self._unmatched(self.outcome.final[n + p : n + 2 * p] / self.tuning.gain)

    @property
    def tracking_error(self) -> dict[str, float]:
        """The largest error of each tracked state over the last tenth of the run."""
        return {name: self.final_error[name] for name in self.tracked}

    @property
    def final_error(self) -> dict[str, float]:
        """The largest error of each state over the last tenth of the run."""
        return self._by_state(np.abs(self.x - self.target)[self.t >= TAIL * self.t[-1]].max(axis=0))

    @property
    def rms_error(self) -> dict[str, float]:
        squares, length = (self.x - self.target) ** 2, np.ptp(self.t)
        mean = np.trapezoid(squares, self.t, axis=0) / length if length else squares[0]
        return self._by_state(np.sqrt(mean))

    @property
    def settling_time(self) -> float | None:
        """To 2 % of each state's own move, or to its ripple. None if the run does not settle."""
        ripple = RIPPLE_ROOM * np.array(list((self.ripple or {}).values()) or 0.0)
        sizes = self.outcome.scale, np.maximum(self.outcome.reach, ripple)
        time = response.settling_time(self.t, self.x - self.target, *sizes)
        return time if self.outcome.ending == "finished" and time < np.inf else None

    @property
    def overshoot(self) -> float:
        """How far the state that starts farthest out passes its target, over that distance."""
        return response.overshoot(self.x - self.target, self.outcome.scale)

    @property
    def peak_input(self) -> dict[str, float]:
        return named(self.problem.plant.inputs, np.abs(self.u).max(axis=0))

    @property
    def is_trial(self) -> bool:
        return bool(self.trial.departures)

    def _by_state(self, numbers: Array) -> dict[str, float]:
        return named(self.problem.plant.states, numbers)

    def _unmatched(self, numbers: Array) -> dict[str, float]:
        return {self.tuning.names[i]: float(numbers[i]) for i in self.tuning.unmatched}
