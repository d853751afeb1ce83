"""A point at which a user's V is not positive, or at which no input makes it decrease."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from uclf_model.conversion import to_expr
from uclf_model.numerics.values import columns
from uclf_model.sampling import Array
from uclf_model.symbols import TIME
from uclf_synth.prepare.framing import Framer

Failure = tuple[dict[str, float], str]
SAMPLES = 4000


def failing_point(framer: Framer, V: sp.Expr, everywhere: bool) -> Failure | None:
    """The failure nearest to the equilibrium among seeded samples, on the equations as typed."""
    problem, plant, rng = framer.problem, framer.problem.plant, np.random.default_rng(0)
    corners = plant.Theta.grid(3)
    known = dict(
        zip(plant.parameters, corners[rng.integers(len(corners), size=SAMPLES)].T, strict=True)
    )
    known |= {
        c: float(side.middle) for c, side in framer.chart.surroundings.items() if c[:2] == "@c"
    }
    known |= {s: float(low + high) / 2 for s, (low, high) in plant.setpoints.items()}
    known |= {d: float(min(max(0, a), b)) for d, (a, b) in plant.disturbances.items()}
    known[TIME] = rng.uniform(0, 20, SAMPLES)

    def values(expressions: Sequence[sp.Expr], x: Array | None = None) -> Array:
        at = known if x is None else known | dict(zip(plant.states, x.T, strict=True))
        named = {key if isinstance(key, str) else to_expr(key).value: x for key, x in at.items()}
        return columns(list(map(to_expr, expressions)), named, SAMPLES)

    rest, region = (
        values(framer.rest.states),
        np.array([list(map(float, s)) for s in framer.region]),
    )
    widths = (region[:, 1] - region[:, 0]) / 2
    radii = np.geomspace(1e-2, 1e3 if everywhere else 1, SAMPLES)[:, None]
    x = rest + widths * radii * rng.uniform(-1, 1, rest.shape)

    def nearest(failed: NDArray[np.bool_], reason: str) -> Failure | None:
        distances = np.abs((x - rest) / widths).max(axis=1)
        inside = everywhere | np.all((region[:, 0] <= x) & (x <= region[:, 1]), axis=1)
        if not np.any(failed := failed * inside * (distances > 1e-4)):
            return None
        return located(int(np.argmin(np.where(failed, distances, np.inf))), x, reason)

    def located(k: int, x: Array, reason: str) -> Failure:
        point = {s.name: float(value) for s, value in zip(plant.states, x[k], strict=True)}
        varying = [TIME] if sp.Tuple(V, *plant.dynamics).has(TIME) else []
        point |= {s.name: float(known[s][k]) for s in (*plant.parameters, *varying)}
        point |= {s.name: float(known[s]) for s in (*plant.setpoints, *plant.disturbances)}
        return point, f"{reason} at " + ", ".join(
            f"{name} = {value:.6g}" for name, value in point.items()
        )

    if np.any(
        offsets := np.abs(values([V], rest)[:, 0]) > 1e-12 * np.median(np.abs(values([V], x)))
    ):
        return located(int(offsets.argmax()), rest, "V is not 0 at the equilibrium,")
    gradient = sp.Matrix([V]).jacobian(plant.states)
    sampled = x
    # A V that is only semidefinite is 0 on a thin set, which sampling misses and the axes may not.
    for x in (sampled, rest + (sampled - rest) * (rng.random(rest.shape) < 0.5)):
        if failure := nearest(values([V], x)[:, 0] <= 0, "V is not positive"):
            return failure
    if plant.B.has(*plant.inputs):
        return None
    idle = dict.fromkeys(plant.inputs, sp.S.Zero)
    drift = (gradient * sp.Matrix(plant.dynamics).xreplace(idle))[0] + V.diff(TIME)
    levers, x = list(gradient * plant.B), sampled
    limits = np.reshape(
        [problem.limits.get(u, (-np.inf, np.inf)) for u in plant.inputs], (-1, 2)
    ).astype(float)
    with np.errstate(all="ignore"):
        best = np.minimum(values(levers, x) * limits[:, 0], values(levers, x) * limits[:, 1]).sum(
            axis=1
        )
        reason = "no input within the limits makes V decrease" if levers else "V does not decrease"
        limited = nearest(values([drift], x)[:, 0] + best >= 0, reason)
        if not levers:
            return limited
        # Newton's method moves each sample to where the inputs have no effect on V.
        before = np.abs(values(levers, x)).max(axis=1)
        for _ in range(25):
            J = values(list(sp.Matrix(levers).jacobian(plant.states)), x).reshape(
                SAMPLES, len(levers), -1
            )
            step = (
                np.linalg.pinv(np.nan_to_num(J * widths))
                @ np.nan_to_num(values(levers, x))[..., None]
            )
            x = np.clip(x - step[..., 0] * widths, -1e30, 1e30)
        stuck = np.abs(values(levers, x)).max(axis=1) <= 1e-12 * before
        rising = values([drift], x)[:, 0] >= -1e-12 * before
        return nearest(stuck & rising, "no input makes V decrease") or limited
