"""Finding the pulses in a signal of time."""

import warnings
from collections.abc import Iterable

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.parameter_set import Array
from uclf_model.reading.printing import unparse
from uclf_model.symbols import TIME

SCAN = 200_001


def landmarks(signals: Iterable[sp.Expr], duration: float) -> Array:
    """Times at which an integrator must stop, lest it step over a pulse. The last is the end.

    They are the signals' peaks, found on a grid that is refined around each time that
    the formula singles out, as exp(−((t − 40)/0.001)²) does 40.
    """
    found = [np.array([duration])]
    for signal in signals:
        sums = (a.as_poly(TIME) for a in signal.atoms(sp.Add) if a.has(TIME))
        roots = [float(-a.TC() / a.LC()) for a in sums if a is not None and a.degree() == 1]
        near = duration * np.geomspace(1e-12, 1e-4, 200)
        grids = [np.linspace(0, duration, SCAN), *(r + np.r_[-near, 0, near] for r in roots)]
        t = np.unique(np.clip(np.concatenate(grids), 0, duration))
        with np.errstate(all="ignore"):
            d = np.broadcast_to(sp.lambdify(TIME, signal)(t), t.shape)
        # A switch such as abs(t − 5)/(t − 5) is undefined at one instant, which does no harm.
        defined = np.isfinite(d)
        if (gap := np.isinf(d) | ~(defined | np.roll(defined, 1))).any():
            raise InputError(
                f"{unparse(signal)} has no finite value at t = {t[gap.argmax()]:g}. "
                "Give a function that is defined for the whole run."
            )
        found += [_lone_peaks(t[defined], sign * d[defined]) for sign in (1, -1)]
    return np.unique(np.concatenate(found))


def _lone_peaks(t: Array, signal: Array) -> Array:
    """The times of peaks, less those that closely follow their like: the steps are short there."""
    from scipy.signal import find_peaks

    with warnings.catch_warnings():
        # A plateau wider than the window is left out, and no step is long enough to miss it.
        warnings.filterwarnings("ignore", "some peaks have")
        least = 1e-9 * np.ptp(signal)
        peaks, about = find_peaks(signal, prominence=least, width=0, wlen=SCAN // 20)
    left, right = (np.interp(about[k], np.arange(len(t)), t) for k in ("left_ips", "right_ips"))
    width, height = right - left, about["prominences"]
    follows = np.zeros(len(peaks), dtype=bool)
    follows[1:] = (
        (np.diff(t[peaks]) < 3 * width[1:])
        & (width[:-1] < 2 * width[1:])
        & (height[1:] < 2 * height[:-1])
    )
    return np.asarray(t[peaks[~follows]])
