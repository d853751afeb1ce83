"""A chart's plant on many points at once, in its scaled variables."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from uclf_checker.algebra.expression import TIME, ZERO, Expr
from uclf_checker.frames.chart import Chart
from uclf_checker.theorems.quadratic import jacobian
from uclf_model.numerics.roots import rest_values
from uclf_model.numerics.values import columns
from uclf_model.sampling import Array

# The value of each of the frame's variables, such as "@e1", at each point.
Points = dict[str, Array]

MOST_CORNERS = 64


class ScaledPlant:
    """de/dτ = F(e, v, p, s), which rests at e = v = 0. Results have a first axis for the points."""

    def __init__(self, chart: Chart) -> None:
        self.chart, self.n, self.m = chart, len(chart.e), len(chart.v)
        self.names = [f"@{x}" for x in chart.e + chart.v]
        self.known = [f"@{x}" for x in chart.p + chart.s]
        self._flow = list(chart.meanings("flow").values())
        self.slopes, self.directions = jacobian(chart)

    def at(self, known: Array, offsets: Array | None = None) -> Points:
        """The points with these rows of (p, s) and of (e, v), by default at rest."""
        offsets = np.zeros((len(known), len(self.names))) if offsets is None else offsets
        points = dict(zip(self.known + self.names, np.hstack([known, offsets]).T, strict=True))
        # A plant that varies with time is frozen at 0.
        points |= dict.fromkeys([TIME, *self.directions], np.zeros(len(known)))
        points |= {
            name: np.full(len(known), float(x.value)) for name, x in self.chart.nominal.items()
        }
        return points | rest_values(self.chart, points, len(known))

    def values(self, expressions: Sequence[Expr], points: Points) -> Array:
        """A column for each scaled expression."""
        return columns(expressions, points, len(points[self.names[0]]))

    def flow(self, points: Points) -> Array:
        return self.values(self._flow, points)

    def jacobian(self, points: Points) -> Array:
        """[A B] at each point."""
        entries = self.values([a for row in self.slopes for a in row], points)
        return entries.reshape(-1, self.n, self.n + self.m)

    def linearised(self, known: Array) -> tuple[Array, Array]:
        """A and B at rest."""
        slopes = self.jacobian(self.at(known))
        return slopes[:, :, : self.n], slopes[:, :, self.n :]

    def rest(self, known: Array) -> Array:
        """The state and then the input at rest, in the user's units."""
        frame, still = self.chart.frame, dict.fromkeys(self.names, ZERO)
        formulas = [
            self.chart.scaled(x).substitute(still) for x in frame.equilibrium + frame.inputs
        ]
        return self.values(formulas, self.at(known))

    @cached_property
    def sizes(self) -> Array:
        """One unit of each e and then of each v, in the user's units."""
        frame = self.chart.frame
        inputs = zip(frame.inputs, self.names[self.n :], strict=True)
        return np.array([*frame.scale, *(u.derivative(v).value for u, v in inputs)], float)

    @cached_property
    def corners(self) -> Array:
        """The centre of the box of (p, s), and then its corners, or a seeded choice of them."""
        count = len(self.known)
        if 2**count <= MOST_CORNERS:
            signs = np.array(list(itertools.product((-1.0, 1.0), repeat=count)))
        else:
            signs = np.random.default_rng(0).choice((-1.0, 1.0), (MOST_CORNERS, count))
        return np.vstack([np.zeros(count), signs])

    def drawn(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of (p, s): the corners, and then points that lie on many of the box's faces."""
        inner = np.clip(rng.uniform(-2, 2, (count, len(self.known))), -1, 1)
        return np.vstack([self.corners, inner])[:count]
