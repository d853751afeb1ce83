"""Sample points in and about a set {V ≤ 1} that is still changing."""

from collections.abc import Callable

import numpy as np

from uclf_model.rays import ball_volume, unit
from uclf_model.sampling import Array
from uclf_synth.methods.sampled.plant import Points, SampledPlant


class Cloud:
    """`shape` takes the unit ball to an ellipsoid like the set, at first like that of `inside`."""

    def __init__(
        self,
        plant: SampledPlant,
        V: Callable[[Array], Array],
        inside: Array,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.plant, self.n, self._V, self._count, self._rng = (
            plant,
            len(plant.states),
            V,
            count,
            rng,
        )
        self.volume, self._nearest = 0.0, inside[:0]
        self.fit_shape(inside)

    def drawn(self, count: int) -> Array:
        """Points of the region, spread evenly in and about the set. They also measure it."""
        z = unit(self._rng.normal(size=(2 * count, self.n)))
        x = 1.6 * (z * self._rng.uniform(size=(len(z), 1)) ** (1 / self.n)) @ self.shape.T
        x = x[self.plant.reach(x)[:, 0] > 1]
        if len(inside := x[self._V(x) <= 1]) > 10 * self.n:
            whole = ball_volume(self.n) * 1.6**self.n * np.linalg.det(self.shape)
            self.volume = float(whole * len(inside) / len(z))
            self.fit_shape(inside)
        return np.asarray(x[:count])

    def anywhere(self, count: int) -> Array:
        return self.plant.anywhere(count, self._rng)

    def central(self) -> Array:
        """Points near the equilibrium, at every scale."""
        z = unit(self._rng.normal(size=(2 * self._count, self.n))) @ self.shape.T
        return np.asarray(z * 10 ** self._rng.uniform(-2.5, -0.4, (len(z), 1)))

    def faces(self) -> Array:
        """Points on the region's faces, gathered where V is least."""
        drawn = self._rng.normal(size=(self._count, self.n)) @ self.shape.T
        drawn[::2] = self.anywhere(len(drawn[::2]))
        drawn = drawn * self.plant.reach(drawn)
        points = np.vstack([drawn, self._nearest])
        for spread in (0.2, 0.05, 0.01):
            points = points[np.argsort(self._V(points), kind="stable")[: self._count]]
            moved = points + spread * self._rng.normal(size=points.shape) @ self.shape.T
            points = np.vstack([points, self.plant.reach(moved) * moved])
        self._nearest = self._rng.permutation(points)[: self._count // 2]
        return np.vstack([drawn, points])

    def fit_shape(self, inside: Array) -> None:
        self.shape = np.linalg.cholesky((self.n + 2) * inside.T @ inside / len(inside))
        self._inverse = np.linalg.inv(self.shape)

    def in_scenarios(self, x: Array) -> Points:
        return Points(x, self._rng.integers(len(self.plant.scenarios), size=len(x)))

    def radius(self, x: Array) -> Array:
        return np.asarray(np.linalg.norm(x @ self._inverse.T, axis=1))

    def size(self, x: Array) -> Array:
        """About what V should be: quadratic near the equilibrium, and level far from it."""
        return np.asarray(1 / (1 + self.radius(x) ** -2))
