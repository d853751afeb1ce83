"""Robustness trials: ways in which a run departs from the plant that was certified."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.kernel import Kernel
from uclf_control.simulation.signals import disturbances
from uclf_control.simulation.truth import Truth
from uclf_control.true_plant import true_flow
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets
from uclf_control.values import Each, Formulas, Number
from uclf_model.parameter_set import Array
from uclf_model.plant import Plant

MOST_SAMPLES = 2_000_000


@dataclass(frozen=True)
class Trial:
    """`disturbance` adds to the rates of the states. `noise` is a standard deviation by sensor.

    The true plant is as `truth` says, and gets `actuator_gain` times the input, `delay` late. Each
    sensor is read in steps of its `resolution`, unless that is 0.
    """

    disturbance: Mapping[sp.Symbol, sp.Expr]
    noise: Array
    sample_period: float | None
    # A sweep's checkpoint is named by the repr, which these would change for every old one.
    truth: Truth = field(default_factory=Truth, repr=False)
    actuator_gain: tuple[float, ...] = field(default=(), repr=False)
    delay: float = field(default=0.0, repr=False)
    resolution: tuple[float, ...] = field(default=(), repr=False)

    @property
    def constants(self) -> Mapping[str, float]:
        return self.truth.constants

    @property
    def departures(self) -> list[str]:
        """The ways in which the run departs from what the theorems assume."""
        present = {
            "disturbance": bool(self.disturbance),
            "measurement noise": self.noise.any(),
            "sampling": self.sample_period,
            "a wrong actuator gain": self.actuator_gain,
            "a delay": self.delay,
            "quantised sensors": self.resolution,
            "another plant": self.truth.other,
        }
        wrong = [f"a wrong {name}" for name in self.constants if name not in self.truth.drifts]
        wrong += [f"a changing {name}" for name in self.truth.drifts]
        return [name for name, found in present.items() if found] + wrong


def trial(
    uclf: Uclf,
    duration: float,
    disturbance: Formulas | None = None,
    noise: Each | None = None,
    sample_period: Number | None = None,
    actuator_gain: Each | None = None,
    delay: Number | None = None,
    resolution: Each | None = None,
    truth: Truth | None = None,
) -> Trial:
    problem, plant = uclf.problem, uclf.plant
    added = {
        x: d for x, d in disturbances(uclf, disturbance).items() if x in plant.states and d != 0
    }
    sensors = tuple(map(sp.Symbol, problem.measurements)) if uclf.observer else plant.states
    deviations = values.each("noise", noise, sensors, 0.0, problem)
    if (deviations < 0).any():
        raise InputError("noise is a standard deviation. Give 0 or more.")
    steps = values.each("resolution", resolution, sensors, 0.0, problem)
    if (steps < 0).any():
        raise InputError("resolution is the step of a sensor. Give 0 or more.")
    gains = values.each("actuator_gain", actuator_gain, plant.inputs, 1.0, problem)
    if (late := values.number("delay", 0 if delay is None else delay, problem)) < 0:
        raise InputError(f"delay is {late:g}. Give a time of 0 or more.")
    period: Any = sample_period
    if period is None and (deviations.any() or steps.any() or late):
        # Sensors are read once a sample, and a delay is a queue of samples, so each needs a period.
        designed = problem.specification.sample_period if uclf.observer else None
        period = designed or float(f"{0.01 / uclf.rate:.1g}")
        if late and not designed:
            # Holding a sample adds half a period to the delay, so the period is a small part of it.
            period = max(min(period, late / 10), duration / (MOST_SAMPLES / 20))
    step = None if period is None else values.positive("sample_period", period, problem)
    if step is not None and not 1 <= duration / step <= MOST_SAMPLES:
        raise InputError(
            f"a sample_period of {step:g} gives {duration / step:.3g} samples in a duration of "
            f"{duration:g}. Change either, to give from 1 to {MOST_SAMPLES:,}."
        )
    wrong_gains = tuple(gains.tolist()) if (gains != 1).any() else ()
    coarse = tuple(steps.tolist()) if steps.any() else ()
    return Trial(added, deviations, step, truth or Truth(), wrong_gains, late, coarse)


def rest_shift(uclf: Uclf, plant: Plant, truth: Array, t: float) -> Array:
    """How far `plant` rests at `t` from the certified rest point, in the states that are left free.

    A wrong motor constant, say, changes the current that holds a load, and that is no error.
    """
    uclf, n = uclf.fork(), len(uclf.x)
    free = [i for i, x in enumerate(plant.states) if x not in uclf.problem.fixed]
    if plant is uclf.problem.plant or uclf.target.reference or not free:
        return np.zeros(n)
    u = uclf.program.symbols("u", len(plant.inputs))
    flow = true_flow(uclf, plant, list(map(sp.Float, truth)), u, {})
    slopes = [a for row in flow for a in uclf.program.gradient(row, uclf.x + u)]
    arguments = {"z": uclf.x + u, "t": (uclf.t,), "known": uclf.setpoints}
    kernel = Kernel(uclf.program.routine(arguments, {"flow": flow, "slopes": slopes}))
    rest = LevelSets(uclf).target(uclf.lumped(truth))
    z, unknown = np.append(rest, np.zeros(len(u))), free + list(range(n, n + len(u)))
    for _ in range(20):
        if not np.isfinite(out := kernel(z, (t,), uclf.known)).all():
            return np.zeros(n)
        z[unknown] -= np.linalg.lstsq(out[n:].reshape(n, -1)[:, unknown], out[:n])[0]
    rests = (np.abs(out[:n]) < 1e-6 * uclf.rate * uclf.scale).all()
    return z[:n] - rest if rests else np.zeros(n)
