"""Many runs, over starts and true parameters."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Unpack

import numpy as np

from uclf_control import values
from uclf_control.adaptive.settings import Adaptation
from uclf_control.choosing import equations_for
from uclf_control.parallel import parallel_map
from uclf_control.results.sweep import Sweep
from uclf_control.scenario import run_time, settling_duration
from uclf_control.simulation.judge import Judge
from uclf_control.simulation.loop import Loop
from uclf_control.simulation.signals import signals
from uclf_control.simulation.trial import trial
from uclf_control.simulation.truth import read_truth
from uclf_control.sweeps.draws import Draws
from uclf_control.sweeps.job import Job
from uclf_control.sweeps.journal import Journal
from uclf_control.uclfs.sources import Source, as_uclf
from uclf_control.values import Each, Formulas, Number
from uclf_model.reading.files import PathLike

# Runs in a task: enough to repay sending it, and few enough to lose little when interrupted.
BATCH = {True: 100, False: 4}


def sweep(
    source: Source,
    runs: int = 100,
    seed: int = 0,
    *,
    starts: Mapping[str, Sequence[Number]] | None = None,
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
    truth: Each | None = None,
    plant: object = None,
    compiled: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    **adaptation: Unpack[Adaptation],
) -> Sweep:
    """Run the loop from `runs` seeded starts and truths, on all cores or at a Dask `scheduler`.

    Starts come from the certified set, or from the box `starts`. Finished runs are kept in the
    file `checkpoint`, and the same call then does only the rest. Results depend on `seed`, and
    never on the workers. Disturbances, commands and the truth are drawn too, unless given. The
    other arguments are those of `simulate`.
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    runs = values.whole("runs", runs, 1)
    uclf = as_uclf(source, reference)
    equations = equations_for(uclf, adaptation)
    length = run_time(
        uclf, settling_duration(uclf, equations.tuning) if duration is None else duration
    )
    true, _ = read_truth(uclf.problem, truth, plant)
    faults = (disturbance, noise, sample_period, actuator_gain, delay, resolution, true)
    conditions = trial(uclf, length, *faults)
    given = signals(uclf, length, disturbance, setpoint)
    loop = Loop(equations, conditions, given, length)
    compiled = compiled and not (loop.field.calls or conditions.delay)
    draws = Draws(uclf, seed, length, estimate, starts, given, true.parameters)
    job = Job(loop, draws, Judge(equations, conditions), compiled)

    # A setting counts only when it is used, so that a checkpoint older than it still resumes.
    more: tuple[object, ...] = (
        conditions.actuator_gain,
        conditions.delay,
        given.disturbances,
        given.commands,
    )
    more += (conditions.resolution, true.drifts, true.constants)
    settings = (equations.tuning.summary(), conditions, job.dtype.descr, *filter(None, more))
    fingerprint = job.fingerprint(*settings)
    journal = Journal(checkpoint, fingerprint, job.dtype)
    done = journal.done(runs)
    batches = _batches(done, BATCH[compiled])
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        task = bar.add_task("Sweeping", total=runs, completed=int(done.sum()))
        for _, records in parallel_map(job, batches, workers=workers, scheduler=scheduler):
            journal.add(records)
            bar.advance(task, len(records))
    return Sweep(journal, runs, seed, uclf.problem, equations.tuning, job, length)


def _batches(done: np.ndarray, size: int) -> Iterator[list[int]]:
    missing = (index for index, finished in enumerate(done) if not finished)
    while batch := list(itertools.islice(missing, size)):
        yield batch
