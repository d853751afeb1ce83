"""A design's claims, evaluated on points of its set. They choose what to prove, and prove nothing.

Each point is a state with its own values of the parameters, set points and disturbances. Every
remainder of the plant's rows is taken at its worst, as the proof will have to.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uclf_checker.algebra.polynomial import Poly, at_zero, variables_of
from uclf_checker.design import Lyapunov
from uclf_checker.frames.rows import ExactRows, Rows
from uclf_model.numerics.values import Vectorised
from uclf_model.rays import first_crossing, reach, roundness
from uclf_model.sampling import Array, Sampler, box_grid

# Where the points lie along each ray, as shares of the way to the edge of the set.
FRACTIONS = (0.02, 0.15, 0.3, 0.42, 0.54, 0.65, 0.75, 0.84, 0.92, 1.0)
RAYS_PER_STATE, MOST_RAYS = 150, 700
# A set with no region is sought within this distance, in scaled units.
FAR = 1e3
# The worst points are shaken by each of these distances in turn, to find worse ones.
SHAKES, KEPT, COPIES = (0.3, 0.15, 0.07, 0.03, 0.01), 24, 12


def evaluator(rows: Rows, polys: Sequence[Poly], names: Sequence[str]) -> Callable[[Array], Array]:
    """From points, whose columns follow `names`, to a column for each polynomial or formula."""
    lifted = [rows.lifted(poly) for poly in polys]
    if not isinstance(rows, ExactRows):
        others = set(rows.ring.names()) - set(names)
        return Sampler.of([at_zero(poly, others) for poly in lifted], names)
    middles = {name: float(side.middle) for name, side in rows.sides.items()} | {"t": 0.7}
    return Vectorised(lifted, names, middles)


def box_points(rows: Rows, count: int) -> Array:
    """Values of the box variables: corners for the most part, as the claims are hardest there."""
    domain = rows.system.domain
    grid = np.vstack([box_grid(domain, domain.box, k, 128) for k in (2, 2, 3)])
    return grid[np.random.default_rng(1).integers(len(grid), size=count)]


@dataclass(frozen=True)
class Samples:
    """`points` has the states and then the box variables. `shape` takes a ball to about the set."""

    rows: Rows
    function: Lyapunov
    points: Array
    shape: Array

    @staticmethod
    def below(
        rows: Rows, function: Lyapunov, level: float, fractions: Sequence[float] = FRACTIONS
    ) -> "Samples":
        chart, n = rows.chart, len(rows.chart.e)
        V = evaluator(rows, [function.V], chart.e + rows.system.domain.box)

        def radii(directions: Array, box: Array) -> Array:
            box = np.broadcast_to(box, (len(directions), box.shape[-1]))
            limit = reach(directions, chart.support or [(-FAR, FAR)] * n)
            return first_crossing(lambda r: V(np.hstack([r * directions, box])) - level, limit)

        box = box_points(rows, min(RAYS_PER_STATE * n, MOST_RAYS))
        shape = roundness(lambda directions: radii(directions, box.mean(axis=0)), n)
        directions = np.random.default_rng(0).normal(size=(len(box), n)) @ shape.T
        edge = directions * radii(directions, box)
        points = np.vstack([np.hstack([share * edge, box]) for share in fractions])
        return Samples(rows, function, points, shape)

    def worsened(self, badness: Callable[["Samples"], Array]) -> "Samples":
        """These points and more, near those where `badness` is greatest."""
        rng, n = np.random.default_rng(0), len(self.shape)
        points, scores = self.points, badness(self)
        for size in SHAKES:
            new = np.repeat(points[np.argsort(-np.nan_to_num(scores))[:KEPT]], COPIES, axis=0)
            radii = np.linalg.norm(np.linalg.solve(self.shape, new[:, :n].T), axis=0)[:, None]
            new[:, :n] += size * radii * rng.normal(size=(len(new), n)) @ self.shape.T / n**0.5
            scores = np.append(scores, badness(Samples(self.rows, self.function, new, self.shape)))
            points = np.vstack([points, new])
        return Samples(self.rows, self.function, points, self.shape)

    @cached_property
    def V(self) -> Array:
        return self._free([self.function.V])[:, 0]

    @cached_property
    def gradient(self) -> Array:
        return self._free([self._V.derivative(e) for e in self.rows.chart.e])

    @cached_property
    def fall(self) -> Array:
        """The least of −dV/dτ with the estimates held."""
        V, slopes = self._V, self.rows.system.slopes
        middle, radius = self.along("flow")
        drift = self._free([V.derivative(w) for w in slopes]) * self._free(list(slopes.values()))
        return np.asarray(-middle - radius - drift.sum(axis=1))

    def along(self, prefix: str) -> tuple[Array, Array]:
        """∂V/∂e times the rows of one kind, as a middle and a radius."""
        middle, radius = self.enclosed([self.rows[f"{prefix} {e}"] for e in self.rows.chart.e])
        return (self.gradient * middle).sum(axis=1), (abs(self.gradient) * radius).sum(axis=1)

    def enclosed(self, polys: Sequence[Poly]) -> tuple[Array, Array]:
        """Rows of the plant under the feedback, as middles and radii."""
        rows = self.rows
        names = rows.chart.e + rows.system.domain.box + rows.chart.v
        middle = evaluator(rows, polys, names)(self.with_inputs)
        radius = np.zeros_like(middle)
        for r, bound in rows.system.remainders.items():
            if any(r in variables_of(poly) for poly in polys):
                parts = [bound, *(poly.derivative(r) for poly in polys)]
                values = abs(evaluator(rows, parts, names)(self.with_inputs))
                radius += np.sqrt(values[:, :1]) * values[:, 1:]
        return middle, radius

    def transient_factors(self, p: str) -> tuple[Array, Array]:
        """∂V/∂θ̂ and −Δ·∂V/∂e, in units of the interval's width, each as a least and a most."""
        chart = self.rows.chart
        low, high = chart.frame.parameters[chart.p.index(p)]
        width, signs = float(high - low), np.array([[-1], [1]])
        (drift, doubt), (pull, spread) = self.along(f"drift {p}"), self.along(f"regressor {p}")
        slope = 2 * self._free([self._V.derivative(p)])[:, 0] - width * drift
        return slope + signs * width * doubt, width * (signs * spread - pull)

    @cached_property
    def with_inputs(self) -> Array:
        return np.hstack([self.points, self._free(self.function.feedback)])

    @cached_property
    def _V(self) -> Poly:
        return self.rows.lifted(self.function.V)

    def _free(self, polys: Sequence[Poly]) -> Array:
        names = self.rows.chart.e + self.rows.system.domain.box
        return evaluator(self.rows, polys, names)(self.points)
