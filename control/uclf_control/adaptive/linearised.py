"""The adaptive loop to first order about its target, with the estimate right.

With the error e, the estimate's error θ̃, and δ added to the input u,

    de/dt = Ae + rᵀθ̃ − sᵀ·dθ̃/dt + Bδ,      dθ̃/dt = −Γce,      u = Ke + Uθ̃,

where r is the regressor on the target, s is the target's slope in θ, and g = ce.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uclf_model.margins import POOR_PEAK, moving_poles, peak_sensitivity
from uclf_model.parameter_set import Array

# A gain that rings is divided by this, in at most so many steps.
LOWERING, MOST_LOWERINGS = 2.0, 30
# The peak that is then aimed for: this share of a poor one, or this multiple of that with the
# estimates held.
FAIR, NEAR_HELD = 0.85, 1.2


@dataclass(frozen=True)
class Linearised:
    """Methods take a gain for each estimate. One whose gain is 0 is held."""

    A: Array
    c: Array
    r: Array
    s: Array
    B: Array
    K: Array
    U: Array

    def closed(self, gain: Array) -> Array:
        kept = gain > 0
        learning = -gain[kept, None] * self.c[kept]
        top = [self.A - self.s[kept].T @ learning, self.r[kept].T]
        return np.block([top, [learning, np.zeros((len(learning),) * 2)]])

    def fault(self, gain: Array) -> tuple[float, float]:
        """The growth of an unstable loop, and else 0, and then the peak sensitivity."""
        closed, K = self.closed(gain), -np.hstack([self.K, self.U[:, gain > 0]])
        B = np.pad(self.B, ((0, len(closed) - len(self.B)), (0, 0)))
        growth = float(moving_poles(closed).real.max(initial=0))
        return growth, peak_sensitivity(closed + B @ K, B, K)


def calmed(loops: Sequence[Linearised], gain: Array) -> Array:
    """The gains, lowered one at a time if they give any of the loops a poor peak sensitivity."""

    def worst(gain: Array) -> tuple[float, Linearised]:
        fault, k = max((loop.fault(gain), k) for k, loop in enumerate(loops))
        return fault[1], loops[k]

    (peak, loop), aim = worst(gain), max(FAIR * POOR_PEAK, NEAR_HELD * worst(0 * gain)[0])
    if peak <= POOR_PEAK:
        return gain
    factors = np.where(np.eye(len(gain))[gain > 0], 1 / LOWERING, 1)
    for _ in range(MOST_LOWERINGS):
        if peak <= aim:
            break
        peak, loop = worst(gain := min(gain * factors, key=loop.fault))
    return gain
