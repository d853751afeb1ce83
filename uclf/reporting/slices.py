"""V on the planes through the equilibrium, on which the report draws the certified set."""

import itertools

import numpy as np

from uclf_control.uclfs.level_sets import LevelSets
from uclf_control.uclfs.sources import as_uclf
from uclf_model.certificate import Certificate
from uclf_model.parameter_set import Array

MOST_PLANES = 6


class Slices:
    """`level` bounds the set that is drawn. For a global result it is only a typical one."""

    def __init__(self, certificate: Certificate) -> None:
        self.certificate, plant = certificate, certificate.model.plant
        # A metric may follow any reference, but its set is proved about the equilibrium.
        self.reference: dict[str, str] | None = None if certificate.tracking else {}
        self.sets, self.n = LevelSets(as_uclf(certificate, self.reference)), len(plant.states)
        self.centre, corners = plant.Theta.centre, plant.Theta.grid()
        # Corners that differ only in matched parameters have the same set.
        used = [plant.parameters.index(p) for p in certificate.unmatched]
        distinct = (
            list({tuple(corner[used]): corner for corner in corners}.values()) if used else []
        )
        picks = np.unique(np.linspace(0, len(distinct) - 1, min(4, len(distinct))).round())
        self.thetas: list[Array] = [self.centre, *(distinct[int(i)] for i in picks)]
        loop, rest = certificate.loop, self.sets.target(self.centre)
        self.start_level = float(loop.start_level) if loop and loop.start_level else None
        steps = np.diag(self.sets.scale)
        typical = float(np.median([self.sets.V(rest + step, self.centre) for step in steps]))
        self.level = float(certificate.level or self.start_level or f"{typical:.2g}")

    @property
    def planes(self) -> list[tuple[int, int]]:
        """All pairs of up to three states; of more, pairs that show as many as they can."""
        pairs = list(itertools.combinations(range(self.n), 2))
        if self.n <= 3:
            return pairs
        return [(i, (i + 1) % self.n) for i in range(0, self.n, 2)][:MOST_PLANES]

    def edge(self, plane: tuple[int, ...], theta: Array, level: float, count: int) -> Array:
        """Points of the set's edge, along `count` rays in the plane."""
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False) + np.pi / count
        rays = np.zeros((count, self.n))
        rays[:, plane] = np.column_stack([np.sin(angles), np.cos(angles)])[:, : len(plane)]
        steps = [self.sets.edge(ray * self.sets.scale, theta, level, digits=14) for ray in rays]
        return self.sets.target(theta) + np.array(steps)

    def window(self, plane: tuple[int, ...]) -> Array:
        """One row (low, high) for each state of the plane."""
        if (box := self.sets.box(self.centre)) is not None:
            return box[list(plane)]
        points = np.vstack([self.edge(plane, theta, self.level, 16) for theta in self.thetas])
        low, high = points.min(axis=0)[list(plane)], points.max(axis=0)[list(plane)]
        margin = 0.2 * (high - low)
        return np.column_stack([low - margin, high + margin])

    def heights(self, plane: tuple[int, ...], theta: Array, grid: list[Array]) -> Array:
        """V at t = 0 over a mesh of the plane's states, with the other states at rest."""
        points = np.tile(self.sets.target(theta), (grid[0].size, 1))
        points[:, plane] = np.column_stack([axis.ravel() for axis in grid])
        return np.reshape([self.sets.V(x, theta) for x in points], grid[0].shape)
