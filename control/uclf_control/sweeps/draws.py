"""The start, truth and first estimate of each run, from the seed and the run's number alone."""

from collections.abc import Mapping

import numpy as np

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.parameters import first_estimate
from uclf_control.scenario import Scenario
from uclf_control.simulation.signals import SignalDraws, Signals
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets, uniform
from uclf_control.values import Each
from uclf_model.parameter_set import Array, ParameterSet


class Draws:
    """Starts fill the certified set of starts, or a box about the target if there is no bound.

    Of every four runs, two start on the edge and two have their truth at a corner of Θ. A
    closed-loop certificate speaks of every first estimate, so then those are drawn too.
    """

    def __init__(
        self,
        uclf: Uclf,
        seed: int,
        duration: float,
        estimate: Each | None,
        starts: object,
        signals: Signals,
        truth: Mapping[str, float],
    ) -> None:
        self.given = np.array([truth.get(p.name, np.nan) for p in uclf.problem.plant.parameters])
        self.Theta, self.estimates = uclf.problem.plant.Theta, uclf.plant.Theta
        self.sets, self.level, self.setpoints = LevelSets(uclf), uclf.start_level, uclf.setpoint_box
        self.centred = uclf.needs_default_setpoints
        self.seed, self.duration = values.whole("seed", seed, 0), duration
        self.signals = SignalDraws(uclf, signals, duration)
        # The paper's laws are proved from every first estimate, and a learner from its own.
        drawn = estimate is None and uclf.loop and not uclf.learns
        self.estimate = None if drawn else first_estimate(uclf, estimate)
        # With no input, V is taken at the truth.
        self.lumped = None if uclf.plant.inputs else uclf.lumped
        self.box = None if starts is None else self._box(uclf, starts)
        own = uclf.start_box(self.sets.target(self.estimates.centre))
        if self.box is None and own is not None:
            self.box = own.mean(axis=1), np.ptp(own, axis=1) / 2

    def __call__(self, index: int) -> tuple[Scenario, np.random.Generator]:
        rng = np.random.default_rng([self.seed, index])
        on_edge, at_corner = index % 2, index // 2 % 2
        truth, estimate = _point(self.Theta, rng, at_corner), self.estimate
        truth = np.where(np.isnan(self.given), truth, self.given)
        if self.lumped is not None:
            estimate = self.lumped(truth)
        elif estimate is None:
            estimate = _point(self.estimates, rng, index // 4 % 2)
        setpoints = (
            self.setpoints.mean(axis=1)
            if self.box or self.centred
            else uniform(rng, self.setpoints)
        )
        sets = self.sets.at(setpoints)
        if self.box is None and self.level is not None:
            start = sets.sample(rng, estimate, self.level)
            if on_edge:
                centre = sets.target(estimate)
                start = centre + sets.edge(start - centre, estimate, self.level)
        else:
            centre, half = self.box or (sets.target(estimate), sets.scale)
            unit = rng.uniform(-1, 1, len(half))
            start = centre + half * unit / (np.abs(unit).max() if on_edge else 1)
        draws = self.signals(rng, index)
        return Scenario(start, truth, estimate, self.duration, setpoints, draws), rng

    def _box(self, uclf: Uclf, starts: object) -> tuple[Array, Array]:
        """The middle and half-widths of the user's box. States left out start on the target."""
        middle, half = self.sets.target(self.estimates.centre), np.zeros(len(uclf.x))
        for i, sides in values.table("starts", starts, uclf.plant.states).items():
            key = f"starts of {uclf.plant.states[i]}"
            if np.shape(sides) != (2,):
                raise InputError(f"{key} is {sides!r}. Give [low, high].")
            low, high = (values.number(key, side, uclf.problem) for side in sides)
            if low > high:
                raise InputError(f"{key} is [{low:g}, {high:g}]. Put the lower end first.")
            middle[i], half[i] = (low + high) / 2, (high - low) / 2
        return middle, half


def _point(Theta: ParameterSet, rng: np.random.Generator, at_corner: int) -> Array:
    if not at_corner:
        return Theta.sample(rng)
    low, high = Theta.box.T
    return Theta.pulled_in(np.where(rng.random(len(low)) < 0.5, low, high))
