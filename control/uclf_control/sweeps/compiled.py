"""The compiled path: Dormand and Prince's pair of orders 5 and 4, under numba.

The integrator takes the loop's equations as function pointers, so it is compiled once and kept
on disk. Only the equations are compiled for each sweep.
"""

import math
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from scipy.integrate import RK45

from uclf_control.scenario import Scenario
from uclf_control.simulation.loop import ESCAPE, Loop
from uclf_control.simulation.outcome import TAIL, Outcome

# An explicit method that needs more steps than this has met a stiff loop.
MOST_STEPS = 200_000
FINISHED, ESCAPED, GAVE_UP = range(3)

# The last stage is at the new point, so its row of the tableau is the weights.
A = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
C, E = np.append(RK45.C, 1.0), np.array(RK45.E)

_VECTOR = numba.float64[::1]
_EQUATIONS = numba.void(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
_POINTER = numba.types.FunctionType(_EQUATIONS)


def run_compiled(loop: Loop, scenario: Scenario, tolerance: float) -> Outcome | None:
    """The outcome of a run, or None if it is too stiff for this path."""
    z = loop.start(scenario)
    least, lapse_times = z.copy(), np.full(len(loop.watches), np.inf)
    functions = _compile(loop.field.source), _compile(loop.settled.source)
    stops = np.append(loop.stops, TAIL * scenario.duration)
    stops.sort()
    truth = np.array(scenario.truth)
    code, *figures = _march(
        *functions, z, truth, stops, loop.size.copy(), tolerance, least, lapse_times
    )
    if code == GAVE_UP:
        return None
    end_time, first, peak, tail = figures
    ending: Any = "finished" if code == FINISHED else "diverged"
    return Outcome(ending, end_time, z, least[loop.gains], lapse_times, first, peak, tail)


class _Pointer(numba.types.WrapperAddressProtocol):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self.compiled = numba.cfunc(_EQUATIONS, error_model="numpy")(function)
        self._numba_type_ = _POINTER

    def __wrapper_address__(self) -> int:
        return int(self.compiled.address)

    def signature(self) -> Any:
        return _EQUATIONS


@lru_cache(maxsize=8)
def _compile(source: str) -> _Pointer:
    namespace: dict[str, Any] = {"math": math}
    exec(source, namespace)
    return _Pointer(namespace["routine"])


@numba.njit(cache=True, nogil=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _march(
    field: Any,
    settle: Any,
    z: Any,
    truth: Any,
    stops: Any,
    size: Any,
    tolerance: float,
    least: Any,
    lapse_times: Any,
) -> tuple[int, float, float, float, float]:
    """Advance `z` through `stops`, and fill in its least values and the times of lapses."""
    n, duration = len(z), stops[-1]
    k, trial, when = np.empty((7, n + 2 + len(lapse_times))), np.empty(n), np.zeros(1)
    field(z, when, truth, k[0])
    for j in range(len(lapse_times)):
        if k[0, n + 2 + j] < 0:
            lapse_times[j] = 0.0
    first = peak = k[0, n]
    bound = ESCAPE * max(1.0, k[0, n + 1])
    t, tail, h, stop = 0.0, 0.0, 1e-6 * duration, 0
    for _ in range(MOST_STEPS):
        step = min(h, duration / 100, stops[stop] - t)
        for stage in range(1, 7):
            for i in range(n):
                slope = 0.0
                for j in range(stage):
                    slope += A[stage, j] * k[j, i]
                trial[i] = z[i] + step * slope
            when[0] = t + C[stage] * step
            field(trial, when, truth, k[stage])
        error = 0.0
        for i in range(n):
            slope = 0.0
            for j in range(7):
                slope += E[j] * k[j, i]
            error += (step * slope / (tolerance * (abs(z[i]) + size[i] / 100))) ** 2 / n
        if not error <= 1:
            h = step * (max(0.2, 0.9 * error**-0.1) if error < np.inf else 0.2)
            if h < 1e-15 * duration:
                break
            continue

        share = 0.0
        for j in range(len(lapse_times)):
            before, after = k[0, n + 2 + j], k[6, n + 2 + j]
            if after < 0 and lapse_times[j] == np.inf:
                # Causes are listed before their effects, and within a step they keep that order.
                share = max(share, before / (before - after))
                lapse_times[j] = t + step * share
        t = stops[stop] if step == stops[stop] - t else t + step
        settle(trial, when, truth, z)
        moved = False
        for i in range(n):
            moved |= z[i] != trial[i]
            least[i] = min(least[i], z[i])
        if moved:
            field(z, when, truth, k[6])
        for i in range(k.shape[1]):
            k[0, i] = k[6, i]
        peak = max(peak, k[0, n])
        if t >= TAIL * duration:
            tail = max(tail, k[0, n])
        if k[0, n + 1] >= bound:
            return ESCAPED, t, first, peak, tail
        if t == duration:
            return FINISHED, t, first, peak, tail
        if t == stops[stop]:
            stop += 1
        else:
            h = step * min(5.0, 0.9 * (error + 1e-20) ** -0.1)
    return GAVE_UP, t, first, peak, tail
