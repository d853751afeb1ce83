"""Phase margin, bandwidth and a load step, from the linearised loop at each corner of Θ."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from uclf_control.analysis.linear import LinearLoop
from uclf_control.analysis.loop import TruePlant
from uclf_control.results.response import BAND
from uclf_model import margins
from uclf_model.parameter_set import Array

# The load, as a share of each input's half-range. With no limits it is one unit of the input.
LOAD = 0.1
POINTS_PER_DECADE, SAMPLES = 60, 300


@dataclass(frozen=True)
class LoadStep:
    """A step of `size` added to one input at a time, with the worst over inputs and corners.

    `peak` and `lasting` are the largest and the final error of `state`. `recovery` is when it is
    last outside 2 % of the peak, and is infinite if it stays there. `errors` has a row for each
    of `t`, and a column for each run.
    """

    size: dict[str, float]
    state: str
    peak: float
    lasting: float
    recovery: float
    t: Array
    errors: Array


def phase_and_bandwidth(loops: list[LinearLoop]) -> tuple[float, float]:
    """The least phase margin, in degrees, and the least bandwidth, in radians per unit of time.

    The margin is that of a phase common to all inputs, and is infinite if the loop gain never
    crosses 1. The bandwidth is the highest frequency at which T = I − S is within 3 dB of 1.
    """
    phase, bandwidth = math.inf, math.inf
    for loop in loops:
        grid = margins.frequency_grid(loop.A - loop.B @ loop.K, POINTS_PER_DECADE)
        S = margins.sensitivity(loop.A, loop.B, loop.K, grid)
        loci = 1 / np.linalg.eigvals(S) - 1
        loci = np.take_along_axis(loci, np.abs(loci).argsort(axis=1), axis=1)
        size = np.abs(loci) - 1
        for i, j in np.argwhere(size[:-1] * size[1:] < 0):
            share = size[i, j] / (size[i, j] - size[i + 1, j])
            crossing = loci[i, j] + share * (loci[i + 1, j] - loci[i, j])
            phase = min(phase, abs(float(np.angle(-crossing, deg=True))))
        T = np.linalg.svd(np.eye(len(loop.K)) - S, compute_uv=False)[:, 0]
        k = np.flatnonzero(T[:-1] >= 0.5**0.5).max(initial=-1)
        edge = np.interp(0.5**0.5, T[[k + 1, k]], grid[[k + 1, k]]) if k >= 0 else 0.0
        bandwidth = min(bandwidth, float(edge))
    return phase, bandwidth


def load_step(plant: TruePlant, loops: list[LinearLoop]) -> LoadStep:
    """The state is the first that `[equilibrium]` fixes, or else the first of all."""
    problem, declared = plant.problem, plant.problem.plant
    i = next((i for i, x in enumerate(declared.states) if x in problem.fixed), 0)
    sides = np.array([problem.limits.get(u, (0, math.inf)) for u in declared.inputs], float)
    halves = np.ptp(sides, axis=1) / 2
    size = np.where(np.isfinite(halves), LOAD * halves, 1.0)
    slowest = min(loop.decay for loop in loops) or plant.certificate.rate
    # The step doubles in each of ten stages, so that fast and slow modes both show.
    steps = np.repeat(2.0 ** np.arange(10), SAMPLES // 10)
    steps *= 12 / slowest / steps.sum()
    columns = []
    for loop in loops:
        N, m = loop.B.shape
        drive = loop.B * size / margins.input_units(problem)
        whole = np.pad(np.hstack([loop.A - loop.B @ loop.K, drive]), ((0, m), (0, 0)))
        moves = {h: expm(h * whole) for h in set(steps.tolist())}
        z, rows = np.eye(N + m)[:, N:], [np.zeros(m)]
        for h in steps.tolist():
            rows.append((z := moves[h] @ z)[i] * plant.scale[i])
        columns.append(rows)
    t, errors = np.append(0.0, steps.cumsum()), np.hstack(columns)
    worst = np.abs(errors).max(axis=1)
    last = np.flatnonzero(worst > BAND * worst.max()).max(initial=0)
    return LoadStep(
        dict(zip(map(str, declared.inputs), size.tolist(), strict=True)),
        declared.states[i].name,
        float(worst.max()),
        float(worst[-1]),
        float(t[last + 1]) if last + 1 < len(t) else math.inf,
        t,
        errors,
    )
