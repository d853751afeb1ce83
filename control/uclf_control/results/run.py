"""The result of one run, as words, a table and a figure."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from uclf_control import values
from uclf_control.adaptive.guarantee import in_words
from uclf_control.adaptive.tuning import LEAST_SQUARES, OBSERVER, law_label
from uclf_control.health import FLAGS
from uclf_control.results.tables import beside_box, csv_text, listed, named, own_name
from uclf_control.results.trajectory import Trajectory
from uclf_control.simulation.judge import joined, why_diverged
from uclf_model.parameter_set import Array
from uclf_model.reading.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(Trajectory):
    """`run["x1"]` is a column of the CSV. `Trajectory` lists the arrays and the measures."""

    def summary(self) -> dict[str, Any]:
        plant, case, estimated = self.problem.plant, self.scenario, self.tuning.names
        n, p, box = len(plant.states), len(estimated), self.ultimate_box
        added = {name: float(column[-1]) for name, column in self.added.items()}
        return {
            "law": self.law,
            "converged": self.converged,
            "diverged": self.diverged,
            "guarantee": self.guarantee,
            "guarantee_held": self.guarantee_held,
            "lapse": asdict(self.lapse) if self.lapse else None,
            "lapses": list(map(asdict, self.lapses)),
            "health": list(self.health),
            "health_times": self.health_times,
            "outside_guarantee": self.trial.departures,
            "outside_proof": list(self.outside_proof),
            "eta": {} if self.law == LEAST_SQUARES else self._unmatched(self.tuning.eta),
            "min_gain_ratio": self.min_gain_ratio,
            "final_gain_ratio": self.final_gain_ratio,
            "tracking_error": self.tracking_error,
            "settling_time": self.settling_time,
            "overshoot": self.overshoot,
            "peak_input": self.peak_input,
            "rms_error": self.rms_error,
            "final_error": self.final_error,
            "ripple": self.ripple,
            "ultimate_box": None if box is None else named(plant.states, box),
            "start": named(plant.states, case.start),
            "truth": named(plant.parameters, case.truth)
            | {**self.trial.truth.own, **self.trial.constants},
            "estimate": named(estimated, case.estimate),
            "final_state": named(plant.states, self.outcome.final[:n]),
            **({"final_added_state": added} if added else {}),
            "final_estimate": named(estimated, self.outcome.final[n : n + p]),
            "final_parameters": self.final_parameters,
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
        if self.ripple:
            return "settled to a small ripple"
        if not self.converged and np.ptp(self.commands[self.t >= self.t[-1] / 2], axis=0).any():
            return "was still following its commands"
        if self.is_too_short and self.ultimate_box is None:
            return f"had not converged by t = {self.outcome.end_time:.4g}"
        if self.ultimate_box is not None:
            return f"ended {'inside' if self.converged else 'outside'} its ultimate box"
        return "converged" if self.converged else "did not converge"

    @property
    def status(self) -> str:
        """What became of the guarantee."""
        if self.is_trial:
            return f"a trial with {joined(self.trial.departures)}, outside the guarantee"
        fate = f"lapsed {self.lapse}" if self.lapse else "held"
        if self.guarantee == "uncertified":
            return f"uncertified V, its guarantee {fate}"
        return f"the {self.guarantee} guarantee {fate}"

    def describe(self) -> str:
        driven = bool(self.problem.plant.inputs)
        lines = [
            f"{law_label(self.law).capitalize() if driven else 'No input'}: the run {self.verdict}."
        ]
        events = [lapse for lapse in self.lapses if lapse.kind != "trial"]
        if self.is_trial:
            lines += [f"It is {self.status}.", *(f"Seen {event}." for event in events)]
        else:
            lines.append(
                f"Guarantee: {in_words(self.guarantee, self.outside_proof, driven, self.law)}"
            )
            lines += [f"It lapsed {lapse}." for lapse in events] or ["It held throughout."]
        if self.tuning.predicts and self.law != "none":
            lines.append("The estimates also learn from the prediction error.")
        if self.absent:
            lines.append(f"That plant has no {', '.join(self.absent)}, which is shown at rest.")
        if self.diverged and not self.is_trial:
            beyond = self.lapse is not None and self.lapse.kind in ("truth", "disturbance")
            lines.append(why_diverged(self.guarantee, ["such a run"] * beyond))
        if self.is_too_short and not np.ptp(self.commands, axis=0).any():
            lines.append("The run is too short to show where it ends. Give a longer duration.")
        if self.outcome.ending == "finished":
            time = self.settling_time
            settling = "not settled by its end" if time is None else f"settling time {time:.3g}"
            lines.append(f"Measured: {settling}; RMS error {listed(self.rms_error)}.")
        if self.ultimate_box is not None:
            lines.append(beside_box(self.final_error, self.outcome.reach))
        elif self.ripple:
            lines.append(f"The ripple is within {listed(self.ripple)}.")
        elif self.outcome.ending == "finished" and not self.converged:
            lines.append(f"Worst error in the last tenth: {listed(self.final_error)}.")
        lines += [
            f"Health flag {name} rose at t = {time:.3g}, and "
            f"{'is up at the end' if name in self.health else 'fell again'}: {FLAGS[name]}."
            for name, time in self.health_times.items()
        ]
        final = self.final_gain_ratio
        lines += [
            f"Gain of {name}: lowest {least:.1%} of nominal, finally {final[name]:.1%}."
            for name, least in self.min_gain_ratio.items()
            if self.law not in ("none", LEAST_SQUARES)
        ]
        if (
            driven
            and self.tuning.names
            and self.law not in ("none", OBSERVER)
            and not self.diverged
        ):
            lines += self._estimates()
        errors = self.tracking_error.items()
        lines += [f"{name} ends within {error:.2g} of its reference." for name, error in errors]
        return "\n".join(lines)

    def _estimates(self) -> list[str]:
        """The last estimates, in the user's own parameters as far as that is possible."""
        found, truths = self.final_parameters, self.truths[-1]
        rows = [(*pair, true) for pair, true in zip(found.items(), truths, strict=True)]
        lines = [f"Final estimates: {text}." for text in [_beside_truth(rows)] if text]
        if missing := [name for name, value in found.items() if value is None]:
            lumps = zip(self.tuning.names, self.estimates[-1], self.true_estimates, strict=True)
            others = _beside_truth([row for row in lumps if row[0] not in found])
            lines.append(
                f"What is estimated does not determine {', '.join(missing)}."
                + f" The lumps end at {others}." * bool(others)
            )
        return lines

    @property
    def columns(self) -> list[tuple[str, Array]]:
        plant = self.problem.plant
        theirs = {s.name for s in (*plant.states, *plant.inputs, *plant.disturbances)}
        theirs |= {s.name for s in plant.setpoints}
        signals = zip(plant.states + plant.inputs, (*self.x.T, *self.u.T), strict=True)
        columns = [(own_name("t", theirs), self.t), *((s.name, column) for s, column in signals)]
        columns = [column for column in columns if column[0] not in self.absent]
        # A state of another plant gives way to the measurement that has its name.
        columns += [(f"true_{x}" if x in theirs else x, a) for x, a in self.added.items()]
        theirs |= self.added.keys()
        ours = [("V", self.V)]
        truths = zip(map(str, plant.parameters), self.truths.T, strict=True)
        ours += [(f"{name}_true", a) for name, a in truths if name in self.trial.truth.drifts]
        for name, hat, gain in zip(self.tuning.names, self.estimates.T, self.gains.T, strict=True):
            ours += [(f"{name}_hat", hat), (f"{name}_gain", gain)] * (self.law != OBSERVER)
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
        return f"<Run: {law_label(self.law)}, {self.verdict}, {self.status.removeprefix('the ')}>"


def _beside_truth(rows: list[tuple[str, Any, Any]]) -> str:
    return ", ".join(f"{name} = {a:.4g} (truly {b:.4g})" for name, a, b in rows if a is not None)
