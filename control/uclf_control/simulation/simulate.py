"""One closed-loop run, or one for each of several laws."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.adaptive.settings import Adaptation, merged
from uclf_control.adaptive.tuning import LAWS, LEAST_SQUARES
from uclf_control.choosing import equations_for
from uclf_control.equations import Equations
from uclf_control.parameters import declared_estimate
from uclf_control.results.comparison import Comparison
from uclf_control.results.run import Run
from uclf_control.scenario import Scenario, chooses_duration, scenario, settling_duration
from uclf_control.simulation.integrate import COARSE, FINE, integrate
from uclf_control.simulation.judge import Judge
from uclf_control.simulation.loop import Loop
from uclf_control.simulation.progress import Progress
from uclf_control.simulation.signals import Signals, signals
from uclf_control.simulation.trial import Trial, trial
from uclf_control.simulation.truth import read_truth
from uclf_control.uclfs.sources import Source, as_uclf
from uclf_control.values import Each, Formulas, Number
from uclf_model.parameter_set import Array
from uclf_model.symbols import TIME

SAMPLES = 2001
# In continuous time the health flags are worked out afterwards, from about this many of those.
HEALTH_SAMPLES = 400
# No linear mode shows how slowly an estimate learns far from the truth. So a default run that
# is on its way, and has not converged yet, is made longer: this much, this many times.
LONGER, EXTENSIONS = 4, 3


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
    setpoint: Formulas | None = None,
    actuator_gain: Each | None = None,
    delay: Number | None = None,
    resolution: Each | None = None,
    plant: object = None,
    seed: int = 0,
    times: ArrayLike | None = None,
    progress: bool = False,
    **adaptation: Unpack[Adaptation],
) -> Run:
    """Run the adaptive loop once, and watch its guarantee.

    What is left out comes from the problem's `[simulation]`, `[reference]` and `[adaptation]`
    tables, or else from the certificate. `setpoint` gives commands as functions of t, and
    `disturbance` gives declared disturbances, or signals to add to states' rates. `noise` is the
    standard deviation of each measurement, drawn from `seed`. `resolution` is the step of each
    sensor. `truth` may also name constants, and give functions of t. `plant` is another problem, or
    its file, whose equations stand in for the certified ones; `start` and `truth` may then name its
    own states and parameters. `times` are the times to report. With `progress`, a long run says on
    standard error how far it has come.
    """
    uclf = as_uclf(source, reference)
    equations = equations_for(uclf, adaptation)
    wanted = None if times is None else _times(times)
    if duration is None and wanted is not None:
        duration = wanted[-1]
    true, start = read_truth(uclf.problem, truth, plant, start)
    length = settling_duration(uclf, equations.tuning) if duration is None else duration
    case = scenario(uclf, start, true.parameters, estimate, length)
    if wanted is not None and wanted[-1] > case.duration:
        raise InputError(f"times go past the duration, {case.duration:g}. Leave `duration` out.")
    faults = (disturbance, noise, sample_period, actuator_gain, delay, resolution, true)

    def lasting(length: float) -> Run:
        given = signals(uclf, length, disturbance, setpoint).with_usual(uclf)
        conditions = trial(uclf, length, *faults)
        tell = Progress(length) if progress else None
        return _run(
            equations, replace(case, duration=length), conditions, given, wanted, seed, tell
        )

    run = lasting(case.duration)
    for _ in range(EXTENSIONS if duration is None and chooses_duration(uclf) else 0):
        unsure = run.converged and run.guarantee_held and run.settling_time is None
        if (
            true.drifts
            or not (run.is_too_short or unsure)
            or (setpoint and np.ptp(run.commands, axis=0).any())
        ):
            break
        run = lasting(LONGER * run.scenario.duration)
    return run


def _run(
    equations: Equations,
    case: Scenario,
    conditions: Trial,
    given: Signals,
    wanted: Array | None,
    seed: int,
    progress: Progress | None,
) -> Run:
    uclf, judge = equations.uclf, Judge(equations, conditions)
    loop = Loop(equations, conditions, given, case.duration, case.truth)
    # As in `Controller`, a first command is taken at once if the start is proved for it.
    first = np.array([float(command.subs(TIME, 0)) for command in given.commands.values()])
    if judge.starts_inside(commanded := replace(case, setpoints=first)):
        case = commanded
    rng = np.random.default_rng(values.whole("seed", seed, 0))
    tolerance = COARSE if conditions.departures else FINE
    grid = np.linspace(0, case.duration, SAMPLES) if wanted is None else wanted
    outcome, recorder = integrate(loop, case, grid, rng, tolerance, wanted is None, progress)

    t, z = np.array(recorder.times), np.array(recorder.states)
    loop.outputs.reset()
    out = np.array([loop.outputs(row, (when,), case.given) for when, row in zip(t, z, strict=True)])
    u, energies, target, commands, disturbances, truths, lumps = (
        out[:, part] for part in loop.outputs.slices.values()
    )
    if recorder.holds:
        starts, held = map(np.array, zip(*recorder.holds, strict=True))
        u = held[np.searchsorted(starts, t * (1 + 1e-12), side="right") - 1]
    assert loop.health is not None
    looks = range(0, 0 if loop.sampling else len(t), max(1, len(t) // HEALTH_SAMPLES))
    for k, later in itertools.pairwise(looks):
        loop.health.see(float(t[k]), t[later] - t[k], z[k], (t[k],), np.append(case.given, u[k]))
    return Run(
        problem=uclf.problem,
        tuning=equations.tuning,
        scenario=case,
        trial=conditions,
        outcome=outcome,
        guarantee=judge.guarantee(case),
        outside_proof=judge.outside_proof(case),
        lapses=tuple(judge.lapses(case, outcome, loop.watches)),
        health=loop.health.last,
        health_times=loop.health.first,
        tracked=tuple(x.name for x in uclf.target.reference),
        t=t,
        x=z[:, : loop.n],
        u=u,
        V=energies[:, 0],
        Vc=energies[:, 1],
        target=target,
        estimates=z[:, loop.n : loop.gains.start],
        gains=z[:, loop.gains],
        final_parameters=declared_estimate(uclf, outcome.final[loop.n : loop.gains.start]),
        true_estimates=lumps[-1],
        truths=truths,
        true_lumps=lumps,
        added={name: z[:, i] for name, i in loop.added.items()},
        absent=loop.absent,
        setpoints=z[:, loop.setpoints],
        commands=commands,
        disturbances=disturbances,
        ultimate_box=np.array(uclf.ultimate.box, dtype=float) if uclf.ultimate else None,
    )


def compare(source: Source, laws: Sequence[str] | None = None, **options: Any) -> Comparison:
    """The same run under each of `laws`, by default all. `options` are those of `simulate`."""
    uclf = as_uclf(source, options.get("reference"))
    if uclf.observer is not None:
        raise InputError(
            "with [measurements] the controller is an observer, and has no laws to compare."
        )
    # Least squares takes no settings, so with any the comparison is among the paper's laws.
    tuned = merged(uclf.problem, {key: options.get(key) for key in Adaptation.__annotations__})
    known = (LEAST_SQUARES, *LAWS) if uclf.learns and not tuned.keys() - {"law"} else LAWS
    listed = known if laws is None else [laws] if isinstance(laws, str) else laws
    names = [values.choice("laws", law, (LEAST_SQUARES, *LAWS)) for law in listed]
    if not names or options.pop("law", None):
        raise InputError(f"give the laws to compare as `laws`, from {', '.join(LAWS)}.")
    runs = {}
    for law in names:
        runs[law] = simulate(source, law=law, **options)
        options["duration"] = runs[law].scenario.duration
    return Comparison(runs)


def _times(times: ArrayLike) -> Array:
    try:
        grid = np.asarray(times, dtype=float)
        if grid.ndim == 1 and 0 <= grid[0] <= grid[-1] < np.inf and (np.diff(grid) > 0).all():
            return grid
    except (TypeError, ValueError, IndexError):
        pass
    raise InputError("times must be a rising sequence of numbers, from 0 or later.")
