"""Dormand and Prince's pair of orders 5 and 4 under numba, watching a run as `Recorder` does.

Plain loops stand where numpy's idioms would, as they compile several times as fast.
"""

from typing import Any

import numba
import numpy as np
from scipy.integrate import RK45

from uclf_control.compiling import compiled

# An explicit method that needs more steps than this has met a stiff loop.
MOST_STEPS = 200_000
FINISHED, ESCAPED, GAVE_UP = range(3)

# The last stage is at the new point, so its row of the tableau is the weights.
A = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
C, E = np.append(RK45.C, 1.0), np.array(RK45.E)

_helper: Any = numba.njit(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)


@compiled
def march(
    field: Any, settle: Any, sample: Any, arrays: Any, schedule: Any, limits: Any
) -> tuple[int, float]:
    """Advance z through `stops`, and fill in its least values, its errors and its lapses.

    At each of `sample_times` the controller moves on, and its input goes to the end of `given`.
    Returns how and when the run ended.
    """
    z, given, size, least, errors, lapse_times = arrays
    stops, sample_times, noise = schedule
    tolerance, escape, tail_from = limits
    n, duration, when = len(z), stops[-1], np.zeros(1 + noise.shape[1])
    margins = n + errors.shape[1]
    k, trial, out = np.empty((7, margins + len(lapse_times))), np.empty(n), np.empty(n + len(given))
    field(z.ctypes, when.ctypes, given.ctypes, k[0].ctypes)
    for i in range(n, margins):
        errors[0, i - n] = errors[1, i - n] = k[0, i]
    bound = escape * max(1.0, k[0, n + 1])
    _note_lapses(lapse_times, k[0, margins:], k[0, margins:], 0.0, 0.0)
    t, h, stop, taken = 0.0, 1e-6 * duration, 0, 0
    for _ in range(MOST_STEPS + 4 * len(stops)):
        if taken < len(sample_times) and t == sample_times[taken]:
            when[0] = t
            for i in range(noise.shape[1]):
                when[1 + i] = noise[taken, i]
            sample(z.ctypes, when.ctypes, given.ctypes, out.ctypes)
            for i in range(n):
                z[i] = out[i]
            for i in range(len(given)):
                given[i] = out[n + i]
            field(z.ctypes, when.ctypes, given.ctypes, k[0].ctypes)
            taken += 1

        step = min(h, duration / 100, stops[stop] - t)
        error = _attempt(field, z, given, size, t, step, k, trial, when) / tolerance**2
        if not error <= 1:
            h = step * (max(0.2, 0.9 * error**-0.1) if error < np.inf else 0.2)
            if h < 1e-15 * duration:
                break
            continue
        _note_lapses(lapse_times, k[0, margins:], k[6, margins:], t, step)
        t = stops[stop] if step == stops[stop] - t else t + step
        settle(trial.ctypes, when.ctypes, given.ctypes, z.ctypes)
        moved = False
        for i in range(n):
            moved |= z[i] != trial[i]
            least[i] = min(least[i], z[i])
        if moved:
            field(z.ctypes, when.ctypes, given.ctypes, k[6].ctypes)
        for i in range(k.shape[1]):
            k[0, i] = k[6, i]

        for row in range(1, 3 if t >= tail_from else 2):
            for i in range(n, margins):
                errors[row, i - n] = max(errors[row, i - n], k[0, i])
        if k[0, n + 1] >= bound:
            return ESCAPED, t
        if t == duration:
            return FINISHED, t
        if t == stops[stop]:
            stop += 1
        else:
            h = step * min(5.0, 0.9 * (error + 1e-20) ** -0.1)
    return GAVE_UP, t


@_helper  # type: ignore[untyped-decorator]
def _attempt(
    field: Any, z: Any, given: Any, size: Any, t: float, step: float, k: Any, trial: Any, when: Any
) -> float:
    """Fill in the stages `k` and the new point `trial`. Returns the mean square relative error."""
    n, error = len(z), 0.0
    for stage in range(1, 7):
        for i in range(n):
            slope = 0.0
            for j in range(stage):
                slope += A[stage, j] * k[j, i]
            trial[i] = z[i] + step * slope
        when[0] = t + C[stage] * step
        field(trial.ctypes, when.ctypes, given.ctypes, k[stage].ctypes)
    for i in range(n):
        slope = 0.0
        for j in range(7):
            slope += E[j] * k[j, i]
        error += (step * slope / (abs(z[i]) + size[i] / 100)) ** 2 / n
    return error


@_helper  # type: ignore[untyped-decorator]
def _note_lapses(times: Any, before: Any, after: Any, t: float, step: float) -> None:
    """Causes are listed before their effects, and within a step they keep that order."""
    share = 0.0
    for j in range(len(times)):
        if after[j] < 0 and times[j] == np.inf:
            if before[j] > 0:
                share = max(share, before[j] / (before[j] - after[j]))
            times[j] = t + step * share
