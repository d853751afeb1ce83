"""One closed-loop run, or one for each of several laws."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.adaptive.equations import Equations
from uclf_control.adaptive.settings import Adaptation
from uclf_control.adaptive.tuning import LAWS
from uclf_control.results.comparison import Comparison
from uclf_control.results.run import Run
from uclf_control.scenario import scenario
from uclf_control.simulation.integrate import COARSE, FINE, integrate
from uclf_control.simulation.judge import Judge
from uclf_control.simulation.loop import Loop
from uclf_control.simulation.trial import trial
from uclf_control.uclfs.sources import Source, as_uclf
from uclf_control.values import Each, Formulas, Number
from uclf_model.parameter_set import Array

SAMPLES = 2001


def simulate(
    source: Source,
    *,
    start: Each | None = None,
    truth: Each | None = None,
    estimate: Each | None = None,
    duration: Number | None = None,
    reference: Formulas | None = None,
    disturbance: Formulas | None = None,
    noise: Each | None = None,
    sample_period: Number | None = None,
    seed: int = 0,
    times: ArrayLike | None = None,
    **adaptation: Unpack[Adaptation],
) -> Run:
    """Run the adaptive loop once, and watch its guarantee.

    What is left out comes from the problem's `[simulation]`, `[reference]` and `[adaptation]`
    tables, or else from the certificate. `disturbance` adds a function of t to a state's rate.
    `noise` is the standard deviation of each measurement, drawn from `seed`. `times` are the
    times to report.
    """
    uclf = as_uclf(source, reference)
    equations = Equations(uclf, adaptation)
    wanted = None if times is None else _times(times)
    if duration is None and wanted is not None:
        duration = wanted[-1]
    case = scenario(uclf, start, truth, estimate, duration)
    grid = np.linspace(0, case.duration, SAMPLES) if wanted is None else wanted
    if grid[-1] > case.duration:
        raise InputError(f"times go past the duration, {case.duration:g}. Leave `duration` out.")
    conditions = trial(uclf, case.duration, disturbance, noise, sample_period)
    loop, judge = Loop(equations, conditions, case.duration), Judge(equations, conditions)
    rng = np.random.default_rng(values.whole("seed", seed, 0))
    tolerance = COARSE if conditions.departures else FINE
    outcome, recorder = integrate(loop, case, grid, rng, tolerance, detail=wanted is None)

    t, z = np.array(recorder.times), np.array(recorder.states)
    loop.outputs.reset()
    out = np.array([loop.outputs(row, (when,), case.truth) for when, row in zip(t, z, strict=True)])
    u, energies, target = (out[:, part] for part in loop.outputs.slices.values())
    if recorder.holds:
        starts, held = map(np.array, zip(*recorder.holds, strict=True))
        u = held[np.searchsorted(starts, t * (1 + 1e-12), side="right") - 1]
    return Run(
        problem=uclf.problem,
        tuning=equations.tuning,
        scenario=case,
        trial=conditions,
        outcome=outcome,
        guarantee=judge.guarantee(case),
        lapses=tuple(judge.lapses(case, outcome, loop.watches)),
        tracked=tuple(x.name for x in uclf.target.reference),
        t=t,
        x=z[:, : loop.n],
        u=u,
        V=energies[:, 0],
        Vc=energies[:, 1],
        target=target,
        estimates=z[:, loop.n : loop.gains.start],
        gains=z[:, loop.gains],
    )


def compare(source: Source, laws: Sequence[str] | None = None, **options: Any) -> Comparison:
    """The same run under each of `laws`, by default all. `options` are those of `simulate`."""
    listed = LAWS if laws is None else [laws] if isinstance(laws, str) else laws
    names = [values.choice("laws", law, LAWS) for law in listed]
    if not names or options.pop("law", None):
        raise InputError(f"give the laws to compare as `laws`, from {', '.join(LAWS)}.")
    return Comparison({law: simulate(source, law=law, **options) for law in names})


def _times(times: ArrayLike) -> Array:
    try:
        grid = np.asarray(times, dtype=float)
        if grid.ndim == 1 and 0 <= grid[0] <= grid[-1] < np.inf and (np.diff(grid) > 0).all():
            return grid
    except (TypeError, ValueError, IndexError):
        pass
    raise InputError("times must be a rising sequence of numbers, from 0 or later.")
