"""The step that both optimisers take: a convex quadratic program with soft constraints,

    minimise ½‖x − goal‖² + ½‖max(0, h − Gx)‖².

It has a hundred unknowns and thousands of dense rows, so Mehrotra's predictor-corrector method on
the normal equations (Nocedal and Wright, Numerical Optimization, 16.6) takes milliseconds.
"""

import numpy as np
from scipy import linalg

from uclf_model.sampling import Array

ITERATIONS, TOLERANCE = 30, 1e-4


def soft_minimum(goal: Array, G: Array, h: Array) -> Array:
    """Each row has a shortfall r, which is also its multiplier, and a slack s = Gx + r − h."""
    x, s = np.zeros(len(goal)), np.maximum(-h, 0) + np.linalg.norm(G, axis=1) / 10 + 0.1
    r = np.maximum(h, 0) / 10 + 0.1 / s
    unmet = 1.0
    for _ in range(ITERATIONS):
        if unmet < TOLERANCE and r @ s < TOLERANCE * (1 + np.sum((x - goal) ** 2)):
            break
        weights = r / (r + s)
        scaled = G * np.sqrt(weights)[:, None]
        normal = scaled.T @ scaled
        normal[np.diag_indices_from(normal)] += 1 + 1e-14 * normal.diagonal().max()
        factor, dual, primal = linalg.cho_factor(normal), goal + r @ G - x, h + s - r - G @ x
        products = -r * s
        for predicting in (True, False):
            shift = weights * (primal + products / r)
            dx = linalg.cho_solve(factor, dual + shift @ G)
            dr = shift - weights * (G @ dx)
            ds = (products - s * dr) / r
            length = 1 / max(1.0, -1.01 * (dr / r).min(), -1.01 * (ds / s).min())
            if predicting:
                centring = ((r + length * dr) @ (s + length * ds) / (r @ s)) ** 2
                products += centring * (r @ s) / len(r) - length * dr * ds
        x, r, s = x + length * dx, r + length * dr, s + length * ds
        unmet *= 1 - length
    return x
