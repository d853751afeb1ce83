"""The whole adaptive loop, linearised at rest at each corner of Θ. Floating point; not proved.

In a frame's variables, with θ̃ = θ̂ − θ, P the Hessian of V and δ an error added to the input u,

    de/dτ = Ae + Bv + Rθ̃ − D·dθ̂/dτ + BM⁻¹δ,      dθ̂/dτ = −ΓRᵀPe,
        v = (K − κBᵀP)e,                              u = Ne + Mv + Uθ̃.

R holds the regressors at rest and D the motion of the rest point with θ̂. An estimate whose
regressor does not vanish at rest is an integrator in this loop. The others drop out of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uclf_checker.algebra.expression import TIME, Expr, add, nodes
from uclf_checker.algebra.polynomial import Poly, at_zero
from uclf_checker.frames.rows import Rows
from uclf_model.margins import moving_poles, peak_sensitivity
from uclf_model.numeric import floats
from uclf_model.numerics.roots import rest_values
from uclf_model.numerics.values import columns, jacobian
from uclf_model.sampling import Array, Sampler, box_grid

MAX_CORNERS = 16
INSTANTS = np.array([0.7, 0.0, 2.0, 3.3, 4.9])
STEP = 1e-5
# A regressor at rest that is smaller than this, across its parameter's interval, is rounding.
NEGLIGIBLE = 1e-9


def sampled_rows(rows: Rows, kind: str, names: Sequence[str], points: Array) -> Array:
    """The plant's own expressions of one kind, a column each. Other variables are at rest."""
    chart = rows.chart
    values: dict[str, Any] = {name: float(side.middle) for name, side in chart.surroundings.items()}
    values |= {TIME: INSTANTS[0]} | {f"@{name}": 0.0 for name in chart.e + chart.v}
    values |= {f"@{name}": column for name, column in zip(names, points.T, strict=True)}
    values |= rest_values(chart, values, len(points))
    meanings = list(chart.meanings(kind).values())
    # Dry friction has no slope.
    jumps = {node: chart.at_rest(node) for node in nodes(*meanings) if node.op == "sign"}
    return columns([row.replace(jumps) for row in meanings], values, len(points))


class LinearPlant:
    """A, B, N, M, U, R and D, each stacked over the corners and the centre of the box."""

    def __init__(self, rows: Rows) -> None:
        self.rows, chart = rows, rows.chart
        self.box, n, m = (*rows.system.domain.box, "t"), len(chart.e), len(chart.v)
        self.corners = self._corners()
        self.widths = np.array([float(high - low) for low, high in chart.frame.parameters])
        flow, inputs = (self._slopes(kind) for kind in ("flow", "input"))
        inputs = inputs / self._input_units()[:, None]
        self.A, self.B = flow[..., :n], flow[..., n : n + m]
        self.N, self.M = inputs[..., :n], inputs[..., n : n + m]
        self.U = inputs[..., n + m :] * 2 / self.widths
        self.R, self.D = (self._by_parameter(kind) for kind in ("regressor", "drift"))
        self.integrators = np.abs(self.R).max(axis=(0, 1), initial=0) * self.widths > NEGLIGIBLE

    @cached_property
    def open_loop(self) -> Array:
        """de/dτ with the true input u held, so with nothing cancelled."""
        return np.asarray(self.A - self.disturbance @ self.N)

    @cached_property
    def disturbance(self) -> Array:
        """BM⁻¹, through which an error in the input moves the state."""
        return np.asarray(self.B @ np.linalg.pinv(self.M))

    def closed_by(self, V: Poly, feedback: Sequence[Poly]) -> "LinearLoop":
        states = self.rows.chart.e
        gradient = [V.derivative(e) for e in states]
        return LinearLoop(self, *(self.at_rest(jacobian(f, states)) for f in (gradient, feedback)))

    def at_rest(self, matrix: Sequence[Sequence[Poly | Expr]]) -> Array:
        """A matrix with a column for each state, at each corner."""
        states, entries = self.rows.chart.e, [entry for row in matrix for entry in row]
        if any(isinstance(entry, Expr) for entry in entries):
            at = dict.fromkeys(states, 0.0) | dict(zip(self.box, self.corners.T, strict=True))
            values = columns(entries, at, len(self.corners))
        else:
            polys: list[Poly] = entries
            resting = [a if a.is_constant() else at_zero(a, states) for a in polys]
            values = Sampler.of(resting, self.box)(self.corners)
        return values.reshape(len(self.corners), len(matrix), len(states))

    def _corners(self) -> Array:
        """The corners and the centre of the box, at a few instants if the plant varies in time."""
        chart, domain = self.rows.chart, self.rows.system.domain
        corners = box_grid(domain, domain.box, 2, MAX_CORNERS)
        corners = np.vstack([corners, corners.mean(axis=0)]) if domain.box else corners
        times = INSTANTS[: None if add(*chart.rates).has(TIME) else 1] / float(chart.frame.rate)
        points = np.array([[*corner, t] for corner in corners for t in times])
        for w, signal in zip(chart.w, chart.signals.values(), strict=True):
            at = {f"@{x}": column for x, column in zip((*domain.box, "t"), points.T, strict=True)}
            roots = {f"@{c}": 0.0 for c in chart.c}
            points[:, domain.box.index(w)] = floats(signal, at | roots)
        return points

    def _slopes(self, kind: str) -> Array:
        """The derivatives by e, v and p, by central differences."""
        chart = self.rows.chart
        moving, count = chart.e + chart.v, len(chart.e + chart.v + chart.p)
        rests = np.pad(self.corners, ((0, 0), (len(moving), 0)))
        steps = STEP * np.eye(count, rests.shape[1])
        points = rests[:, None, None] + np.stack([steps, -steps])
        flat = points.reshape(-1, rests.shape[1])
        values = sampled_rows(self.rows, kind, moving + self.box, flat)
        values = values.reshape(len(rests), 2, count, values.shape[1])
        return np.asarray((values[:, 0] - values[:, 1]).transpose(0, 2, 1) / (2 * STEP))

    def _by_parameter(self, kind: str) -> Array:
        chart = self.rows.chart
        points = np.pad(self.corners, ((0, 0), (1, 0)))
        values = sampled_rows(self.rows, kind, (chart.e[0], *self.box), points)
        return values.reshape(len(points), len(chart.p), len(chart.e)).transpose(0, 2, 1)

    def _input_units(self) -> Array:
        """The unit of each input for the sensitivity: its range if all have one, or else 1."""
        chart = self.rows.chart
        limits = (chart.frame.limits.get(u, (0, np.inf)) for u in chart.plant.inputs)
        ranges = np.array([float(high) - float(low) for low, high in limits])
        return ranges if np.isfinite(ranges).all() else np.ones(len(ranges))


@dataclass(frozen=True)
class LinearLoop:
    """Methods take the damping κ, one for each input, and a gain γ for each estimate."""

    plant: LinearPlant
    P: Array
    K: Array

    @cached_property
    def unit_damping(self) -> Array:
        """For each input, the κ that adds a rate of 1 to the state that it drives."""
        B = self.plant.B
        rates = np.einsum("cij,cik,ckj->cj", B, self.P, B).mean(axis=0)
        return _reciprocals(rates, rates > 1e-12 * self.P.max())

    @cached_property
    def unit_gains(self) -> Array:
        """For each integrator, the γ at which it swings at a rate of 1. For the others, 0."""
        R = self.plant.R
        stiffness = np.einsum("cip,cij,cjp->cp", R, self.P, R).max(axis=0)
        return _reciprocals(stiffness, self.plant.integrators & (stiffness > 0))

    def peak_sensitivity(self, damping: Array, gains: Array, enough: float = np.inf) -> float:
        """The worst over the corners, or the first that is above `enough`."""
        worst = 1.0
        for closed, B, K in zip(*self._matrices(damping, gains), strict=True):
            if (worst := max(worst, peak_sensitivity(closed + B @ K, B, K))) > enough:
                break
        return worst

    def rates(self, damping: Array, gains: Array) -> tuple[float, float]:
        """The slowest decay and the fastest pole, over the corners."""
        poles = np.concatenate([moving_poles(A) for A in self._matrices(damping, gains)[0]])
        return (float(-poles.real.max()), float(np.abs(poles).max())) if len(poles) else (0, 0)

    def bandwidth(self, damping: Array, gains: Array) -> float:
        """The ω at which the loop gain's asymptote crosses 1. Sampling must be faster."""
        _, B, K = self._matrices(damping, gains)
        return float(np.linalg.eigvals(K @ B).real.max(initial=0))

    def _matrices(self, damping: Array, gains: Array) -> tuple[Array, Array, Array]:
        """For each corner: the closed loop in (e, θ̃), the column of δ, and the row of −u."""
        plant, kept = self.plant, self.plant.integrators & (gains > 0)
        R, D, U = (matrix[..., kept] for matrix in (plant.R, plant.D, plant.U))
        K = self.K - damping[:, None] * (plant.B.mT @ self.P)
        law = -gains[kept, None] * (R.mT @ self.P)
        corners, count, _ = law.shape
        idle = np.zeros((corners, count, count))
        closed = np.block([[plant.A + plant.B @ K - D @ law, R], [law, idle]])
        column = np.hstack([plant.disturbance, np.zeros((corners, count, len(damping)))])
        return closed, column, -np.dstack([plant.N + plant.M @ K, U])


def _reciprocals(values: Array, wanted: NDArray[np.bool_]) -> Array:
    return np.asarray(np.divide(1, values, out=np.zeros(len(values)), where=wanted))
