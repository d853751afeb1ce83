"""One `uclf` command in a process of its own, with its time and its memory."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

# The measured process runs this file, and must not pay for imports that its command lacks.
if TYPE_CHECKING:
    from uclf_model.problem import Problem

# Later benchmarks run the controllers that earlier ones have certified.
KEPT = Path(__file__).parents[1] / "build" / "certificates"

# These searches run several at a time, so each gets one process.
FOR_VOLUME = ("--objective", "volume", "--workers", "1")

T, R = TypeVar("T"), TypeVar("R")


@dataclass(frozen=True)
class Outcome:
    answer: dict[str, Any]
    seconds: float
    megabytes: float


def run(*arguments: object) -> Outcome:
    command = [sys.executable, "-m", "benchmarks.process", *map(str, arguments), "--json"]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    seconds = time.perf_counter() - start
    print(f"{seconds:7.1f} s  uclf", *arguments, file=sys.stderr, flush=True)
    return Outcome(json.loads(done.stdout), seconds, *json.loads(done.stderr.splitlines()[-1]))


def certify(problem: "Problem", *flags: object) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        problem.save(file := Path(folder, "problem.toml"))
        return run("certify", file, "-o", Path(folder, "result.json"), *FOR_VOLUME, *flags)


def table(rows: list[dict[str, Any]]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = [["" if row.get(key) is None else str(row[key]) for key in columns] for row in rows]
    return "".join(
        f"| {' | '.join(line)} |\n" for line in [columns, ["---"] * len(columns), *cells]
    )


def on_all_cores(work: Callable[[T], R], jobs: Iterable[T]) -> list[R]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(work, jobs))


def _measured_command() -> None:
    from uclf.cli import main

    with suppress(SystemExit):
        main()
    # getrusage would report the parent's peak, which a child inherits.
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(json.dumps([int(peak) / 1024]), file=sys.stderr)


if __name__ == "__main__":
    _measured_command()
