# ruff: noqa: B905
"""Quick runs that record only the state and the input, each within a limit on its work."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from uclf_checker.errors import InputError
from uclf_control.analysis.loop import Case, Feedback, Step, TruePlant
from uclf_control.simulation.loop import ESCAPE
from uclf_model.parameter_set import Array

MOST_EVALUATIONS = 20_000
MOST_SUBSTEPS = 200
MOST_KEPT = 4000


@dataclass(frozen=True, eq=False)
class Trace:
    """`error` is the state less where it belongs. `period` is that of a sampled run.

    A run ends early if it has `diverged`, or if it is `cut` by the limit on its work.
    """

    case: Case
    t: Array
    error: Array
    u: Array
    diverged: bool
    cut: bool = False
    period: float | None = None


class _Stuck(Exception):
    """The run has used up its work."""


def continuous(plant: TruePlant, feedback: Feedback, case: Case, times: Array) -> Trace | None:
    """The run at `times`. None if the integrator has left the equations' domain."""
    from scipy.integrate import odeint

    n, m, truth, gain = plant.n, plant.m, plant.given(case.truth), case.actuator_gain
    size, first = np.append(plant.scale, feedback.size), feedback.first_memory(case.start)
    escape, seen = _escape(plant, case), list[tuple[float, list[float]]]()

    def rates(t: float, state: Array) -> list[float]:
        z = state.tolist()
        if len(seen) % 64 == 63:
            if not np.abs((z[:n] - plant.rest(case.truth, t)) / plant.scale).max() < escape:
                raise OverflowError
            if len(seen) > MOST_EVALUATIONS:
                raise _Stuck
        out = feedback.rates(z[:n], (t,), z[n:])
        seen.append((t, z[:n] + out[:m]))
        return plant.flow(z[:n], [gain * u for u in out[:m]], (t,), truth) + out[m:]

    diverged = True
    try:
        with warnings.catch_warnings(action="error"):
            start = np.append(case.start, first)
            options: dict[str, Any] = {"rtol": 1e-4, "atol": 1e-6 * size, "mxstep": 5000}
            z = odeint(rates, start, times, tfirst=True, **options)
        if np.isfinite(z).all():
            pairs = zip(times.tolist(), z.tolist(), strict=True)
            u = np.array([feedback.inputs(row[:n], (t,), row[n:]) for t, row in pairs])
            return Trace(case, times, _errors(plant, case, times, z[:, :n]), u, diverged=False)
    except (_Stuck, Warning):
        # The steps also vanish on the way to a finite escape.
        t, last = seen[-1]
        distance = np.abs((last[:n] - plant.rest(case.truth, t)) / plant.scale).max()
        diverged = not distance < math.sqrt(escape)
    except OverflowError:
        pass
    except (ArithmeticError, ValueError):
        return None
    # All that is left of a run that ended early is where the integrator looked.
    when, rows = (np.array(column) for column in zip(*seen, strict=True))
    kept = np.flatnonzero(np.diff(np.minimum.accumulate(when[::-1])[::-1], append=np.inf) > 0)
    kept = kept[:: 1 + len(kept) // MOST_KEPT]
    error = _errors(plant, case, when[kept], rows[kept, :n])
    return Trace(case, when[kept], error, rows[kept, n:], diverged, cut=not diverged)


def sampled(
    plant: TruePlant, step: Step, case: Case, period: float, steps: int, speed: float
) -> Trace:
    """The run with the input held. Between samples the plant takes Runge-Kutta steps.

    `speed` is the plant's own fastest rate, which those steps must follow. Each input comes late
    by the specification's delay; where two share a period, the plant gets their mean over it.
    """
    substeps = substeps_for(period, speed)
    flow, h, truth, x = plant.flow, period / substeps, plant.given(case.truth), case.start.tolist()
    states, inputs = list[list[float]](), list[list[float]]()
    late, part = divmod(case.delayed + (plant.problem.specification.delay or 0) / period, 1)
    try:
        for k in range(steps):
            u = step(x, k * period, period).tolist()
            states.append(x)
            inputs.append(u)
            new, old = inputs[max(k - int(late), 0)], inputs[max(k - int(late) - 1, 0)]
            u = [case.actuator_gain * (a + part * (b - a)) for a, b in zip(new, old)]
            for j in range(substeps):
                t = k * period + j * h
                a = flow(x, u, (t,), truth)
                b = flow([p + h / 2 * q for p, q in zip(x, a)], u, (t + h / 2,), truth)
                c = flow([p + h / 2 * q for p, q in zip(x, b)], u, (t + h / 2,), truth)
                d = flow([p + h * q for p, q in zip(x, c)], u, (t + h,), truth)
                x = [p + h / 6 * (q + 2 * (r + s) + w) for p, q, r, s, w in zip(x, a, b, c, d)]
    except (InputError, ArithmeticError, ValueError):
        pass  # The state has run away, which the short record shows.
    times = period * np.arange(len(states), dtype=float)
    error = _errors(plant, case, times, np.reshape(states, (-1, plant.n)))
    escaped = len(states) < steps or np.abs(error / plant.scale).max() >= _escape(plant, case)
    held = np.reshape(inputs, (len(times), plant.m))
    return Trace(case, times, error, held, bool(escaped), period=period)


def substeps_for(period: float, speed: float) -> int:
    return min(max(math.ceil(period * speed / 1.5), 1), MOST_SUBSTEPS)


def _errors(plant: TruePlant, case: Case, t: Array, x: Array) -> Array:
    if plant.rest_moves:
        lumps = plant.lumped(case.truth)
        path: Array = np.reshape([plant.sets.target(lumps, when) for when in t.tolist()], x.shape)
        return x - path
    return x - plant.rest(case.truth)


def _escape(plant: TruePlant, case: Case) -> float:
    return ESCAPE[plant.certificate.scope] * float(
        max(1.0, np.abs((case.start - plant.rest(case.truth)) / plant.scale).max())
    )
