"""The plant at sampled points of an ellipsoid, as a family of linear plants.

At each point a row f is written exactly as f(0, 0) + a·e + b·v, with slopes that are then frozen.
That is a polytopic inclusion (Boyd, El Ghaoui, Feron and Balakrishnan, Linear Matrix Inequalities
in System and Control Theory) with samples for vertices. So it proposes, and does not prove.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uclf_checker.algebra.polynomial import Poly, at_zero, variables_of
from uclf_checker.design import Lyapunov
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.lyapunov import input_rooms
from uclf_model.numerics.lqr import on_sphere
from uclf_model.sampling import Array, exponents_of
from uclf_synth.methods.loop.samples import Samples, box_points, evaluator

# The points at rest, and the radii of the others as shares of the ellipsoid's.
AT_REST, RADII = 96, (1.0, 1.0, 1.0, 1.0, 0.93, 0.86, 0.8, 0.74, 0.68, 0.62, 0.56, 0.45)
POINTS_PER_STATE = 150


@dataclass(frozen=True)
class Slopes:
    """Rows as offset + by_state·z + by_input·v, for each point."""

    offset: Array
    by_state: Array
    by_input: Array


@dataclass(frozen=True)
class Scenarios:
    """In coordinates z with e = `shape`·z. Each point has its |z| in `radius`, 0 for those at rest.

    `transients` holds, for each estimate, the matrix T with τᵢ = (γᵢ/ϑᵢ²)·yᵀTy and ∂V/∂z = 2y.
    `regressors` are in units of their parameters' intervals.
    """

    radius: Array
    box: Array
    flow: Slopes
    slacks: Slopes
    efforts: Slopes
    regressors: Array
    transients: Array


def is_disturbed_at_rest(rows: Rows) -> bool:
    """Whether the flow may be other than 0 at the rest point, so that V cannot fall there."""
    system = rows.system
    bounds = [h for f in system.flow.values() for h in system.bounds_in(f).values()]
    moving = (*system.states, *system.inputs, *system.remainders)
    return any(at_zero(poly, moving) for poly in (*system.flow.values(), *bounds))


class SecantPlant:
    """The plant as secant slopes. `rows` must hold the regressors, drifts and efforts."""

    def __init__(self, rows: Rows, mixed: Sequence[str]) -> None:
        self.rows, self.mixed, chart = rows, mixed, rows.chart
        self.polys = [
            list(rows.system.flow.values()),
            list(input_rooms(rows).values()),
            [rows[f"effort {v}"] for v in chart.v],
        ]
        self._slopes = [[self._secant(poly) for poly in polys] for polys in self.polys]
        n, count = len(chart.e), POINTS_PER_STATE * min(len(chart.e), 6)
        self.directions = on_sphere(AT_REST + count, n, np.random.default_rng(0))
        self.radius = np.append(np.zeros(AT_REST), np.resize(RADII, count))
        self.box = box_points(rows, AT_REST + count)

    @cached_property
    def nonlinear(self) -> list[int]:
        """The states on which the slopes depend."""
        rows, chart = self.rows, self.rows.chart
        polys = [a for group in self._slopes for row in group for a in row]
        polys += [
            rows[f"regressor {p} {e}"] for p in chart.moving_rest & set(chart.p) for e in chart.e
        ]
        used = set().union(*map(variables_of, polys))
        return [k for k, e in enumerate(chart.e) if e in used or used & set(chart.v)]

    def scenarios(self, f: Lyapunov, shape: Array, reach: float) -> Scenarios:
        """On the set {V ≤ 1}, the image of the unit ball under `shape`, grown by `reach`."""
        rows, chart, inverse = self.rows, self.rows.chart, np.linalg.inv(shape)
        z = self.directions * reach * self.radius[:, None]
        here, rest = (
            Samples(rows, f, np.hstack([x @ shape.T, self.box]), shape) for x in (z, 0 * z)
        )
        gradient = self.directions @ inverse
        harms: tuple[Array | int, ...] = (np.sign(gradient), -1, 1)
        flow, slacks, efforts = (
            self._rows_at(k, here, rest, harm, z) for k, harm in enumerate(harms)
        )
        flow = Slopes(inverse @ flow.offset, inverse @ flow.by_state, inverse @ flow.by_input)
        widths = np.array([float(high - low) for low, high in chart.frame.parameters])[:, None]
        R, D = (
            here.enclosed([rows[f"{kind} {p} {e}"] for p in chart.p for e in chart.e])[0]
            .reshape(len(z), len(chart.p), len(chart.e)) @ inverse.T * widths
            for kind in ("regressor", "drift")
        )  # fmt: skip
        return Scenarios(self.radius, self.box, flow, slacks, efforts, R, self._transients(R, D))

    def _rows_at(
        self, group: int, here: Samples, rest: Samples, harm: Array | int, z: Array
    ) -> Slopes:
        """The remainders take the sign that harms, in the offset or along the point's own ray."""
        chart, polys = self.rows.chart, self.polys[group]
        n, names = len(chart.e), chart.e + self.rows.system.domain.box + chart.v
        entries = [entry for row in self._slopes[group] for entry in row]
        slopes = evaluator(self.rows, entries, names)(here.with_inputs)
        slopes = slopes.reshape(len(z), len(polys), n + len(chart.v))
        offset, least = rest.enclosed(polys)
        growth = harm * np.maximum(here.enclosed(polys)[1] - least, 0)
        ray = z / np.maximum(np.sum(z**2, axis=1, keepdims=True), 1e-300)
        by_state = slopes[..., :n] @ here.shape + growth[..., None] * ray[:, None]
        return Slopes((offset + harm * least)[..., None], by_state, slopes[..., n:])

    def _transients(self, R: Array, D: Array) -> Array:
        """4(Dᵀy)(Rᵀy), with projection at its worst for each point's own y."""
        names = self.rows.chart.p
        mixed = np.isin(names, self.mixed)
        signs = np.sign(np.einsum("spi,si,sqj,sj->spq", D, self.directions, R, self.directions))
        fractions = np.where(np.outer(mixed, mixed), signs, np.eye(len(names)) * (signs > 0))
        outer = 2 * np.einsum("spq,spi,sqj->spij", fractions, D, R)
        return np.asarray(outer + outer.swapaxes(-1, -2))

    def _secant(self, poly: Poly) -> list[Poly]:
        """By Euler's identity, a term of degree k is the sum of xᵢ·∂/∂xᵢ over k. A term that
        holds an input is given to the inputs alone."""
        ring, chart = self.rows.ring, self.rows.chart
        poly = at_zero(poly, self.rows.system.remainders)
        of_e, of_v = (
            exponents_of(poly)[:, [ring.variable_to_index(x) for x in names]].sum(axis=1)
            for names in (chart.e, chart.v)
        )
        terms = list(zip(poly.terms(), map(int, of_e), map(int, of_v), strict=True))
        free = ring.from_dict({powers: c / e for (powers, c), e, v in terms if e and not v})
        driven = ring.from_dict({powers: c / v for (powers, c), _, v in terms if v})
        return [*map(free.derivative, chart.e), *map(driven.derivative, chart.v)]
