"""The result of many runs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from uclf_control.adaptive.guarantee import OTHER_ESTIMATE, Kind, in_words
from uclf_control.adaptive.monitor import REASONS
from uclf_control.adaptive.tuning import Tuning, law_label
from uclf_control.results.tables import beside_box, csv_text, named
from uclf_control.simulation.judge import outside, why_diverged
from uclf_control.sweeps.job import Job, Records
from uclf_control.sweeps.journal import Journal
from uclf_model.problem import Problem
from uclf_model.reading.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COUNTED = ("converged", "guarantee_held", "diverged", "stalled")


class Sweep:
    """Counts of runs. Their records stay on disk until `records` asks for them.

    `lapses` counts the runs by the kind of their first lapse. If the state is proved to end in a
    box, `worst_error` has the largest error of each state in the last tenth of any run.
    """

    def __init__(
        self,
        journal: Journal,
        runs: int,
        seed: int,
        problem: Problem,
        tuning: Tuning,
        job: Job,
        duration: float,
    ) -> None:
        judge, self._reach = job.judge, job.loop.reach
        self._journal, self._departures = journal, judge.departures
        self.runs, self.seed, self.duration = runs, int(seed), duration
        self.problem, self.tuning = problem, tuning
        counts, kinds = Counter[str](), Counter[str]()
        worst = np.zeros(job.loop.n)
        for page in journal.pages(runs):
            if self._reach.any():
                worst = np.maximum(worst, page["error"].max(axis=0))
            counts.update({flag: int(page[flag].sum()) for flag in (*COUNTED, "covered")})
            counts["short"] += int((page["guarantee_held"] & ~page["converged"]).sum())
            kinds.update(kind.decode() for kind in page["lapse"] if kind)
        self.converged, self.guarantee_held, self.diverged, self.stalled = map(
            counts.__getitem__, COUNTED
        )
        self._too_short = counts["short"]
        self.lapses = dict(kinds.most_common())
        partly = judge.at_best == "closed-loop" and counts["covered"] < runs
        self.guarantee: Kind = "plant" if partly else judge.at_best
        self.outside_proof = judge.settings.outside_proof
        if partly:
            reason = f"{runs - counts['covered']} starts are not among the proved ones"
            other = OTHER_ESTIMATE in judge.outside_proof(job.draws(0)[0])
            self.outside_proof = (OTHER_ESTIMATE if other else reason,)
        self.worst_error = named(problem.plant.states, worst) if self._reach.any() else None

    @property
    def records(self) -> Records:
        """A structured array, with a row for each run."""
        return np.concatenate(list(self._journal.pages(self.runs)))

    def summary(self) -> dict[str, Any]:
        return {
            "runs": self.runs,
            **{flag: getattr(self, flag) for flag in COUNTED},
            "lapses": self.lapses,
            "guarantee": self.guarantee,
            "outside_guarantee": self._departures,
            "outside_proof": list(self.outside_proof),
            "worst_error": self.worst_error,
            "law": self.tuning.law,
            "seed": self.seed,
            "duration": self.duration,
            "adaptation": self.tuning.summary(),
        }

    def describe(self) -> str:
        stalled = f", {self.stalled} stalled" if self.stalled else ""
        ended = "converged" if self.worst_error is None else "ended in the ultimate box"
        lines = [
            f"{law_label(self.tuning.law).capitalize()}, {self.runs} runs: "
            f"{self.converged} {ended}, "
            f"{self.diverged} diverged{stalled}."
        ]
        if self._departures:
            lines.append(f"These are trials: {outside(self._departures)}.")
        else:
            driven = bool(self.problem.plant.inputs)
            reasons = REASONS | {"floor": "a gain reached its floor"}
            text = in_words(self.guarantee, self.outside_proof, driven, self.tuning.law)
            lines.append(f"Guarantee: {text}")
            lines.append(f"It held in {self.guarantee_held} runs.")
            lines += [f"It lapsed in {n}: {reasons[kind]}." for kind, n in self.lapses.items()]
            if self.diverged:
                lines.append(f"Of the runs that diverged: {why_diverged(self.guarantee, [])}")
        if self._too_short:
            lines.append(
                f"In {self._too_short} runs the guarantee held, but t = {self.duration:g} came too "
                "soon to see them end. Give a longer duration."
            )
        if self.worst_error is not None:
            lines.append(beside_box(self.worst_error, self._reach))
        return "\n".join(lines)

    def to_csv(self) -> str:
        """A row for each run, with its start, truth and first estimate."""
        plant = self.problem.plant
        groups: dict[str, Sequence[object]] = {"start": plant.states, "truth": plant.parameters}
        groups |= dict.fromkeys(("estimate", "min_gain_ratio"), self.tuning.names)
        groups |= {} if self.worst_error is None else {"error": plant.states}
        header = ["run", *COUNTED, "lapse", "lapse_time", "distance"]
        header += [f"{symbol}_{group}" for group, symbols in groups.items() for symbol in symbols]

        def rows() -> Iterator[list[object]]:
            for page in self._journal.pages(self.runs):
                for r in page:
                    lapse = [r["lapse"].decode(), r["lapse_time"] if r["lapse"] else ""]
                    numbers = [number for group in groups for number in r[group].tolist()]
                    yield [r["run"], *(int(r[f]) for f in COUNTED), *lapse, r["distance"], *numbers]

        return csv_text(header, rows())

    def save_csv(self, path: PathLike) -> None:
        write_atomically(path, self.to_csv())

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The starts and truths, coloured by what became of each run."""
        from uclf_control.results import plots

        return plots.sweep_figure(self, next(self._journal.pages(self.runs)), path)

    def __repr__(self) -> str:
        counts = ", ".join(f"{getattr(self, flag)} {flag}" for flag in COUNTED)
        return f"<Sweep: {self.runs} runs, {counts}>"
