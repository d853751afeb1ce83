"""Points of the sets {V ≤ level} at t = 0, for starts and for typical sizes."""

import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from uclf_control.uclfs.base import Uclf
from uclf_model.parameter_set import Array


def uniform(rng: np.random.Generator, box: Array) -> Array:
    return np.asarray(rng.uniform(box[:, 0], box[:, 1]))


class LevelSets:
    """The sets at the default set points; `at` gives those at others. θ is in the lumps."""

    def __init__(self, uclf: Uclf) -> None:
        uclf = uclf.fork()
        self.scale, self.region, self._tracking = uclf.scale, uclf.region, uclf.tracking
        self._V, self._target = uclf.kernel([uclf.values.V]), uclf.kernel(uclf.centre)
        self._internal, self._known = uclf.target.internal_start, uclf.known

    def at(self, setpoints: Array) -> Self:
        twin = copy.copy(self)
        twin._known = (*self._internal, *setpoints.tolist())
        return twin

    def target(self, theta: Array, t: float = 0.0) -> Array:
        return self._target(self.scale, theta, (t,), self._known)

    def V(self, x: Array, theta: Array) -> float:
        return float(self._V(x, theta, (0.0,), self._known)[0])

    def box(self, theta: Array) -> Array | None:
        """The region, as a row (low, high) for each state."""
        if self.region is None or not self._tracking:
            return self.region
        return self.region + self.target(theta)[:, None]

    def holds(self, x: Array, theta: Array, level: float) -> bool:
        box = self.box(theta)
        in_box = box is None or bool(np.all((box[:, 0] <= x) & (x <= box[:, 1])))
        return in_box and self.V(x, theta) <= level

    def edge(self, direction: ArrayLike, theta: Array, level: float, digits: int = 30) -> Array:
        """The step from the target, along `direction`, to a point just inside the set's edge."""
        centre, step = self.target(theta), np.asarray(direction, dtype=float)
        inside, outside = 0.0, 1.0
        while outside < 1e9 and self.holds(centre + outside * step, theta, level):
            inside, outside = outside, 2 * outside
        for _ in range(digits):
            middle = (inside + outside) / 2
            holds = self.holds(centre + middle * step, theta, level)
            inside, outside = (middle, outside) if holds else (inside, middle)
        return np.asarray(inside * step)

    def sample(self, rng: np.random.Generator, theta: Array, level: float | None) -> Array:
        """A random point of the set; with no level, of the box of half-widths `scale`."""
        n = len(self.scale)
        if level is None:
            return self.target(theta) + self.scale * rng.uniform(-1, 1, n)
        box = self.box(theta)
        for x in () if box is None else (uniform(rng, box) for _ in range(100)):
            if self.holds(x, theta, level):
                return x
        # The set is a small part of its box, or has none, so go along a random ray.
        step = self.edge(self.scale * rng.normal(size=n), theta, level, digits=14)
        step *= rng.uniform() ** (1 / n)
        while step.any() and not self.holds(self.target(theta) + step, theta, level):
            step /= 2
        return self.target(theta) + step
