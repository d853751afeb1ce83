"""Shortest curves of a polynomial dual metric W(x, θ), by a Legendre spectral method.

A curve is the straight line plus integrated Legendre polynomials, which vanish at both ends.
Newton's method minimises its energy ∫₀¹ cₛᵀW⁻¹cₛ ds, taken by Gauss quadrature. The degree
rises until the speed is constant, as a geodesic's is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp
from numpy.polynomial import legendre
from scipy.linalg.lapack import dposv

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
    slopes = np.eye(degree + 1)[:, 1:]
    bumps = legendre.legval(nodes, legendre.legint(slopes, lbnd=-1)).T / 2
    return (nodes + 1) / 2, weights / 2, bumps, np.asarray(legendre.legval(nodes, slopes).T, float)


class _Curve:
    """The curve with the coefficients `shape`, and the metric along it."""

    def __init__(self, solver: "GeodesicSolver", target: Array, error: Array, shape: Array) -> None:
        self.shape = shape
        self.s, self.weights, self.bumps, self.slopes = _basis(len(shape))
        self.nodes = target + self.s[:, None] * error + self.bumps @ shape
        W, self.Wx, self.Wxx, self.Wtheta, self.Y = solver.table(self.nodes)
        velocity = error + self.slopes @ shape
        try:
            np.linalg.cholesky(W)
        except np.linalg.LinAlgError:
            self.energy = np.inf
            return
        self.M = np.linalg.inv(W)
        self.p = (self.M @ velocity[:, :, None])[:, :, 0]
        self.speeds = (self.p * velocity).sum(axis=1)
        self.energy = float(self.weights @ self.speeds)
        # With the momentum p = M·cₛ, the integrand's slopes are 2p in cₛ and −pᵀWₖp in cₖ.
        self.Wp = np.einsum("qkij,qj->qik", self.Wx, self.p)
        self.force = -np.einsum("qik,qi->qk", self.Wp, self.p)

    def newton_step(self) -> tuple[Array, float]:
        """The step, and the fall in energy that its slope promises."""
        (q, n), w = self.p.shape, self.weights[:, None]
        gradient = (self.slopes.T @ (2 * w * self.p) + self.bumps.T @ (w * self.force)).ravel()
        lift = self.bumps[:, None, :, None] * np.eye(n)[:, None, :]
        lift = lift.reshape(q, n, -1)
        J = (self.slopes[:, None, :, None] * np.eye(n)[:, None, :]).reshape(q, n, -1)
        J = J - self.Wp @ lift
        convex = J.reshape(q * n, -1).T @ ((2 * w[:, :, None] * self.M) @ J).reshape(q * n, -1)
        bend = np.einsum("qklij,qij->qkl", self.Wxx, self.p[:, :, None] * (w * self.p)[:, None, :])
        curvature = lift.reshape(q * n, -1).T @ (bend @ lift).reshape(q * n, -1)
        _, step, failed = dposv(convex - curvature, -gradient)
        if failed:
            # Far from a minimum the Hessian is indefinite; its Gauss-Newton part never is.
            _, step, failed = dposv(convex, -gradient)
        return step.reshape(self.shape.shape), np.nan if failed else float(-gradient @ step)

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
        Wx = sp.derive_by_array(sp.Array(W), states)
        Wtheta = [W.diff(theta).tolist() for theta in parameters]
        arrays = (W, Wx, sp.derive_by_array(Wx, states), Wtheta, Y)
        n = len(states)
        shapes = ((n, n), (n, n, n), (n, n, n, n), (len(parameters), n, n), Y.shape)
        self.table = PolynomialTable(list(map(sp.flatten, arrays)), shapes, states, parameters)
        self._straight = np.zeros((DEGREES[0], n))
        self.reset()

    def reset(self) -> None:
        """Forget the last geodesic, so that a run does not depend on the one before."""
        self._last = self._straight

    def __call__(self, x: Array, target: Array, theta: Array, t: float = 0.0) -> Geodesic:
        self.table.fix(theta, t)
        error = x - target
        with np.errstate(all="ignore"):
            curve, converged = self._refine(target, error, self._last)
            if not converged and self._last is not self._straight:
                curve, converged = self._refine(target, error, self._straight)
        self._last = _trimmed(curve.shape, error) if converged else self._straight
        if not np.isfinite(curve.energy):
            # W is indefinite on the way. The metric at the target keeps the controller defined.
            W, _, _, Wtheta, Y = (a[0] for a in self.table(target[None]))
            p = np.linalg.pinv(W) @ error if np.isfinite(W).all() else error * np.nan
            energy = float(error @ p)
            return Geodesic(energy, 2 * p, -2 * p, -Wtheta @ p @ p, Y @ p, curve.nodes, False)
        w, s, p = curve.weights, curve.s, curve.p
        # The curve is stationary, so moving its ends or θ changes only the integrand.
        dx = 2 * w @ p + (w * s) @ curve.force
        dtheta = -np.einsum("qkij,qi,qj->k", curve.Wtheta, w[:, None] * p, p)
        feedback = np.einsum("qij,qj->i", curve.Y, w[:, None] * p)
        dtarget = w @ curve.force - dx
        return Geodesic(curve.energy, dx, dtarget, dtheta, feedback, curve.nodes, converged)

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
        for _ in range(MOST_ITERATIONS if np.isfinite(curve.energy) else 0):
            step, fall = curve.newton_step()
            if fall <= STATIONARY * curve.energy:
                return curve, True
            for size in 0.5 ** np.arange(20):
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
    small = 1e-9 * np.abs(error).max()
    return next(shape[:d] for d in DEGREES if np.abs(shape[d:]).max(initial=0) <= small)
