"""The reference path: scipy's integrators, stepped by hand so that every step is watched."""

import warnings
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from uclf_control.kernel import Kernel
from uclf_control.scenario import Scenario
from uclf_control.simulation.loop import Loop, Sampling
from uclf_control.simulation.outcome import Ending, Outcome
from uclf_control.simulation.recorder import Between, Recorder
from uclf_model.parameter_set import Array

# Relative tolerances: for a run that the theorems may cover, and for sweeps and trials.
FINE, COARSE = 1e-10, 1e-8
# A run has stalled when this many steps take it less than 1 % of its duration further.
PATIENCE = 20_000
# After a jump in the rates LSODA can keep its tiny step for ever, so it is renewed this often.
RENEWAL, CARRY = 400, 30


def integrate(
    loop: Loop,
    scenario: Scenario,
    times: Array,
    rng: np.random.Generator,
    tolerance: float,
    detail: bool = False,
    progress: Callable[[float], None] | None = None,
) -> tuple[Outcome, Recorder]:
    recorder = Recorder(loop, loop.start(scenario), scenario.given, times, detail, progress)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # LSODA warns when it gives up, which the ending reports.
        warnings.filterwarnings("ignore", "lsoda")
        if loop.sampling:
            ending = _sampled(loop, loop.sampling, recorder, rng)
        else:
            ending = _continuous(loop, recorder, tolerance)
    return recorder.outcome(ending), recorder


def _continuous(loop: Loop, recorder: Recorder, tolerance: float) -> Ending:
    """LSODA copes with stiffness but can trip on a jump in the rates; RK45 then carries it over."""
    from scipy.integrate import LSODA, RK45

    given, duration, size = recorder.given.tolist(), loop.stops[-1], len(loop.size)

    def rates(t: float, z: Array) -> Array:
        return loop.field(z, (t,), given)[:size]

    options: dict[str, Any] = {"rtol": tolerance, "atol": tolerance * loop.size / 100}
    options["max_step"] = duration / 100
    jacobian = partial(_jacobian, loop, rates)
    steps, mark, tripped = 0, 0.0, False
    for stop in loop.stops:
        while stop - recorder.t > 1e-14 * duration:
            start, z = recorder.t, loop.settled(recorder.z, (recorder.t,), given)
            explicit, tripped = tripped, False
            method: Any = RK45 if explicit else partial(LSODA, jac=jacobian)
            solver = method(rates, start, z, stop, **options)
            for _ in range(CARRY if explicit else RENEWAL):
                steps += 1
                if solver.step() is not None or solver.t == recorder.t or np.isnan(solver.y).any():
                    tripped = True
                    break
                if not recorder.step(solver.t, solver.y, solver.dense_output):
                    return "diverged"
                if solver.status == "finished" or _meets_a_bound(loop, z, solver.y):
                    break
            if (explicit and tripped) or (steps > PATIENCE and recorder.t < mark + duration / 100):
                return _given_up(recorder)
            if steps > PATIENCE:
                steps, mark = 0, recorder.t
    return "finished"


def _meets_a_bound(loop: Loop, before: Array, after: Array) -> bool:
    below, above = after < loop.low, after > loop.high
    return bool(((below & (before > loop.low)) | (above & (before < loop.high))).any())


def _given_up(recorder: Recorder) -> Ending:
    """Steps vanish on the way to a finite escape, often well before the state is large."""
    first, peak = recorder.errors[:2, 1]
    far = peak > 10 * max(first, 1)
    return "diverged" if far else "stalled"


def _jacobian(loop: Loop, rates: Callable[[float, Array], Array], t: float, z: Array) -> Array:
    """Finite differences that never cross a bound, where the rates jump."""
    steps = 1e-8 * np.maximum(np.abs(z), 1e-3 * loop.size)
    steps[(z <= loop.low) | ((z < loop.high) & (z + steps >= loop.high))] *= -1
    here = rates(t, z)
    return np.transpose([(rates(t, z + h) - here) / h.sum() for h in np.diag(steps)])


def _sampled(
    loop: Loop, sampling: Sampling, recorder: Recorder, rng: np.random.Generator
) -> Ending:
    n, ends = loop.n, [*sampling.times[1:], loop.stops[-1]]
    given = np.append(recorder.given, np.zeros(sampling.inputs))
    on_the_way = deque[tuple[float, Array]]()
    for t, end in zip(sampling.times, ends, strict=True):
        z, instant = recorder.z, 1e-9 * (end - t)
        errors = sampling.noise * rng.standard_normal(len(sampling.noise))
        out = sampling.sample(z, (t, *errors.tolist()), given)
        if not np.isfinite(out).all():
            return "diverged"
        if loop.health:
            loop.health.see(float(t), end - t, z, (t, *errors.tolist()), given)
        # The first input is held from the start, as if the plant had been there for a while.
        on_the_way.append((t + sampling.delay if t else t, out[len(z) :]))
        while recorder.t < end:
            while on_the_way and on_the_way[0][0] <= recorder.t + instant:
                given = on_the_way.popleft()[1]
                recorder.hold(given[len(recorder.given) :])
            stop = loop.stops[loop.stops.searchsorted(recorder.t + instant)]
            stop = min(stop, on_the_way[0][0]) if on_the_way else stop
            stop, memory = (stop, z[n:]) if stop < end - instant else (end, out[n : len(z)])
            if (ending := _hold(sampling.field, recorder, given, stop, memory)) != "finished":
                return ending
    return "finished"


def _hold(field: Kernel, recorder: Recorder, given: Array, stop: float, ahead: Array) -> Ending:
    """Take the plant to `stop` under a constant input. The memory then becomes `ahead`."""
    from scipy.integrate import RK45

    loop, known = recorder.loop, given.tolist()
    places, before, after = loop.physical, recorder.z, np.append(recorder.z[: loop.n], ahead)

    def whole(x: Array, rest: Array = before) -> Array:
        z = rest.copy()
        z[places] = x
        return z

    solver = RK45(
        lambda t, x: field(whole(x), (t,), known)[places],
        recorder.t,
        before[places],
        stop,
        rtol=COARSE,
        atol=COARSE * loop.size[places] / 100,
        first_step=stop - recorder.t,
    )

    def between() -> Between:
        dense = solver.dense_output()
        return lambda t: whole(dense(t))

    for _ in range(PATIENCE):
        failed = solver.step() is not None
        z = whole(solver.y, after if solver.t == stop else before)
        if failed or not recorder.step(solver.t, z, between):
            return "diverged"
        if solver.t == stop:
            return "finished"
    return _given_up(recorder)
