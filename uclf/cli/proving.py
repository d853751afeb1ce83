"""`uclf certify`."""

import os
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from uclf import opening
from uclf.certifying import Result, certify, settings_for
from uclf.cli import flags, signals
from uclf.cli.outputs import folder, require_distinct, require_outputs
from uclf.cli.saving import Proof, proof_of, save
from uclf.cli.terminal import Status, print_json, progress, show, warn
from uclf.results import summarise
from uclf.specification import measuring_deadline
from uclf.summary import Summary
from uclf_checker.errors import InputError
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_synth.clock import Deadline

# In the order in which they decide the status of many problems.
STATUSES = {
    "error": Status.BAD_INPUT,
    "refuted": Status.NO,
    "inconclusive": Status.INCONCLUSIVE,
    "certified": Status.DONE,
}


@dataclass(frozen=True)
class Task:
    """One search. It carries its problem and returns its file, so a worker needs no disk."""

    path: Path
    problem: Problem
    settings: dict[str, Any]

    def search(self, log: Callable[[str], None] | None = None) -> Result:
        try:
            return certify(self.problem, **self.settings, progress=log)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def summary(self, result: Result, start: float, seconds: float) -> Summary:
        """With the measurements that fit in the user's time limit, which runs from `start`."""
        given = {"time_limit": self.settings.get("time_limit")}
        deadline = measuring_deadline(start, settings_for(self.problem, given).time_limit)
        # SIGTERM is often followed by a kill, so there is no time to measure.
        summary = summarise(result, deadline=Deadline(0) if signals.was_terminated() else deadline)
        return replace(summary, data=summary.data | {"seconds": round(seconds, 2)})


def run_certify(arguments: Namespace) -> Status:
    if len(arguments.problems) > 1 or arguments.scheduler:
        return _certify_many(arguments)
    path = opening.problem_path(arguments.problems[0])
    settings = flags.options(arguments) | {"workers": arguments.workers}
    task = Task(path, opening.problem(path), settings)
    with progress() as log:
        _, summary = certified(task, _target(path, arguments.output), log)
    show(summary, arguments.json)
    return STATUSES[summary.data["verdict"]]


def certified(task: Task, target: Path, log: Callable[[str], None]) -> tuple[Result, Summary]:
    """Search and save, and only then measure."""
    start = time.monotonic()
    result = task.search(log)
    seconds, file = time.monotonic() - start, save(proof_of(result), task.problem, target)
    try:
        if isinstance(result, Certificate):
            log("measuring the margins, the response and a sample period")
        return result, _with_file(task.summary(result, start, seconds), file)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"The proof is saved as {file}." if file else "") from None


def _with_file(summary: Summary, file: Path | None) -> Summary:
    if nearest := summary.data.get("nearest"):
        data = {"file": None, "nearest": nearest | {"file": str(file)}}
    else:
        data = {"file": file and str(file)}
    saved = [("Saved the nearest" if nearest else "Saved", str(file))] if file else []
    return replace(summary, data=summary.data | data, sections=summary.sections | {"": saved})


def _target(problem: Path, output: str | None) -> Path:
    target = Path(output or ".")
    target = target / f"{problem.stem}.json" if os.path.isdir(target) else target
    require_outputs(problem, target, kind="certificate")
    return target


def _certify_many(arguments: Namespace) -> Status:
    from uclf_control import parallel_map

    paths = [opening.problem_path(name) for name in arguments.problems]
    if len(paths) > 1:
        folder(arguments.output or ".")
    targets = [_target(path, arguments.output) for path in paths]
    require_distinct(paths[0], *targets)
    # Every file is read before any search starts, so that a slip shows at once.
    settings = flags.options(arguments) | {"workers": 1}  # The problems share the cores.
    tasks = [Task(path, opening.problem(path), settings) for path in paths]
    done: dict[int, Summary] = {}
    pool = {"workers": arguments.workers, "scheduler": arguments.scheduler}
    with progress() as log:
        for i, (summary, proof) in parallel_map(_attempt, tasks, **pool):
            done[i] = _with_file(summary, save(proof, tasks[i].problem, targets[i]))
            log(f"{len(done)}/{len(tasks)} {arguments.problems[i]}: {summary.data['verdict']}")
            if signals.received and len(done) < len(tasks):
                raise KeyboardInterrupt(f"{len(done)} of {len(tasks)} searches had ended.")
    summaries = [done[i] for i in range(len(tasks))]
    worst = min((summary.data["verdict"] for summary in summaries), key=list(STATUSES).index)
    if arguments.json and len(tasks) > 1:
        pairs = zip(arguments.problems, summaries, strict=True)
        print_json({"verdict": worst, "results": [{"problem": p} | s.data for p, s in pairs]})
        for name, summary in zip(arguments.problems, summaries, strict=True):
            warn(f"{name}: {caution}" for caution in summary.data.get("warnings", ()))
    else:
        for summary in summaries:
            show(summary, arguments.json)
    return STATUSES[worst]


def _attempt(task: Task) -> tuple[Summary, Proof | None]:
    """One problem's bad input must not cost the others their results."""
    start = time.monotonic()
    try:
        result = task.search()
    except InputError as error:
        data = {"verdict": "error", "error": str(error)}
        return Summary("Error", task.path.name, str(error), [], data), None
    return task.summary(result, start, time.monotonic() - start), proof_of(result)
