"""A sublevel set as seen along rays from the equilibrium."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import Bounds
from uclf_model.sampling import Array, Sampler, keys


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))


def sphere(n: int, count: int) -> Array:
    """About `count` well-spread unit vectors, each with its opposite."""
    if n == 1:
        return np.array([[1.0], [-1.0]])
    if n == 2:
        angles = (np.arange(count) + 0.5) * 2 * np.pi / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    half = np.random.default_rng(0).normal(size=(count // 2, n))
    for _ in range(3):
        # With second moments as even as the sphere's, an ellipsoid's volume is nearly exact.
        half = unit(half @ np.linalg.inv(np.linalg.cholesky(half.T @ half)).T)
    return np.vstack([half, -half])


def roundness(radii: Callable[[Array], Array], n: int) -> Array:
    """A triangular matrix that takes the unit ball to roughly the set with these radii."""
    shape, rough = np.eye(n), sphere(n, 40 * n)
    i, j = np.triu_indices(n)
    for fitting in (True, True, False, False):
        # Working in the coordinates so far keeps a thin set well conditioned.
        boundary = rough * radii(rough @ shape.T).mean(axis=1, keepdims=True)
        spread = boundary.T @ boundary * n / len(boundary) + 1e-200 * np.eye(n)
        if not np.isfinite(spread).all():
            raise np.linalg.LinAlgError("the set has no finite shape")
        if fitting:
            # A fitted quadric finds an ellipsoid at once, where second moments only approach it.
            form = np.zeros((n, n))
            form[i, j] = np.linalg.lstsq(boundary[:, i] * boundary[:, j], np.ones(len(rough)))[0]
            values, vectors = np.linalg.eigh((form + form.T) / 2)
            if values.min() > 1e-12 * values.max() > 0:
                spread = vectors / values @ vectors.T
        shape = shape @ np.linalg.cholesky(spread)
    return shape


def ball_volume(n: int) -> float:
    return float(math.pi ** (n / 2) / math.gamma(n / 2 + 1))


def volumes(shape: Array, radii: Array) -> Array:
    """A set's volume for each column of its radii, along `shape` times well-spread unit vectors."""
    n = len(shape)
    return np.asarray(ball_volume(n) * np.linalg.det(shape) * np.mean(radii**n, axis=0))


class Radial:
    """A polynomial in the states, at several parameter points, as polynomials in the radius."""

    def __init__(
        self, poly: Poly, states: Sequence[str], box: Sequence[str], points: Array
    ) -> None:
        whole, n = Sampler.of([poly], (*states, *box)), len(states)
        _, first, place = np.unique(keys(whole.exponents[:, :n]), True, True)
        weights = Sampler(whole.exponents[:, n:], whole.coefficients).powers(points)
        coefficients = np.zeros((len(first), len(points)))
        np.add.at(coefficients, place, weights.T * whole.coefficients)
        self._sampler = Sampler(whole.exponents[first, :n], coefficients)

    def along(self, directions: Array) -> Array:
        """Coefficients indexed by the power of the radius, the direction and the point."""
        sampler = self._sampler
        powers, degrees = sampler.powers(directions), sampler.exponents.sum(axis=1)
        parts = (degrees == d for d in range(degrees.max() + 1))
        return np.array([powers[:, part] @ sampler.coefficients[part] for part in parts])


def at_radius(coefficients: Array, radii: Array) -> Array:
    value: Array = coefficients[-1] + 0 * radii
    for coefficient in coefficients[-2::-1]:
        value *= radii
        value += coefficient
    return value


def reach(directions: Array, box: Sequence[Bounds]) -> Array:
    """The radius at which each ray leaves the box, as a column."""
    low, high = np.array([[float(end) for end in side] for side in box]).T
    speeds: Array = np.maximum(directions / low, directions / high)
    return np.asarray(1 / speeds.max(axis=1, keepdims=True))


def first_crossing(excess: Callable[[Array], Array], limit: Array, nearest: float = 1e-4) -> Array:
    """The least radius, up to `limit`, at which `excess` turns positive."""
    fractions = np.geomspace(nearest, 1, 8 + int(-4 * np.log(nearest)))
    high = limit + 0 * excess(limit)
    low, farthest = high.copy(), high.copy()
    for inner, outer in zip([*fractions[-2::-1], 0], fractions[::-1], strict=True):
        beyond = excess(outer * farthest) > 0
        low, high = (
            np.where(beyond, inner * farthest, low),
            np.where(beyond, outer * farthest, high),
        )
    for _ in range(12):
        middle = (low + high) / 2
        beyond = excess(middle) > 0
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return low
