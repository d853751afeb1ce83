"""The step that both optimisers take: a convex quadratic program with soft constraints,

    minimise ½xᵀHx − cᵀx + ½‖max(0, h − Gx)‖²,

by Newton's method on the rows that are violated (Mangasarian, A finite Newton method for
classification). There are a hundred unknowns and thousands of rows, of which few matter.
"""

import numpy as np
from scipy import linalg

from uclf_model.sampling import Array


def soft_minimum(H: Array, c: Array, G: Array, h: Array, steps: int) -> Array:
    """Starts from 0, and ends after `steps` steps at the most."""
    x, shortfall = np.zeros(len(c)), h.copy()
    for _ in range(steps):
        active = shortfall > 0
        rows, pull = G[active], c - H @ x
        curvature = H + rows.T @ rows
        curvature[np.diag_indices_from(H)] *= 1 + 1e-13
        descent = pull + shortfall[active] @ rows
        step = linalg.cho_solve(linalg.cho_factor(curvature), descent)
        change = G @ step
        length = _line_minimum(float(step @ H @ step), float(pull @ step), shortfall, change)
        x, shortfall = x + length * step, shortfall - length * change
        if np.array_equal(active, shortfall > 0):
            break
    return x


def _line_minimum(curvature: float, pull: float, shortfall: Array, change: Array) -> float:
    near = np.maximum(shortfall, shortfall - change) > 0
    shortfall, change, length = shortfall[near], change[near], 1.0
    for _ in range(12):
        active = shortfall > length * change
        a, b = shortfall[active], change[active]
        best = min((pull + float(a @ b)) / (curvature + float(b @ b) + 1e-300), 1.0)
        if abs(best - length) <= 1e-3 * length:
            return best
        length = best
    return length
