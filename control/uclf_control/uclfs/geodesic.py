"""Shortest curves of a polynomial dual metric W(x, θ), by a Legendre spectral method.

A curve is the straight line plus integrated Legendre polynomials, which vanish at both ends.
Newton's method minimises its energy ∫₀¹ cₛᵀW⁻¹cₛ ds, taken by Gauss quadrature. The degree
rises until the speed is constant, as a geodesic's is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp
from numpy.polynomial import legendre

from uclf_control.uclfs.curve_energy import along, newton_step
from uclf_control.uclfs.polynomial_table import PolynomialTable
from uclf_model.parameter_set import Array

DEGREES = (8, 14, 24, 40)
MOST_ITERATIONS = 40
# The squared Newton decrement and the variance of the speed, both relative. The energy's
# error is of their order.
STATIONARY, EVEN = 1e-19, 1e-13


@dataclass(frozen=True)
class Geodesic:
    """A curve from a target to x, its energy, and the energy's gradients in x, target and θ."""

    energy: float
    dx: Array
    dtarget: Array
    dtheta: Array
    feedback: Array
    nodes: Array
    converged: bool


@cache
def _basis(degree: int) -> tuple[Array, Array, Array, Array]:
    """Nodes and weights on [0, 1], and there the values and slopes of the basis."""
    nodes, weights = legendre.leggauss(degree + degree // 2 + 2)
    series = np.eye(degree + 1)[:, 1:]
    bumps = legendre.legval(nodes, legendre.legint(series, lbnd=-1)) / 2
    slopes = np.array(legendre.legval(nodes, series), dtype=float)
    return (nodes + 1) / 2, weights / 2, bumps.T.copy(), slopes.T.copy()


class _Curve:
    """The curve with the coefficients `shape`, and the metric along it."""

    def __init__(self, solver: "GeodesicSolver", target: Array, error: Array, shape: Array) -> None:
        self.shape, self.basis = shape, _basis(len(shape))
        self.weights = self.basis[1]
        found = along(self.basis, solver.metric, target, error, shape)
        self.nodes, self.speeds, self.others, self.parts = found
        self.energy = float(self.weights @ self.speeds)

    def newton_step(self) -> tuple[Array, float]:
        """The step, and the fall in energy that its slope promises."""
        step, fall = newton_step(self.basis, self.parts, 1.0)
        if math.isnan(fall):
            # Far from a minimum the Hessian is indefinite; its Gauss-Newton part never is.
            step, fall = newton_step(self.basis, self.parts, 0.0)
        return step.reshape(self.shape.shape), fall

    @property
    def unevenness(self) -> float:
        return float(self.weights @ (self.speeds / self.energy - 1) ** 2) if self.energy else 0.0


class GeodesicSolver:
    """Geodesics of W⁻¹, each started from the last. `feedback` is ∫₀¹ Y·W⁻¹·cₛ ds."""

    def __init__(
        self,
        W: sp.Matrix,
        Y: sp.Matrix,
        states: Sequence[sp.Symbol],
        parameters: Sequence[sp.Symbol],
    ) -> None:
        n = len(states)
        slopes = [W.diff(x) for x in states]
        # Each row of Y is padded to a square matrix, to share the table.
        rows = [Y[i, :].col_join(sp.zeros(n - 1, n)) for i in range(Y.rows)]
        matrices = [W, *slopes, *(slope.diff(x) for slope in slopes for x in states)]
        matrices += [*map(W.diff, parameters), *rows]
        self._table = PolynomialTable(matrices, states, parameters)
        self._straight = np.zeros((DEGREES[0], n))
        self.reset()

    def reset(self) -> None:
        """Forget the last geodesic, so that a run does not depend on the one before."""
        self._last = self._straight

    def __call__(self, x: Array, target: Array, theta: Array, t: float = 0.0) -> Geodesic:
        self.metric = self._table.at(theta, t)
        error = x - target
        with np.errstate(all="ignore"):
            curve, converged = self._refine(target, error, self._last)
            if not converged and self._last is not self._straight:
                curve, converged = self._refine(target, error, self._straight)
        self._last = _trimmed(curve.shape, error) if converged else self._straight
        if not math.isfinite(curve.energy):
            # W is indefinite on the way. Its value at the target keeps the controller defined.
            powers, coefficients = self.metric
            frozen = np.tensordot((target**powers).prod(axis=1), coefficients, 1)
            frozen[1 : 1 + len(x) + len(x) ** 2] = 0
            self.metric = 0 * powers[:1], frozen[None]
            curve = _Curve(self, target, error, self._straight)
        (s, w, _, _), (_, p, A, _), count = curve.basis, curve.parts, len(theta)
        # The curve is stationary, so moving its ends or θ changes only the integrand.
        force = -(p[:, None, :] @ A)[:, 0]
        dx = 2 * w @ p + (w * s) @ force
        dtheta = -w @ (curve.others[:, :count] @ p[:, :, None])[:, :, 0]
        feedback = w @ curve.others[:, count:, 0]
        return Geodesic(curve.energy, dx, w @ force - dx, dtheta, feedback, curve.nodes, converged)

    def _refine(self, target: Array, error: Array, shape: Array) -> tuple[_Curve, bool]:
        for degree in DEGREES[DEGREES.index(len(shape)) :]:
            shape = np.vstack([shape, np.zeros((degree - len(shape), len(error)))])
            curve, stationary = self._minimise(target, error, shape)
            if not stationary or curve.unevenness < EVEN:
                return curve, stationary
            shape = curve.shape
        return curve, curve.unevenness < 1e5 * EVEN

    def _minimise(self, target: Array, error: Array, shape: Array) -> tuple[_Curve, bool]:
        curve = _Curve(self, target, error, shape if error.any() else 0 * shape)
        for _ in range(MOST_ITERATIONS if math.isfinite(curve.energy) else 0):
            step, fall = curve.newton_step()
            if fall <= STATIONARY * curve.energy:
                return curve, True
            for size in (0.5**halvings for halvings in range(20)):
                trial = _Curve(self, target, error, curve.shape + size * step)
                if trial.energy <= curve.energy * (1 + 1e-12) - size * fall / 10:
                    break
            else:
                break
            # Convergence is quadratic, so a whole step this short needs no check.
            if size == 1 and fall <= STATIONARY**0.5 * curve.energy:
                return trial, True
            curve = trial
        return curve, False


def _trimmed(shape: Array, error: Array) -> Array:
    """The shape at the lowest degree that loses nothing of it."""
    if len(shape) == DEGREES[0]:
        return shape
    small = 1e-9 * np.abs(error).max()
    return next(shape[:d] for d in DEGREES if np.abs(shape[d:]).max(initial=0) <= small)
