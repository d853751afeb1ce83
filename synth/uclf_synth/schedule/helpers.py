"""Other processes, which run a round's later rows while this one runs its first.

A helper is a fresh interpreter. Unlike a fork, that is safe beside threads and on every system.
Unlike `multiprocessing`, it works inside a Dask worker and does not import the user's script again.
It reads one job from its standard input, writes reports to its standard output, and ends when its
input closes, so it never outlives the search.
"""

import itertools
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from flint import fmpq_mat, fmpq_mpoly
from threadpoolctl import threadpool_limits

from uclf_checker.algebra.polynomial import Poly, ring_of
from uclf_checker.design import Design
from uclf_model.problem import Problem
from uclf_synth.budget import Budget
from uclf_synth.methods.promise import Promise
from uclf_synth.prepare.framing import Framer
from uclf_synth.schedule.row import End, Method, Report, Say, reports
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver

# A helper takes about this many seconds to start, so none is started for a round that ends sooner.
DELAY_SECONDS = 1.0
# How often a search that waits for a helper looks at the clock.
POLL_SECONDS = 0.02


@dataclass(frozen=True)
class Job:
    """All that decides what a row finds."""

    method: Method
    problem: Problem
    tracking: bool
    settings: Settings
    work: float

    def run(self, framer: Framer, like: Solver, say: Say) -> Iterator[Report]:
        """On a new solver, which has only the deadline and the errands of the one it is `like`."""
        name, effort = self.settings.solver, self.settings.effort
        solver = Solver(name, Budget(self.work), like.deadline, effort, meanwhile=like.meanwhile)
        return reports(self.method, framer, self.settings, solver, say)


class Helpers:
    """Starts the jobs but the first, in order, in up to `count` processes at a time."""

    def __init__(self, jobs: Sequence[Job], count: int) -> None:
        self._jobs = jobs
        self._inboxes: list[queue.Queue[Report | str | None]] = [queue.Queue() for _ in jobs]
        self._dropped = [threading.Event() for _ in jobs]
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._warm = threading.Lock(), threading.Event()
        # The least that each job has promised, and the volume that is proved before it.
        self._promised, self._rivals = [math.inf] * len(jobs), [0.0] * len(jobs)
        self._pool = ThreadPoolExecutor(max(count, 1))
        for k in range(1, len(jobs)) if count else ():
            self._pool.submit(self._serve, k)

    def reports(self, k: int, framer: Framer, solver: Solver, say: Say) -> Iterator[Report]:
        """The job's reports, from its helper if one has begun it, or else from this process."""
        with self._lock:
            if not (begun := k in self._processes):
                self._dropped[k].set()
        received = 0
        while begun:
            try:
                message = self._inboxes[k].get(timeout=POLL_SECONDS)
            except queue.Empty:
                solver.meanwhile()
                continue
            if message is None:
                break
            if isinstance(message, str):
                say(message)
                continue
            received += 1
            yield message
            if isinstance(message.item, End):
                return
        # If the helper died, the same job gives the same reports here.
        yield from itertools.islice(self._jobs[k].run(framer, solver, say), received, None)

    def unread(self, k: int) -> list[Design]:
        """The designs that have come from a helper whose turn was cut off."""
        messages = list(self._inboxes[k].queue)
        return [m.item for m in messages if isinstance(m, Report) and isinstance(m.item, Design)]

    def rivalled(self, first: int, volume: float) -> None:
        """Free the helpers of jobs from the `first` on that have promised less than this volume.

        Their turn would end at that promise, so nothing that they send after it matters.
        """
        for k in range(first, len(self._jobs)):
            self._rivals[k] = max(self._rivals[k], volume)
            if self._promised[k] < self._rivals[k]:
                self.drop(k)

    def drop(self, k: int) -> None:
        with self._lock:
            self._dropped[k].set()
            if process := self._processes.get(k):
                process.kill()

    def close(self) -> None:
        for k in reversed(range(len(self._jobs))):
            self.drop(k)
        self._pool.shutdown()

    def _serve(self, k: int) -> None:
        if not self._warm.is_set() and self._dropped[k].wait(DELAY_SECONDS):
            return
        self._warm.set()
        command = [sys.executable, "-P", "-c", f"import {__name__} as h; h.help_with_one_job()"]
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        try:
            with self._lock:
                if self._dropped[k].is_set():
                    return
                self._processes[k] = process = subprocess.Popen(
                    command, stderr=subprocess.DEVNULL, env=os.environ | paths, **pipes
                )
            with process:
                assert process.stdin and process.stdout
                _send(self._jobs[k], process.stdin)
                with suppress(EOFError):
                    while True:
                        self._inboxes[k].put(message := pickle.load(process.stdout))
                        if isinstance(message, Report) and isinstance(message.item, Promise):
                            self._promised[k] = min(self._promised[k], message.item.volume)
                            self.rivalled(k, 0.0)
        finally:
            self._inboxes[k].put(None)


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class _Pickler(pickle.Pickler):
    """FLINT's polynomials and matrices cannot pickle themselves."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, fmpq_mpoly):
            terms = {tuple(map(int, powers)): c for powers, c in value.terms()}
            return _polynomial, (value.context().names(), terms)
        if isinstance(value, fmpq_mat):
            return fmpq_mat, (value.nrows(), value.ncols(), value.entries())
        return NotImplemented


def _polynomial(names: Sequence[str], terms: dict[tuple[int, ...], Any]) -> Poly:
    return ring_of(names).from_dict(terms)


def _send(message: object, stream: IO[bytes]) -> None:
    _Pickler(stream).dump(message)
    stream.flush()


def help_with_one_job() -> None:
    # Ctrl-C is for the search, which then ends its helpers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What a library prints must not reach the stream of reports.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    job = pickle.load(sys.stdin.buffer)

    def end_with_the_search() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_the_search, daemon=True).start()
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        framer = Framer(job.problem, tracking=job.tracking)
        for report in job.run(framer, Solver(), lambda stage: _send(stage, output)):
            _send(report, output)
