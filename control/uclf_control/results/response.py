"""Settling time and overshoot, from the errors of a run.

A run has settled once every state stays within 2 % of its own largest error. The leading state,
which starts farthest out for its scale, is held to 2 % of its start, and the overshoot is how far
it passes its target. With an ultimate box, it is enough to stay in that. A run that ends while
it is on its way out of the band again has not settled.
"""

import math

import numpy as np

from uclf_control.simulation.outcome import APPROACH
from uclf_model.parameter_set import Array

BAND = 0.02
# A state that hardly moves is judged as if it had moved this share of the most that any did.
HARDLY = 0.01
# To count as settled, a run must be so from this share of its length on.
WATCHED = 0.8
# A ripple is at most this share of a state's scale, and may be this many times what it was before.
SMALL, STEADY = 0.05, 2.0


def leading_state(error: Array, scale: Array) -> int:
    """The first of those that start about as far out as any. `error` has a row for each time."""
    offsets = np.abs(error[0] / scale)
    return int(np.argmax(offsets >= 0.9 * offsets.max()))


def settling_time(t: Array, error: Array, scale: Array, reach: Array | float = 0.0) -> float:
    """Infinite if the run does not settle. `reach` is the half-widths of an ultimate box."""
    peaks = np.abs(error / scale).max(axis=0)
    yardstick = np.maximum(peaks, HARDLY * peaks.max() + 1e-12) * scale
    if (lead := _lead(error, scale)) is not None:
        yardstick[lead] = abs(error[0, lead])
    worst = np.abs(error / np.maximum(BAND * yardstick, APPROACH * reach)).max(axis=1)
    if not (worst > 1).any():
        return 0.0
    if t[k := np.flatnonzero(worst > 1)[-1]] >= WATCHED * t[-1]:
        return math.inf
    if not np.any(reach) and _is_leaving(t, worst):
        return math.inf
    return float(np.interp(1, worst[[k + 1, k]], t[[k + 1, k]]))


def ripple(t: Array, error: Array, scale: Array) -> Array | None:
    """Each state's largest error in the last fifth, if all are small, steady and about zero."""
    before, after = (error[(t >= a * t[-1]) & (t <= (a + 0.1) * t[-1])] for a in (WATCHED, 0.9))
    if min(len(before), len(after)) < 2:
        return None
    first, last = (np.abs(part).max(axis=0) for part in (before, after))
    band = BAND * np.abs(error).max(axis=0)
    steady = (last <= STEADY * first) & (np.abs(after.mean(axis=0)) <= after.std(axis=0) + band)
    sizes = np.maximum(first, last)
    return sizes if ((last <= band) | (steady & (sizes <= SMALL * scale))).all() else None


def _is_leaving(t: Array, worst: Array) -> bool:
    """Whether the error grows through the end of the run, fast enough to leave the band soon."""
    marks = np.interp(t[-1] * np.linspace(WATCHED, 1, 9), t, worst)
    return bool((np.diff(marks)[4:] > 0).all() and marks[-1] + 5 * (marks[-1] - marks[4]) > 1)


def overshoot(error: Array, scale: Array) -> float:
    """As a fraction of the leading state's start; 0 for a run that starts on its target."""
    lead = _lead(error, scale)
    return 0.0 if lead is None else max(0.0, float((-error[:, lead] / error[0, lead]).max()))


def _lead(error: Array, scale: Array) -> int | None:
    lead, sizes = leading_state(error, scale), np.abs(error / scale)
    return lead if sizes[0, lead] > HARDLY * sizes.max() else None
