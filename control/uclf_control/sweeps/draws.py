"""The start, truth and first estimate of each run, from the seed and the run's number alone."""

import numpy as np

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.scenario import Scenario, first_estimate, start_level
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets
from uclf_control.values import Each
from uclf_model.parameter_set import Array


class Draws:
    """Starts fill the certified set of starts, or a box about the target if there is no bound.

    Of every four runs, two start on the edge and two have their truth at a corner of Θ. A
    closed-loop certificate speaks of every first estimate, so then those are drawn too.
    """

    def __init__(
        self, uclf: Uclf, seed: int, duration: float, estimate: Each | None, starts: object
    ) -> None:
        self.Theta, self.sets, self.level = uclf.plant.Theta, LevelSets(uclf), start_level(uclf)
        self.seed, self.duration = values.whole("seed", seed, 0), duration
        any_estimate = estimate is None and uclf.certificate and uclf.certificate.loop
        self.estimate = None if any_estimate else first_estimate(uclf.problem, estimate)
        self.box = None if starts is None else self._box(uclf, starts)

    def __call__(self, index: int) -> tuple[Scenario, np.random.Generator]:
        rng = np.random.default_rng([self.seed, index])
        on_edge, at_corner = index % 2, index // 2 % 2
        truth = self._parameters(rng, at_corner)
        estimate = self._parameters(rng, index // 4 % 2) if self.estimate is None else self.estimate
        if self.box is None and self.level is not None:
            start = self.sets.sample(rng, estimate, self.level)
            if on_edge:
                centre = self.sets.target(estimate)
                start = centre + self.sets.edge(start - centre, estimate, self.level)
        else:
            centre, half = self.box or (self.sets.target(estimate), self.sets.scale)
            unit = rng.uniform(-1, 1, len(half))
            start = centre + half * unit / (np.abs(unit).max() if on_edge else 1)
        return Scenario(start, truth, estimate, self.duration), rng

    def _parameters(self, rng: np.random.Generator, at_corner: int) -> Array:
        if not at_corner:
            return self.Theta.sample(rng)
        low, high = self.Theta.box.T
        return self.Theta.pulled_in(np.where(rng.random(len(low)) < 0.5, low, high))

    def _box(self, uclf: Uclf, starts: object) -> tuple[Array, Array]:
        """The middle and half-widths of the user's box. States left out start on the target."""
        middle, half = self.sets.target(self.Theta.centre), np.zeros(len(uclf.x))
        for i, sides in values.table("starts", starts, uclf.plant.states).items():
            key = f"starts of {uclf.plant.states[i]}"
            if np.shape(sides) != (2,):
                raise InputError(f"{key} is {sides!r}. Give [low, high].")
            low, high = (values.number(key, side, uclf.problem) for side in sides)
            if low > high:
                raise InputError(f"{key} is [{low:g}, {high:g}]. Put the lower end first.")
            middle[i], half[i] = (low + high) / 2, (high - low) / 2
        return middle, half
