"""Which guarantee covers a run, and when it lapsed."""

import numpy as np

from uclf_control.adaptive.equations import Equations
from uclf_control.adaptive.guarantee import Guarantee, guarantee_of
from uclf_control.adaptive.monitor import Lapse
from uclf_control.scenario import Scenario, start_level
from uclf_control.simulation.outcome import Outcome
from uclf_control.simulation.trial import Trial
from uclf_control.uclfs.level_sets import LevelSets


def outside(departures: list[str]) -> str:
    return f"a run with {' and '.join(departures)} lies outside the guarantee"


class Judge:
    def __init__(self, equations: Equations, trial: Trial) -> None:
        uclf = equations.uclf
        self.Theta, self.adapts = uclf.plant.Theta, equations.law.adapts
        self.departures = trial.departures
        self.sets, self.level = LevelSets(uclf), start_level(uclf)
        self.at_best = guarantee_of(equations)
        if self.at_best == "closed-loop" and self.departures:
            self.at_best = "plant"

    def guarantee(self, scenario: Scenario) -> Guarantee:
        if self.at_best != "closed-loop":
            return self.at_best
        inside = self.level is None or self.sets.holds(
            scenario.start, scenario.estimate, self.level
        )
        return "closed-loop" if inside and self.Theta.contains(scenario.truth) else "plant"

    def lapses(
        self, scenario: Scenario, outcome: Outcome, watches: tuple[tuple[str, str], ...]
    ) -> list[Lapse]:
        """The first lapse of each kind, in order of time, with causes before their effects."""
        found = []
        if not self.Theta.contains(scenario.truth):
            found.append(Lapse.of("truth", 0.0))
        if self.departures:
            reason = outside(self.departures)
            found.append(Lapse(0.0, "trial", reason))
        if not self.adapts and not np.array_equal(scenario.truth, scenario.estimate):
            found.append(Lapse.of("no_adaptation", 0.0))
        for time, (kind, reason) in zip(outcome.lapse_times.tolist(), watches, strict=True):
            if time < np.inf:
                found.append(Lapse(time, kind, reason))
        if outcome.ending != "finished":
            found.append(Lapse.of(outcome.ending, float(outcome.end_time)))
        return sorted(found, key=lambda lapse: lapse.time)
