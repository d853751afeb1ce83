"""The adaptive loop to first order about its target, with the estimate right.

With the error e, the estimate's error θ̃, and δ added to the input u,

    de/dt = Ae + rᵀθ̃ − sᵀ·dθ̃/dt + Bδ,      dθ̃/dt = −Γce,      u = Ke + Uθ̃,

where r is the regressor on the target, s is the target's slope in θ, and g = ce. The composite
law adds rβ(rᵀθ̃ + z) to g, where z is Bδ through its filter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, expm

from uclf_model.margins import POOR_PEAK, moving_poles, peak_sensitivity
from uclf_model.parameter_set import Array

# A gain that rings is divided by this, in at most so many steps.
LOWERING, MOST_LOWERINGS = 2.0, 30
# The peak that is then aimed for: this share of a poor one, or this multiple of that with the
# estimates held.
FAIR, NEAR_HELD = 0.85, 1.2
# A cost is summed over 2 to this power steps.
DOUBLINGS = 16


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
    # The slope of g in θ̃.
    pull: Array | float = 0.0

    def predicting(self, beta: Array, pole: float) -> "Linearised":
        """The same under the composite law, with a weight for each equation. z follows e."""
        n, weighted = len(self.A), self.r * beta
        r, s, K = (np.pad(matrix, ((0, 0), (0, n))) for matrix in (self.r, self.s, self.K))
        A, B = block_diag(self.A, -pole * np.eye(n)), np.vstack([self.B, pole * self.B])
        c = np.hstack([self.c, weighted])
        return replace(self, A=A, c=c, r=r, s=s, B=B, K=K, pull=weighted @ self.r.T)

    def closed(self, gain: Array) -> Array:
        kept = gain > 0
        pull = np.broadcast_to(self.pull, (len(gain),) * 2)[:, kept]
        learning = -gain[kept, None] * np.hstack([self.c, pull])[kept]
        return np.vstack(
            [np.hstack([self.A, self.r[kept].T]) - self.s[kept].T @ learning, learning]
        )

    def cost(self, gain: Array, errors: Array, weights: Array, horizon: float) -> float:
        """The sum over the estimates of a run's cost, from that estimate's entry of `errors`.

        `weights` multiply the states' and the inputs' distances from the true rest point.
        """
        closed, kept, n = self.closed(gain), gain > 0, len(weights) - len(self.K)
        states = np.hstack([np.eye(len(self.A)), self.s[kept].T])[:n]
        C = weights[:, None] * np.vstack([states, np.hstack([self.K, self.U[:, kept]])])
        step = horizon / 2**DOUBLINGS
        move, total = expm(step * closed), step * C.T @ C
        for _ in range(DOUBLINGS):
            move, total = move @ move, total + move.T @ total @ move
        return float(total.diagonal()[len(self.A) :] @ errors[kept] ** 2)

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
