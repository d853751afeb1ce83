"""Newton's method on many points at once: to find a rest point, and to follow a proved one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uclf_checker.algebra.expression import Expr
from uclf_checker.frames.chart import Chart
from uclf_model.numerics.values import Vectorised, jacobian
from uclf_model.sampling import Array

MOST_DAMPED_STEPS, MOST_STEPS = 80, 12


def newton(
    equations: Sequence[Expr], unknowns: Sequence[str], known: Mapping[str, object], starts: Array
) -> tuple[Array, np.ndarray]:
    """Damped Gauss-Newton steps from each row of `starts`, and which of them reached a root."""
    entries = [entry for row in jacobian(equations, unknowns) for entry in row]
    residuals, slopes = (Vectorised(part, unknowns, known) for part in (equations, entries))
    z, damping = starts.copy(), np.ones((len(starts), 1))
    with np.errstate(all="ignore"):
        for _ in range(MOST_DAMPED_STEPS):
            F, J = residuals(z), slopes(z).reshape(len(z), len(equations), -1)
            J = np.nan_to_num(J, posinf=0, neginf=0) * (np.abs(z) + 1e-3)[:, None]
            sizes = np.abs(J).max(axis=2) + 1e-300
            before = np.linalg.norm(F / sizes, axis=1)
            step = np.linalg.pinv(J / sizes[..., None], 1e-12) @ np.nan_to_num(F / sizes)[..., None]
            step = step[..., 0] * (np.abs(z) + 1e-3)
            better = np.linalg.norm(residuals(z - damping * step) / sizes, axis=1) < before
            z[better] -= (damping * step)[better]
            damping = np.where(better[:, None], np.minimum(2 * damping, 1), damping / 4)
            if not np.any((before > 1e-15) & (damping[:, 0] > 1e-9)):
                break
        # A residual that only fades toward infinity is no root.
        steep = np.abs(residuals(2 * z + 1.1)).max(axis=1) != 0
        return z, ((before < 1e-9) | np.all(F == 0, axis=1)) & steep & (
            np.abs(z).max(axis=1) < 1e12
        )


def rest_values(chart: Chart, known: Mapping[str, Any], count: int) -> dict[str, Array]:
    """The rest values that have no formula, at each of `count` points.

    The frame holds a narrow box with one root in it, so the steps need no damping.
    """
    if not chart.c:
        return {}
    names, (low, high) = [f"@{c}" for c in chart.c], np.array(chart.frame.roots, float).T
    entries = [x for g in chart.imbalances for x in (g, *map(g.derivative, names))]
    system, z = Vectorised(entries, names, known), np.tile((low + high) / 2, (count, 1))
    for _ in range(MOST_STEPS if entries and np.any(low < high) else 0):
        rows = np.nan_to_num(system(z)).reshape(count, len(chart.imbalances), -1)
        step = (np.linalg.pinv(rows[..., 1:]) @ rows[..., :1])[..., 0]
        z, last = np.clip(z - step, low, high), z
        if np.all(np.abs(z - last) <= 1e-8 * (high - low)):
            break
    return dict(zip(names, z.T, strict=True))
