"""The result of one run."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from uclf_control import values
from uclf_control.adaptive.guarantee import MEANINGS, Guarantee
from uclf_control.adaptive.monitor import Lapse
from uclf_control.adaptive.tuning import Tuning
from uclf_control.results.tables import csv_text
from uclf_control.scenario import Scenario
from uclf_control.simulation.outcome import TAIL, Outcome
from uclf_control.simulation.trial import Trial
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.reading.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """Each array has a row for each time in `t`; `run["x1"]` is a column of the CSV.

    `Vc` is the law's Lyapunov-like function. `target` is the true equilibrium, or the reference
    if any states are `tracked`. `lapses` has the first of each kind, in order of time.
    """

    problem: Problem
    tuning: Tuning
    scenario: Scenario
    trial: Trial
    outcome: Outcome
    guarantee: Guarantee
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
        errors = np.abs(self.x - self.target)[self.t >= TAIL * self.t[-1]].max(axis=0)
        names = [x.name for x in self.problem.plant.states]
        return {name: float(errors[names.index(name)]) for name in self.tracked}

    def summary(self) -> dict[str, Any]:
        plant, case = self.problem.plant, self.scenario
        n, p = len(plant.states), len(plant.parameters)

        def named(symbols: tuple[Any, ...], numbers: Array) -> dict[str, float]:
            return dict(zip(map(str, symbols), numbers.tolist(), strict=True))

        return {
            "law": self.law,
            "converged": self.converged,
            "diverged": self.diverged,
            "guarantee": self.guarantee,
            "guarantee_held": self.guarantee_held,
            "lapse": asdict(self.lapse) if self.lapse else None,
            "lapses": list(map(asdict, self.lapses)),
            "outside_guarantee": self.trial.departures,
            "eta": self._unmatched(self.tuning.eta),
            "min_gain_ratio": self.min_gain_ratio,
            "final_gain_ratio": self.final_gain_ratio,
            "tracking_error": self.tracking_error,
            "start": named(plant.states, case.start),
            "truth": named(plant.parameters, case.truth),
            "estimate": named(plant.parameters, case.estimate),
            "final_state": named(plant.states, self.outcome.final[:n]),
            "final_estimate": named(plant.parameters, self.outcome.final[n : n + p]),
            "duration": case.duration,
            "end_time": float(self.outcome.end_time),
            "sample_period": self.trial.sample_period,
            "adaptation": self.tuning.summary(),
        }

    @property
    def verdict(self) -> str:
        if self.outcome.ending != "finished":
            return f"{self.outcome.ending} at t = {self.outcome.end_time:.4g}"
        return "converged" if self.converged else "did not converge"

    def describe(self) -> str:
        lines = [
            f"Law {self.law}: the run {self.verdict}.",
            f"Guarantee: {MEANINGS[self.guarantee]}.",
        ]
        lines += [f"It lapsed {lapse}." for lapse in self.lapses] or ["It held throughout."]
        final = self.final_gain_ratio
        lines += [
            f"Gain of {name}: lowest {least:.1%} of nominal, finally {final[name]:.1%}."
            for name, least in self.min_gain_ratio.items()
        ]
        errors = self.tracking_error.items()
        lines += [f"{name} ends within {error:.2g} of its reference." for name, error in errors]
        return "\n".join(lines)

    @property
    def columns(self) -> list[tuple[str, Array]]:
        plant = self.problem.plant
        signals = zip(plant.states + plant.inputs, (*self.x.T, *self.u.T), strict=True)
        columns = [("t", self.t), *((s.name, column) for s, column in signals), ("V", self.V)]
        for name, hat, gain in zip(self.tuning.names, self.estimates.T, self.gains.T, strict=True):
            columns += [(f"{name}_hat", hat), (f"{name}_gain", gain)]
        return columns

    def __getitem__(self, name: str) -> Array:
        # A user's own name, such as a state V, goes before ours.
        columns = dict(reversed(self.columns))
        return columns[values.choice("column", name, columns)]

    def to_csv(self) -> str:
        names, columns = zip(*self.columns, strict=True)
        return csv_text(names, np.transpose(columns).tolist())

    def save_csv(self, path: PathLike) -> None:
        write_atomically(path, self.to_csv())

    def plot(self, path: PathLike | None = None, baseline: "Run | None" = None) -> "Figure":
        """The states, V, estimates, gains and inputs. `baseline` adds another run's V."""
        from uclf_control.results import plots

        return plots.run_figure(self, baseline, path)

    def __repr__(self) -> str:
        held = f"lapsed {self.lapse}" if self.lapse else "held"
        return f"<Run: law {self.law}, {self.verdict}, {self.guarantee} guarantee {held}>"

    def _unmatched(self, numbers: Array) -> dict[str, float]:
        return {self.tuning.names[i]: float(numbers[i]) for i in self.tuning.unmatched}
