"""Whether the default law also learns from the prediction error, and how fast.

That is judged on the linearised loop. So it is chosen only where a parameter shows at rest, as a
load does, and the paper's own law stays wherever the regressors vanish there.
"""

from collections.abc import Sequence

import numpy as np

from uclf_control.adaptive.linearised import FAIR, Linearised
from uclf_control.uclfs.base import Uclf
from uclf_model.margins import POOR_PEAK, input_units
from uclf_model.parameter_set import Array

# The rates that are tried, in units of the loop's own.
SPEEDS = (1, 2, 4)
# A rate must leave at most this share of the cost, and a faster one this share of that.
WORTH = 0.9
# The cost is taken over this many time constants of the loop.
HORIZON = 50


def filter_rate(loop_rate: float, prediction_rate: float) -> float:
    """The filters' usual pole. A faster one would need a shorter sample period."""
    return max(2 * loop_rate, prediction_rate)


def prediction_rate(uclf: Uclf, loops: Sequence[Linearised], gain: Array, sizes: Array) -> float:
    """The rate that costs least, with fair margins and no pole above the loop's, or else 0.

    `sizes` has each equation's RᵀΓR at rest. Gains that were tuned for a lag or noise are left so.
    """
    wanted = uclf.problem.specification
    if uclf.target.reference or wanted.sample_period or wanted.delay or wanted.noise:
        return 0.0
    if not (loops and uclf.plant.inputs):
        return 0.0
    spans = np.ptp(uclf.plant.Theta.box, axis=1)
    sides = [uclf.problem.limits.get(u, (0, np.inf)) for u in uclf.plant.inputs]
    efforts = 2 * input_units(uclf.problem) / np.ptp(np.array(sides, float), axis=1)
    weights = np.append(1 / uclf.scale, efforts)

    def judged(rate: float) -> tuple[float, float]:
        beta = np.divide(rate, sizes, out=0 * sizes, where=sizes > 0)
        pole = filter_rate(uclf.rate, rate)
        found = [loop.predicting(beta, pole) for loop in loops] if rate else loops
        costs = [loop.cost(gain, spans, weights, HORIZON / uclf.rate) for loop in found]
        return float(np.mean(costs)), max(loop.fault(gain)[1] for loop in found)

    best, (least, peak) = 0.0, judged(0)
    allowed = max(peak, FAIR * (wanted.peak_sensitivity or POOR_PEAK))
    fastest = max(np.abs(np.linalg.eigvals(loop.closed(gain))).max() for loop in loops)
    for rate in (speed * uclf.rate for speed in SPEEDS):
        if rate <= max(uclf.rate, fastest):
            cost, peak = judged(rate)
            if cost <= WORTH * least and peak <= allowed:
                best, least = rate, cost
    return best
