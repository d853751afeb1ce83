"""Margins for a proved design, at no cost to its proof.

If the feedback k makes V decrease, so does clip(k − κ·Bᵀ∂V/∂x) for any κ ≥ 0: the added term can
only lower dV/dt. As κ grows the controller becomes optimal for some cost, and so gains LQR's
margins (Sepulchre, Janković and Kokotović, Constructive Nonlinear Control). It also needs ever
faster sampling, so κ is the least that serves, judged on the linearised adaptive loop.
"""

import numpy as np

from uclf_model.sampling import Array
from uclf_synth.methods.linear_loop import LinearLoop

# The aim for the peak sensitivity. Engineers reject 2, and sampling adds to it.
PEAK = 1.5
# The rates that damping may add to the driven states, in scaled time.
RATES = (0.0, *np.geomspace(2**-3, 2**9, 25))
# For speed alone, damping may make the fastest pole this many times as fast.
STIFFENING = 4.0
# A decay within this share of the best is as good as the best.
NEARLY = 0.9


def least_damping(loop: LinearLoop, gains: Array, fastest: float = np.inf) -> Array:
    """The least κ with good margins and nearly the best decay, and no pole beyond `fastest`."""
    options = [rate * loop.unit_damping for rate in RATES]
    decays, poles = np.transpose([loop.rates(damping, gains) for damping in options])
    options = options[: max(1, int(np.sum(np.maximum.accumulate(poles) <= fastest)))]
    robust = (k for k, d in enumerate(options) if loop.peak_sensitivity(d, gains, PEAK) <= PEAK)
    if (first := next(robust, None)) is None:
        peaks = np.array([loop.peak_sensitivity(damping, gains) for damping in options])
        return options[int(np.argmax(NEARLY * peaks <= peaks.min()))]
    affordable = [k for k in range(first, len(options)) if poles[k] <= STIFFENING * poles[first]]
    best = max(decays[affordable])
    brisk = (options[k] for k in affordable if decays[k] >= NEARLY * best)
    robust_too = (damping for damping in brisk if loop.peak_sensitivity(damping, gains) <= PEAK)
    return next(robust_too, options[first])
