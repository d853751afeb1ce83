"""Settling time, overshoot, peak input and cost, read from a run.

A run has settled once every state stays within 2 % of its own largest distance from rest. The
leading state, which starts farthest out for its scale, is held to 2 % of its start, and the
overshoot is how far it passes rest. With an ultimate box, it is enough to stay in that.
"""

import math
from dataclasses import dataclass

import numpy as np

from uclf_control.analysis.loop import TruePlant
from uclf_control.analysis.runs import Trace
from uclf_model.parameter_set import Array

BAND = 0.02
# A state that hardly moves is judged as if it had moved this share of the most that any did.
HARDLY = 0.01
# To count as settled, a run must be so from this share of its length on.
WATCHED = 0.8


@dataclass(frozen=True, eq=False)
class Response:
    """`settling_time` is infinite if the run did not settle. `overshoot` is a fraction."""

    trace: Trace
    settling_time: float
    overshoot: float
    peak_input: Array


def response(plant: TruePlant, trace: Trace) -> Response:
    peak_input = np.abs(trace.u).max(axis=0, initial=0)
    if trace.diverged:
        return Response(trace, math.inf, math.inf, peak_input)
    error = trace.error / plant.scale
    peaks, lead = np.abs(error).max(axis=0), leading_state(plant, trace)
    yardstick, overshoot = np.maximum(peaks, HARDLY * peaks.max() + 1e-12), 0.0
    if abs(first := error[0, lead]) > HARDLY * peaks.max():
        yardstick[lead], overshoot = abs(first), max(0.0, float((-error[:, lead] / first).max()))
    band = BAND * yardstick
    if ultimate := plant.certificate.ultimate:
        band = np.maximum(band, np.abs(np.array(ultimate.box, float)).max(axis=1) / plant.scale)
    return Response(trace, _last_above(trace.t, np.abs(error / band)), overshoot, peak_input)


def leading_state(plant: TruePlant, trace: Trace) -> int:
    """The first of those that start about as far from rest as any."""
    offsets = np.abs(trace.error[0] / plant.scale)
    return int(np.argmax(offsets >= 0.9 * offsets.max()))


def _last_above(t: Array, ratios: Array) -> float:
    """The time from which no ratio is above 1."""
    worst = ratios.max(axis=1)
    if not (worst > 1).any():
        return 0.0
    k = int(np.flatnonzero(worst > 1)[-1])
    if t[k] >= WATCHED * t[-1]:
        return math.inf
    return float(np.interp(1, worst[[k + 1, k]], t[[k + 1, k]]))
