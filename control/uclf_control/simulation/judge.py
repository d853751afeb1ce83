"""Which guarantee covers a run, and when it lapsed."""

from functools import partial

import numpy as np

from uclf_control.adaptive.guarantee import ABOVE_START_LEVEL, OTHER_ESTIMATE, Kind, estimate_margin
from uclf_control.adaptive.monitor import REASONS, Lapse
from uclf_control.equations import Equations
from uclf_control.parameters import first_estimate
from uclf_control.scenario import Scenario
from uclf_control.simulation.outcome import Outcome
from uclf_control.simulation.trial import Trial
from uclf_control.uclfs.level_sets import LevelSets


def joined(departures: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(departures[:-1]), departures[-1])))


def outside(departures: list[str]) -> str:
    return f"a run with {joined(departures)} lies outside the guarantee"


def why_diverged(guarantee: Kind, departures: list[str]) -> str:
    """How a run that diverged can stand beside the proof."""
    if departures:
        return f"The proof does not cover {joined(departures)}."
    if guarantee == "uncertified":
        return "Nothing is proved of this V."
    if guarantee == "plant":
        return "V is proved for a known θ, which does not cover this loop while θ is being learnt."
    return (
        "The proof says that the state comes back, but does not keep its transient small. A run is "
        "stopped when its state grows too large or too fast to integrate."
    )


class Judge:
    """The controller's own guarantee, less what a run's start, truth and trial take from it."""

    def __init__(self, equations: Equations, trial: Trial) -> None:
        uclf = equations.uclf
        self.Theta, self.lumped = uclf.problem.plant.Theta, uclf.lumped
        self.adapts, self.departures = equations.adapts, trial.departures
        self.sets, self.level = LevelSets(uclf), uclf.start_level
        proved = first_estimate(uclf, None), np.ptp(uclf.plant.Theta.box, axis=1)
        self._estimate_margin = partial(estimate_margin, *proved, equations.pinned)
        self.box, self.middle = uclf.start_box(equations.idle), uclf.setpoint_box.mean(axis=1)
        self.centred = uclf.needs_default_setpoints
        self.settings = equations.guarantee
        self.at_best: Kind = self.settings.kind
        if self.at_best == "closed-loop" and self.departures:
            self.at_best = "plant"

    def starts_inside(self, scenario: Scenario) -> bool:
        if self.box is not None:
            (low, high), slack = self.box.T, 1e-9 * self.sets.scale
            inside = (low - slack <= scenario.start) & (scenario.start <= high + slack)
            return bool(inside.all() and (scenario.setpoints == self.middle).all())
        if self.centred and (scenario.setpoints != self.middle).any():
            return False
        sets = self.sets.at(scenario.setpoints)
        return self.level is None or sets.holds(scenario.start, scenario.estimate, self.level)

    def outside_proof(self, scenario: Scenario) -> tuple[str, ...]:
        """Why the loop's proof, if there is one, does not cover these settings or this start."""
        if self.settings.kind != "closed-loop":
            return self.settings.outside_proof
        found = {
            ABOVE_START_LEVEL: not self.starts_inside(scenario),
            OTHER_ESTIMATE: self._estimate_margin(scenario.estimate.tolist()) < 0,
            REASONS["truth"]: not self.Theta.contains(scenario.truth),
        }
        return tuple(reason for reason, present in found.items() if present)

    def guarantee(self, scenario: Scenario) -> Kind:
        return "plant" if self.outside_proof(scenario) else self.at_best

    def lapses(
        self, scenario: Scenario, outcome: Outcome, watches: tuple[tuple[str, str], ...]
    ) -> list[Lapse]:
        """The first lapse of each kind, in order of time, with causes before their effects."""
        found = []
        if not self.Theta.contains(scenario.truth):
            found.append(Lapse.of("truth", 0.0))
        if self.departures:
            found.append(Lapse(0.0, "trial", outside(self.departures)))
        truth = self.lumped(scenario.truth)
        if not self.adapts and not np.allclose(truth, scenario.estimate, rtol=1e-14, atol=0):
            found.append(Lapse.of("no_adaptation", 0.0))
        for time, (kind, reason) in zip(outcome.lapse_times.tolist(), watches, strict=True):
            # No theorem keeps V_c from rising in a trial, so there a rise is no news.
            if time < np.inf and not (self.departures and kind == "rose"):
                found.append(Lapse(time, kind, reason))
        if outcome.ending != "finished":
            left = outcome.term and f"the state left the domain of {outcome.term}"
            reason = left or REASONS[outcome.ending]
            found.append(Lapse(float(outcome.end_time), outcome.ending, reason))
        return sorted(found, key=lambda lapse: lapse.time)
