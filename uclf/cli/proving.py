"""`uclf certify` and `uclf verify`."""

import os
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from uclf import opening
from uclf.certifying import certify
from uclf.cli import flags
from uclf.cli.outputs import folder, require_outputs
from uclf.cli.terminal import Status, print_facts, print_json, progress
from uclf.summary import Summary, summarise
from uclf_checker.errors import InputError
from uclf_model.problem import Problem
from uclf_model.reading.certificate_file import FORMAT
from uclf_model.reading.files import write_atomically
from uclf_synth.advice.inconclusive import Inconclusive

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

    def run(self, log: Callable[[str], None] | None = None) -> tuple[Summary, str | None]:
        start = time.monotonic()
        try:
            result = certify(self.problem, **self.settings, progress=log)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        summary = summarise(result)
        summary.data["seconds"] = round(time.monotonic() - start, 2)
        return summary, None if isinstance(result, Inconclusive) else result.to_json()


def run_certify(arguments: Namespace) -> Status:
    if len(arguments.problems) > 1 or arguments.scheduler:
        return _certify_many(arguments)
    path = opening.problem_path(arguments.problems[0])
    task = Task(path, opening.problem(path), flags.options(arguments))
    target = _target(path, arguments.output)
    with progress() as log:
        summary = saved(*task.run(log), target)
    show(summary, arguments.json)
    return STATUSES[summary.data["verdict"]]


def run_verify(arguments: Namespace) -> Status:
    summary = summarise(opening.load(arguments.certificate, arguments.problem), sizes=False)
    summary.data["verified"] = True
    show(replace(summary, headline=f"Verified. {summary.headline}"), arguments.json)
    return Status.DONE


def show(summary: Summary, as_json: bool) -> None:
    if as_json:
        print_json(summary.data)
    else:
        print_facts(f"{summary.headline}: {summary.title}", summary.meaning, summary.facts)


def saved(summary: Summary, text: str | None, target: Path) -> Summary:
    """Write the proof, if there is one, and say where it went."""
    if text is None:
        return replace(summary, data=summary.data | {"file": None})
    if summary.data["verdict"] == "refuted" and _holds_certificate(target):
        target = target.with_suffix(".refutation.json")
    write_atomically(target, text)
    facts = [*summary.facts, ("Saved", str(target))]
    return replace(summary, facts=facts, data=summary.data | {"file": str(target)})


def _holds_certificate(path: Path) -> bool:
    """A refutation goes beside an earlier certificate, never over it."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return FORMAT.encode() in file.read(100)


def _target(problem: Path, output: str | None) -> Path:
    target = Path(output or ".")
    target = target / f"{problem.stem}.json" if os.path.isdir(target) else target
    require_outputs(problem, target)
    return target


def _certify_many(arguments: Namespace) -> Status:
    from uclf_control import parallel_map

    paths = [opening.problem_path(name) for name in arguments.problems]
    if len(paths) > 1:
        folder(arguments.output or ".")
    targets = [_target(path, arguments.output) for path in paths]
    require_outputs(paths[0], *targets)
    # Every file is read before any search starts, so that a slip shows at once.
    tasks = [Task(path, opening.problem(path), flags.options(arguments)) for path in paths]
    done: dict[int, Summary] = {}
    pool = {"workers": arguments.workers, "scheduler": arguments.scheduler}
    with progress() as log:
        for i, (summary, text) in parallel_map(_attempt, tasks, **pool):
            done[i] = saved(summary, text, targets[i])
            log(f"{len(done)}/{len(tasks)} {arguments.problems[i]}: {summary.data['verdict']}")
    summaries = [done[i] for i in range(len(tasks))]
    worst = min((summary.data["verdict"] for summary in summaries), key=list(STATUSES).index)
    if arguments.json and len(tasks) > 1:
        pairs = zip(arguments.problems, summaries, strict=True)
        print_json({"verdict": worst, "results": [{"problem": p} | s.data for p, s in pairs]})
    else:
        for summary in summaries:
            show(summary, arguments.json)
    return STATUSES[worst]


def _attempt(task: Task) -> tuple[Summary, str | None]:
    """One problem's bad input must not cost the others their results."""
    try:
        return task.run()
    except InputError as error:
        data = {"verdict": "error", "error": str(error)}
        return Summary("Error", task.path.name, str(error), [], data), None
