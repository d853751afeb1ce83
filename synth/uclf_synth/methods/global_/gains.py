"""The time scale of a global design, and its nominal adaptation gains."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from uclf_checker.design import Bounds, Lyapunov
from uclf_model.problem import Specification
from uclf_model.sampling import Array, Sampler
from uclf_synth.methods.damping import integrator_gains
from uclf_synth.methods.linear_loop import LinearPlant, sampled_rows
from uclf_synth.sos.terms import power_of_two, significant

SAMPLES = 200
# η as a multiple of the square of an interval's width.
ETA = fmpq(11, 10)
# A pole this much slower than the frame is an integrator, as far as the design goes. So is one that
# is slower than the fastest by the square of this, which rounding could have made.
SLOW = 1e-3
# A loop of unit rate settles in about this time.
SETTLING = 12.0
# The product of the rate and the sample period leaves room for poles ten times as fast.
SAMPLING = 0.1


def design_rate(plant: LinearPlant, wanted: Specification) -> fmpq | None:
    """A better rate than the frame's, if there is one.

    The frame's is that of the plant after cancellation. A motor's loop is best placed between
    its mechanical and its electrical pole, so take the geometric mean of the plant's own poles.
    """
    chart = plant.rows.chart
    own = float(chart.frame.rate)
    poles = own * np.abs(np.linalg.eigvals(np.nan_to_num(plant.open_loop)))
    poles = poles[poles > max(SLOW * own, SLOW**2 * poles.max())]
    rate = max(own, np.exp(np.log(poles).mean()) if len(poles) else 0)
    if wanted.sample_period:
        rate = min(rate, SAMPLING / wanted.sample_period)
    if wanted.settling_time:
        rate = max(rate, SETTLING / wanted.settling_time)
    asked = wanted.sample_period or wanted.settling_time
    better = power_of_two(rate)
    return better if better != chart.frame.rate and (asked or rate > 2 * own) else None


def nominal_gains(plant: LinearPlant, function: Lyapunov) -> tuple[fmpq, ...]:
    """Gains at which the estimates move about as fast as the state.

    At a typical state, an estimate would cross its interval in the loop's time constant. One that
    acts as an integrator gets instead the least gain that nearly gives the fastest decay.
    """
    pull = _typical_pull(plant, function)
    gains = np.divide(plant.widths, pull, out=np.ones(len(pull)), where=pull > 0)
    if plant.integrators.any():
        loop = plant.closed_by(function.V, function.feedback)
        gains = np.where(loop.unit_gains > 0, integrator_gains(loop), gains)
    return tuple(significant(gain, 4) for gain in gains)


def _typical_pull(plant: LinearPlant, function: Lyapunov) -> Array:
    """The mean of |Δᵢ·∂V/∂e| over the unit box."""
    chart = plant.rows.chart
    names, n = chart.e + plant.box, len(chart.e)
    points = np.random.default_rng(0).uniform(-1, 1, (SAMPLES, len(names)))
    gradient = [function.V.derivative(e) for e in chart.e]
    values = Sampler.of([*gradient, *function.feedback], names)(points)
    columns = np.hstack([points, values[:, n:]])
    regressors = sampled_rows(plant.rows, "regressor", names + chart.v, columns)
    pulls = np.einsum("spi,si->sp", regressors.reshape(SAMPLES, -1, n), values[:, :n])
    return np.asarray(np.abs(np.nan_to_num(pulls)).mean(axis=0))


def default_eta(parameters: Sequence[Bounds]) -> tuple[fmpq, ...]:
    return tuple(ETA * (high - low) ** 2 for low, high in parameters)
