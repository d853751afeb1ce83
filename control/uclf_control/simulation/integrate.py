"""The reference path: scipy's integrators, stepped by hand so that every step is watched."""

import itertools
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from uclf_control.scenario import Scenario
from uclf_control.simulation.loop import Loop
from uclf_control.simulation.outcome import TAIL, Ending, Outcome
from uclf_control.simulation.recorder import Between, Recorder
from uclf_model.parameter_set import Array

TOLERANCE = 1e-10
# A run has stalled when this many steps take it less than 1 % of its duration further.
PATIENCE = 20_000


def integrate(
    loop: Loop,
    scenario: Scenario,
    times: Array,
    rng: np.random.Generator,
    detail: bool = False,
    tolerance: float = TOLERANCE,
) -> tuple[Outcome, Recorder]:
    recorder = Recorder(loop, loop.start(scenario), scenario.truth, times, detail)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # LSODA warns when it gives up, which the ending reports.
        warnings.filterwarnings("ignore", "lsoda")
        if loop.sample_period:
            ending = _sampled(loop, recorder, loop.sample_period, rng)
        else:
            ending = _continuous(loop, recorder, tolerance)
    return recorder.outcome(ending), recorder


def _continuous(loop: Loop, recorder: Recorder, tolerance: float) -> Ending:
    from scipy.integrate import LSODA

    truth, duration, size = recorder.truth.tolist(), loop.stops[-1], len(loop.size)

    def rates(t: float, z: Array) -> Array:
        return loop.field(z, (t,), truth)[:size]

    options = {"rtol": tolerance, "atol": tolerance * loop.size / 100, "max_step": duration / 100}
    jacobian = partial(_jacobian, loop, rates)
    steps, mark = itertools.count(1), 0.0
    for stop in np.union1d(loop.stops, [TAIL * duration]):
        while stop - recorder.t > 1e-14 * duration:
            # Projection makes the rates jump, so start afresh whenever a bound is met.
            start, z = recorder.t, loop.settled(recorder.z, (recorder.t,), truth)
            solver = LSODA(rates, start, z, stop, jac=jacobian, **options)  # type: ignore[call-overload]
            while solver.status == "running":
                solver.step()
                if solver.status == "failed" or solver.t == recorder.t:
                    if recorder.t == start:
                        return _given_up(recorder)
                    break
                if not recorder.step(solver.t, solver.y, solver.dense_output):
                    return "diverged"
                if next(steps) % PATIENCE == 0:
                    if solver.t - mark < duration / 100:
                        return _given_up(recorder)
                    mark = solver.t
                room = 10 * tolerance * loop.size
                if ((solver.y < loop.low - room) | (solver.y > loop.high + room)).any():
                    break
    return "finished"


def _given_up(recorder: Recorder) -> Ending:
    """Steps vanish on the way to a finite escape, often well before the state is large."""
    far = recorder.peak > 100 * max(recorder.first, recorder.loop.size[: recorder.loop.n].max())
    return "diverged" if far else "stalled"


def _jacobian(loop: Loop, rates: Callable[[float, Array], Array], t: float, z: Array) -> Array:
    """Finite differences that never cross a bound, where the rates jump."""
    steps = 1e-8 * np.maximum(np.abs(z), 1e-3 * loop.size)
    steps[(z <= loop.low) | ((z < loop.high) & (z + steps >= loop.high))] *= -1
    here = rates(t, z)
    return np.transpose([(rates(t, z + h) - here) / h.sum() for h in np.diag(steps)])


def _sampled(loop: Loop, recorder: Recorder, period: float, rng: np.random.Generator) -> Ending:
    """The controller of `Controller.step`, with its input held between noisy samples."""
    from scipy.integrate import RK45

    n, truth, duration = loop.n, recorder.truth.tolist(), loop.stops[-1]
    count = int(np.ceil(duration / period - 1e-9))
    for k in range(count):
        t, z = k * period, recorder.z
        end = duration if k == count - 1 else (k + 1) * period
        measured = np.concatenate([z[:n] + loop.noise * rng.standard_normal(n), z[n:]])
        out = loop.controls(measured, (t,), truth)
        if not np.isfinite(out).all():
            return "diverged"
        u, rates = np.split(out, [loop.controls.slices["u"].stop])
        recorder.hold(u)
        memory = loop.settled(np.concatenate([z[:n], z[n:] + period * rates]), (t,), truth)[n:]

        def flow(t: float, x: Array, u: Array = u) -> Array:
            return loop.plant(x, (t,), truth, u)

        inside = loop.stops[slice(*np.searchsorted(loop.stops, [t + 1e-9 * period, end]))]
        for stop in (*inside, end):
            t, x, atol = recorder.t, recorder.z[:n], 1e-10 * loop.size[:n]
            solver = RK45(flow, t, x, stop, rtol=1e-8, atol=atol, first_step=stop - t)

            def between(solver: RK45 = solver, z: Array = z) -> Between:
                dense = solver.dense_output()
                return lambda t: np.concatenate([dense(t), z[n:]])

            for _ in range(PATIENCE):
                if solver.step() is not None:
                    return "diverged"
                state = np.concatenate([solver.y, memory if solver.t == end else z[n:]])
                if not recorder.step(solver.t, state, between):
                    return "diverged"
                if solver.status == "finished":
                    break
            else:
                return _given_up(recorder)
    return "finished"
