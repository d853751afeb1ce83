"""A run at rest under the specification's noise: the input's ripple, and any drift."""

import math
from dataclasses import dataclass

import numpy as np

from uclf_control.analysis import runs
from uclf_control.analysis.bench import Bench
from uclf_control.analysis.loop import Case
from uclf_control.parameters import declared_guess
from uclf_model.parameter_set import Array

# The run lasts this many time constants of the loop, if the work allows.
DURATION, WORK, FEWEST_SAMPLES = 100, 300_000_000, 1000
# An estimate drifts if its mean moves this share of its interval from the run's second quarter to
# its last.
DRIFT = 0.05


@dataclass(frozen=True)
class NoiseTrial:
    """`ripple` is each input's standard deviation. `drifting` names the estimates that drift."""

    ripple: dict[str, float]
    drifting: tuple[str, ...]
    diverged: bool
    period: float
    duration: float


def noise_trial(bench: Bench, period: float) -> NoiseTrial:
    """The truth is the first estimate, so whatever moves is moved by the noise."""
    plant, controller, problem = bench.plant, bench.controller, bench.plant.problem
    uclf, noise = controller.equations.uclf, problem.specification.noise
    named = {str(name): float(size) for name, size in noise.items()}
    deviations = np.array([named.get(name, 0.0) for name in controller.sensors])
    truth = declared_guess(uclf, bench.first_estimate)
    needed = math.ceil(DURATION / plant.certificate.rate / period)
    steps = max(min(needed, WORK // bench.step_cost(period)), FEWEST_SAMPLES)
    rng, estimates = np.random.default_rng(0), list[Array]()

    measure = np.asarray if uclf.observer is None else controller.measure

    def step(x: list[float], t: float, dt: float) -> Array:
        estimates.append(controller.estimate)
        return controller.step(
            measure(x) + deviations * rng.standard_normal(len(deviations)), t, dt
        )

    controller.reset()
    case = Case(plant.rest(truth), truth)
    trace = runs.sampled(plant, step, case, period, steps, bench.plant_speed)
    controller.reset()
    if trace.diverged:
        return NoiseTrial({}, (), True, period, steps * period)
    _, early, _, late = (part.mean(axis=0) for part in np.array_split(np.array(estimates), 4))
    moved = np.abs(late - early) > DRIFT * np.ptp(uclf.plant.Theta.box, axis=1)
    u = trace.u
    if plant.time_varying:
        # The input moves anyway, so the ripple is what the noise adds.
        u = u - bench.run_sampled(case, period, steps).u
    ripple = u[steps // 2 :].std(axis=0).tolist()
    return NoiseTrial(
        dict(zip(map(str, problem.plant.inputs), ripple, strict=True)),
        tuple(name for name, drifts in zip(controller.tuning.names, moved, strict=True) if drifts),
        False,
        period,
        steps * period,
    )
