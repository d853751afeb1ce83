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
from uclf_control.true_plant import true_flow
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets
from uclf_control.values import Each, Formulas, Number
from uclf_model.parameter_set import Array
from uclf_model.plant import Plant
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table

MOST_SAMPLES = 2_000_000


@dataclass(frozen=True)
class Trial:
    """`disturbance` adds to the rates of the states. `noise` is a standard deviation for each.

    The true plant has the `constants`, and gets `actuator_gain` times the input, `delay` late.
    """

    disturbance: Mapping[sp.Symbol, sp.Expr]
    noise: Array
    sample_period: float | None
    # A sweep's checkpoint is named by the repr, which these would change for every old one.
    constants: Mapping[str, float] = field(default_factory=dict, repr=False)
    actuator_gain: tuple[float, ...] = field(default=(), repr=False)
    delay: float = field(default=0.0, repr=False)

    @property
    def departures(self) -> list[str]:
        """The ways in which the run departs from what the theorems assume."""
        present = {
            "disturbance": bool(self.disturbance),
            "measurement noise": self.noise.any(),
            "sampling": self.sample_period,
            "a wrong actuator gain": self.actuator_gain,
            "a delay": self.delay,
        }
        wrong = [f"a wrong {name}" for name in self.constants]
        return [name for name, found in present.items() if found] + wrong

    def plant(self, problem: Problem) -> Plant:
        if not self.constants:
            return problem.plant
        changed = {name: repr(value) for name, value in self.constants.items()}
        table = {**problem.table, "constants": {**problem.table["constants"], **changed}}
        try:
            return problem_from_table(table).plant
        except InputError as error:
            raise InputError(f"truth: with these constants, {error}") from None


def split_truth(problem: Problem, truth: Each | None) -> tuple[Each | None, dict[str, float]]:
    """The parameters in `truth`, and those of its constants that differ from the problem's."""
    if not isinstance(truth, Mapping):
        return truth, {}
    constants = problem.table.get("constants", {})
    known = [*map(str, problem.plant.parameters), *constants]
    named = {values.choice("truth", str(name), known): value for name, value in truth.items()}
    given = {
        k: values.number(f"truth of {k}", named.pop(k), problem) for k in constants if k in named
    }
    return named, {k: value for k, value in given.items() if value != float(problem.constants[k])}


def trial(
    uclf: Uclf,
    duration: float,
    disturbance: Formulas | None = None,
    noise: Each | None = None,
    sample_period: Number | None = None,
    actuator_gain: Each | None = None,
    delay: Number | None = None,
    constants: Mapping[str, float] | None = None,
) -> Trial:
    problem, plant = uclf.problem, uclf.plant
    added = {
        x: d for x, d in disturbances(uclf, disturbance).items() if x in plant.states and d != 0
    }
    deviations = values.each("noise", noise, plant.states, 0.0, problem)
    if (deviations < 0).any():
        raise InputError("noise is a standard deviation. Give 0 or more.")
    gains = values.each("actuator_gain", actuator_gain, plant.inputs, 1.0, problem)
    if (late := values.number("delay", 0 if delay is None else delay, problem)) < 0:
        raise InputError(f"delay is {late:g}. Give a time of 0 or more.")
    period: Any = sample_period
    if period is None and (deviations.any() or late):
        # Noise is drawn once a sample, and a delay is a queue of samples, so each needs a period.
        period = float(f"{0.01 / uclf.rate:.1g}")
        if late:
            # Holding a sample adds half a period to the delay, so the period is a small part of it.
            period = max(min(period, late / 10), duration / (MOST_SAMPLES / 20))
    step = None if period is None else values.positive("sample_period", period, problem)
    if step is not None and not 1 <= duration / step <= MOST_SAMPLES:
        raise InputError(
            f"a sample_period of {step:g} gives {duration / step:.3g} samples in a duration of "
            f"{duration:g}. Change either, to give from 1 to {MOST_SAMPLES:,}."
        )
    wrong_gains = tuple(gains.tolist()) if (gains != 1).any() else ()
    return Trial(added, deviations, step, constants or {}, wrong_gains, late)


def rest_shift(uclf: Uclf, plant: Plant, truth: Array) -> Array:
    """How far `plant` rests from the certified rest point, in the states that are left free.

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
        if not np.isfinite(out := kernel(z, (0.0,), uclf.known)).all():
            return np.zeros(n)
        z[unknown] -= np.linalg.lstsq(out[n:].reshape(n, -1)[:, unknown], out[:n])[0]
    rests = (np.abs(out[:n]) < 1e-6 * uclf.rate * uclf.scale).all()
    return z[:n] - rest if rests else np.zeros(n)
