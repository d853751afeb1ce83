"""The baseline for a regional certificate: the best level set of a textbook LQR design."""

import numpy as np
import sympy as sp

from uclf_model.numeric import values_of
from uclf_model.numerics.lqr import lqr
from uclf_model.numerics.values import jacobian, matrix_of
from uclf_model.problem import Problem
from uclf_model.rays import ball_volume
from uclf_model.symbols import internal
from uclf_synth.prepare.equilibrium import find_rest

SAMPLES = 400_000


def lqr_volume(problem: Problem) -> float:
    """Bryson's weights at the central θ. The input at rest is each θ's own, as ours is."""
    plant, rest, n = problem.plant, find_rest(problem), len(problem.plant.states)
    symbols = (plant.states, plant.inputs, plant.parameters)
    both, rows = plant.states + plant.inputs, list(problem.statement.dynamics.values())
    slopes = jacobian(rows, [s.name for s in both])

    def named(*values: np.ndarray) -> dict[str, np.ndarray]:
        return {
            s.name: x
            for group in zip(symbols, values, strict=True)
            for s, x in zip(*group, strict=True)
        }

    # Where the rest point has no formula, the middle of its narrow enclosure stands for it.
    roots = {internal(f"c{i + 1}"): float(sum(side)) / 2 for i, side in enumerate(rest.roots)}
    values = [x.xreplace(roots) for x in (*rest.states, *rest.inputs)]
    at_rest = sp.lambdify([plant.parameters], values, dummify=True)
    low, high = np.array([{**problem.region, **problem.limits}[s] for s in both], dtype=float).T

    def rooms(theta: np.ndarray) -> np.ndarray:
        return np.minimum(high - at_rest(theta), at_rest(theta) - low)

    centre = plant.Theta.centre
    A, B = np.split(
        matrix_of(slopes, named(*np.split(np.array(at_rest(centre), dtype=float), [n]), centre)),
        [n],
        1,
    )
    Q, R = map(np.diag, np.split(rooms(centre) ** -2.0, [n]))
    P = lqr(A, B, Q, R).P
    K = np.linalg.solve(R, B.T @ P)
    sides = np.vstack([np.eye(n), K])
    reaches = np.einsum("ki,ij,kj->k", sides, np.linalg.inv(P), sides)
    level = min(np.min(rooms(theta) ** 2 / reaches) for theta in plant.Theta.grid(2))

    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, SAMPLES))
    z *= np.sqrt(level) * rng.random(SAMPLES) ** 0.5 / np.linalg.norm(z, axis=0)
    e, V = np.linalg.solve(np.linalg.cholesky(P).T, z), np.sum(z**2, axis=0)
    for theta in plant.Theta.grid(3):
        x, u = np.split(np.array(at_rest(theta), dtype=float)[:, None], [n])
        rising = (
            np.sum(P @ e * np.array(values_of(rows, named(x + e, u - K @ e, theta))), axis=0) >= 0
        )
        level = min(level, V[rising].min(initial=np.inf))
    return float(ball_volume(n) * level ** (n / 2) / np.sqrt(np.linalg.det(P)))
