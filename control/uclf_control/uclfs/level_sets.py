"""Points of the sets {V ≤ level} at t = 0, for starts and for typical sizes."""

import numpy as np
from numpy.typing import ArrayLike

from uclf_control.uclfs.base import Uclf
from uclf_model.parameter_set import Array


class LevelSets:
    def __init__(self, uclf: Uclf) -> None:
        uclf = uclf.fork()
        self.scale, self.region = uclf.scale, uclf.region
        self._V = uclf.kernel([uclf.values.V])
        self._target = uclf.kernel(uclf.let("target", uclf.target.states))
        self._internal = uclf.target.internal_start

    def target(self, theta: Array, t: float = 0.0) -> Array:
        return self._target(self.scale, theta, (t,), self._internal)

    def V(self, x: Array, theta: Array) -> float:
        return float(self._V(x, theta, (0.0,), self._internal)[0])

    def holds(self, x: Array, theta: Array, level: float) -> bool:
        box = self.region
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
        for _ in range(0 if self.region is None else 100):
            x = np.asarray(rng.uniform(*np.transpose(self.region)))  # type: ignore[arg-type]
            if self.holds(x, theta, level):
                return x
        # The set is a small part of its box, or has none, so go along a random ray.
        step = self.edge(self.scale * rng.normal(size=n), theta, level, digits=14)
        step *= rng.uniform() ** (1 / n)
        while step.any() and not self.holds(self.target(theta) + step, theta, level):
            step /= 2
        return self.target(theta) + step
