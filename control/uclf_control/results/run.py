"""The result of one run."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from uclf_control import values
from uclf_control.adaptive.guarantee import Kind, in_words
from uclf_control.adaptive.monitor import Lapse
from uclf_control.adaptive.tuning import Tuning
from uclf_control.results import response
from uclf_control.results.tables import beside_box, csv_text, listed, named, own_name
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
        """To 2 %, with each state on its own scale. None if the run does not settle."""
        sizes = self.outcome.scale, self.outcome.reach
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

    def summary(self) -> dict[str, Any]:
        plant, case, estimated = self.problem.plant, self.scenario, self.tuning.names
        n, p, box = len(plant.states), len(estimated), self.ultimate_box
        return {
            "law": self.law,
            "converged": self.converged,
            "diverged": self.diverged,
            "guarantee": self.guarantee,
            "guarantee_held": self.guarantee_held,
            "lapse": asdict(self.lapse) if self.lapse else None,
            "lapses": list(map(asdict, self.lapses)),
            "outside_guarantee": self.trial.departures,
            "outside_proof": list(self.outside_proof),
            "eta": self._unmatched(self.tuning.eta),
            "min_gain_ratio": self.min_gain_ratio,
            "final_gain_ratio": self.final_gain_ratio,
            "tracking_error": self.tracking_error,
            "settling_time": self.settling_time,
            "overshoot": self.overshoot,
            "peak_input": self.peak_input,
            "rms_error": self.rms_error,
            "final_error": self.final_error,
            "ultimate_box": None if box is None else named(plant.states, box),
            "start": named(plant.states, case.start),
            "truth": named(plant.parameters, case.truth) | dict(self.trial.constants),
            "estimate": named(estimated, case.estimate),
            "final_state": named(plant.states, self.outcome.final[:n]),
            "final_estimate": named(estimated, self.outcome.final[n : n + p]),
            "final_setpoints": named(plant.setpoints, self.setpoints[-1]),
            "duration": case.duration,
            "end_time": float(self.outcome.end_time),
            "sample_period": self.trial.sample_period,
            "adaptation": self.tuning.summary(),
        }

    @property
    def verdict(self) -> str:
        if self.outcome.ending != "finished":
            return f"{self.outcome.ending} at t = {self.outcome.end_time:.4g}"
        if self.ultimate_box is not None:
            return f"ended {'inside' if self.converged else 'outside'} its ultimate box"
        return "converged" if self.converged else "did not converge"

    @property
    def status(self) -> str:
        """What became of the guarantee."""
        if self.is_trial:
            return f"a trial with {' and '.join(self.trial.departures)}, outside the guarantee"
        fate = f"lapsed {self.lapse}" if self.lapse else "held"
        if self.guarantee == "uncertified":
            return f"uncertified V, its guarantee {fate}"
        return f"the {self.guarantee} guarantee {fate}"

    def describe(self) -> str:
        lines = [f"Law {self.law}: the run {self.verdict}."]
        events = [lapse for lapse in self.lapses if lapse.kind != "trial"]
        if self.is_trial:
            lines += [f"It is {self.status}.", *(f"Seen {event}." for event in events)]
        else:
            lines.append(f"Guarantee: {in_words(self.guarantee, self.outside_proof)}")
            lines += [f"It lapsed {lapse}." for lapse in events] or ["It held throughout."]
        if self.outcome.ending == "finished":
            time = self.settling_time
            settling = "not settled" if time is None else f"settling time {time:.3g}"
            lines.append(f"Measured: {settling}; RMS error {listed(self.rms_error)}.")
        if self.ultimate_box is not None:
            lines.append(beside_box(self.final_error, self.outcome.reach))
        final = self.final_gain_ratio
        lines += [
            f"Gain of {name}: lowest {least:.1%} of nominal, finally {final[name]:.1%}."
            for name, least in self.min_gain_ratio.items()
            if self.law != "none"
        ]
        errors = self.tracking_error.items()
        lines += [f"{name} ends within {error:.2g} of its reference." for name, error in errors]
        return "\n".join(lines)

    @property
    def columns(self) -> list[tuple[str, Array]]:
        plant = self.problem.plant
        theirs = {s.name for s in (*plant.states, *plant.inputs, *plant.disturbances)}
        theirs |= {s.name for s in plant.setpoints}
        signals = zip(plant.states + plant.inputs, (*self.x.T, *self.u.T), strict=True)
        columns = [(own_name("t", theirs), self.t), *((s.name, column) for s, column in signals)]
        ours = [("V", self.V)]
        for name, hat, gain in zip(self.tuning.names, self.estimates.T, self.gains.T, strict=True):
            ours += [(f"{name}_hat", hat), (f"{name}_gain", gain)]
        ours += zip((f"{s}_applied" for s in plant.setpoints), self.setpoints.T, strict=True)
        columns += [(own_name(name, theirs), column) for name, column in ours]
        given = (*self.commands.T, *self.disturbances.T)
        return [
            *columns,
            *zip(map(str, (*plant.setpoints, *plant.disturbances)), given, strict=True),
        ]

    def __getitem__(self, name: str) -> Array:
        columns = dict(self.columns)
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
        return f"<Run: law {self.law}, {self.verdict}, {self.status.removeprefix('the ')}>"

    def _by_state(self, numbers: Array) -> dict[str, float]:
        return named(self.problem.plant.states, numbers)

    def _unmatched(self, numbers: Array) -> dict[str, float]:
        return {self.tuning.names[i]: float(numbers[i]) for i in self.tuning.unmatched}
