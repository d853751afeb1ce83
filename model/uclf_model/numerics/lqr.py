"""The linear-quadratic regulator, and the largest of its level sets that serves the real plant."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from uclf_model.margins import Complex
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.rays import ball_volume, unit
from uclf_model.sampling import Array

RAYS, SHRINKING, MOST_SHRINKINGS = 1000, 0.95, 150


class Regulator(NamedTuple):
    """The feedback is −K·x, and its cost from x is xᵀPx."""

    K: Array
    P: Array
    poles: Complex


def lqr(A: Array, B: Array, Q: Array, R: Array, shift: float = 0.0) -> Regulator:
    """With a `shift`, every pole decays at least that fast. Raises `LinAlgError`."""
    try:
        P = linalg.solve_continuous_are(A + shift * np.eye(len(A)), B, Q, R)
    except ValueError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    K = np.linalg.solve(R, B.T @ P)
    return Regulator(
        np.asarray(K, float), np.asarray(P, float), np.linalg.eigvals(A - B @ K).astype(complex)
    )


def unit_lqr(
    A: Array, B: Array, weights: Array | float = 1.0, shift: float = 0.0
) -> tuple[Array, Array]:
    """P and the K of v = Ke, for these weights on the states and 1 on each input, if there is any.

    Raises `LinAlgError` unless P is positive definite.
    """
    driven = B if B.size else np.zeros((len(A), 1))
    P = lqr(A, driven, weights * np.eye(len(A)), np.eye(driven.shape[1]), shift).P
    np.linalg.cholesky(P)
    return P, -B.T @ P


def inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), float)


def ellipsoid_volume(W: Array) -> float:
    """The volume of {eᵀW⁻¹e ≤ 1}."""
    return float(ball_volume(len(W)) * np.sqrt(max(np.linalg.det(W), 0)))


def on_sphere(count: int, dimension: int, rng: np.random.Generator) -> Array:
    return unit(rng.normal(size=(count, dimension)))


def within_rooms(W: Array, K: Array, rooms: Array) -> Array:
    """The multiple of W at which the first state or input just takes all of its room."""
    lift = np.vstack([np.eye(len(W)), K])
    return np.asarray(W / np.max(np.diag(lift @ W @ lift.T) / rooms**2))


def level_set(plant: ScaledPlant, regulator: Regulator, rooms: Array) -> Array:
    """W for the largest level set on whose edge the cost falls, at every corner of Θ. Sampled."""
    W = within_rooms(inverse(regulator.P), regulator.K, rooms)
    rays = np.tile(on_sphere(RAYS, plant.n, np.random.default_rng(0)), (len(plant.corners), 1))
    e = rays @ np.linalg.cholesky(W).T
    points = plant.at(plant.corners.repeat(RAYS, axis=0))
    for size in SHRINKING ** np.arange(MOST_SHRINKINGS):
        offsets = size * np.hstack([e, -e @ regulator.K.T])
        flow = plant.flow(points | dict(zip(plant.names, offsets.T, strict=True)))
        if (np.sum(e @ regulator.P * flow, axis=1) < 0).all():
            return np.asarray(size**2 * W)
    return 0 * W
