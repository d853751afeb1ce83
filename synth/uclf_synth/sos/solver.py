"""Choosing a solver and running it, within the budget that a search has."""

import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from uclf_checker.errors import InputError
from uclf_model.sampling import Array
from uclf_synth import budget
from uclf_synth.budget import Budget
from uclf_synth.clock import Deadline, TimeLimitReached
from uclf_synth.sos import backends
from uclf_synth.sos.backends import DIRECT, Backend
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.cones import ConeProgram, Cones, Limits, Outcome, Status
from uclf_synth.sos.lowering import BlockCache

# From this size on, a lone block gets a short try with SCS.
LARGE_BLOCK = 50
# The least trace of a 2 by 2 matrix with a given entry: any solver that runs at all solves it.
PROBE = ConeProgram(
    np.array([1.0, 0, 1]), sparse.csr_array(np.eye(1, 3, 1)), np.ones(1), Cones(0, 0, (), (2,))
)
T = TypeVar("T")


class OutOfWork(Exception):
    """The budget of work is spent."""


class SolverUnavailable(Exception):
    """A solver cannot run here at all, for want of a licence, a library or a writable cache."""


@dataclass
class Solver:
    """Solves the programs of one search. Its shares have one meter, one cache and one record."""

    name: str = "auto"
    budget: Budget = field(default_factory=Budget)
    deadline: Deadline = field(default_factory=Deadline)
    effort: float = 1.0
    blocks: BlockCache = field(default_factory=dict)
    statuses: Counter[Status] = field(default_factory=Counter)
    # Why each solver that cannot run cannot, and those that run only by way of cvxpy.
    unavailable: dict[str, str] = field(default_factory=dict)
    indirect: set[str] = field(default_factory=set)
    # What is done between programs, however long a stage goes on.
    meanwhile: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        self.name = self.name.upper()
        if self.name in ("AUTO", *DIRECT, *self.indirect):
            return
        from uclf_synth.sos.modelling import installed

        if self.name not in (others := installed()):
            choices = ", ".join(dict.fromkeys(name.lower() for name in ("auto", *DIRECT, *others)))
            raise InputError(
                f"no semidefinite solver `{self.name.lower()}` is installed. Choose from {choices}."
            )
        self.indirect.add(self.name)

    @property
    def remaining(self) -> float:
        """The work that is left, in nominal seconds."""
        return self.budget.remaining

    @property
    def limits(self) -> Limits:
        return Limits(self.remaining, float(np.clip(self.deadline.seconds_left, 0.01, 1e6)))

    def charge(self, work: float) -> None:
        """Count work done elsewhere, in nominal seconds worked out from sizes, never timed."""
        self.budget.charge(work)

    def sharing(self, share: float) -> "Solver":
        """The same solver with only a share of the work that is left."""
        return self.at_most(share * self.remaining)

    def at_most(self, work: float) -> "Solver":
        return replace(self, budget=self.budget.at_most(work))

    def attempt(self, work: Callable[[], T | None], last: bool = False) -> T | None:
        """The work's result, or None if budget or room runs out and it is not the `last` resort."""
        with suppress(*() if last else (OutOfWork, TooLarge)):
            return work()
        return None

    def keep_time(self) -> None:
        self.deadline.check()
        self.meanwhile()
        if self.remaining <= 0:
            raise OutOfWork

    def minimise(self, program: ConeProgram) -> Array | None:
        """The solver's answer, if it has one. It is a proposal, not a proof."""
        self.keep_time()
        self.charge(budget.PER_PROGRAM + budget.PER_NONZERO * program.A.nnz)
        names, sizes = self._choices(program), program.cones.semidefinite
        if self.name == "AUTO" and len(sizes) in (1, 2) and max(sizes) >= LARGE_BLOCK:
            trial = self._tried(backends.by_scs_briefly, program)
            if isinstance(trial, Outcome) and trial.status is Status.SOLVED:
                return self._recorded(trial)
        estimate = min(program.cones.costs(len(program.b)).values())[0]
        if estimate > budget.HOPELESS * self.remaining and self.name != "SCS":
            raise OutOfWork
        for name in names:
            if name not in self.unavailable and (outcome := self._solved(name, program)):
                return self._recorded(outcome)
        raise SolverUnavailable(" ".join(self.unavailable[name] for name in names))

    def _choices(self, program: ConeProgram) -> list[str]:
        """The solvers that have room for the program, the cheapest first."""
        cones, rows = program.cones, len(program.b)
        costs = cones.costs(rows)
        candidates = [self.name] if self.name in costs else sorted(costs, key=costs.__getitem__)
        if not (fitting := [name for name in candidates if costs[name][1] <= budget.MAX_BYTES]):
            raise TooLarge(
                f"{rows} equations and a block of size {max(cones.semidefinite, default=1)}"
            )
        return fitting if self.name == "AUTO" else [self.name]

    def _solved(self, name: str, program: ConeProgram) -> Outcome | None:
        """The solver's outcome, directly or else through cvxpy. None if it cannot run at all."""
        routes = [] if name in self.indirect else [DIRECT[name]]
        # cvxpy has no interface to QICS.
        routes += [] if name == "QICS" else [partial(_by_cvxpy, name)]
        errors = []
        for route in routes:
            if isinstance(outcome := self._tried(route, program), Outcome):
                return outcome
            if isinstance(error := self._tried(route, PROBE), Outcome):
                work = min(program.cones.costs(len(program.b)).values())[0]
                self.charge(work)
                return Outcome(Status.BROKE_DOWN, None, work)
            errors.append(error)
            self.indirect.add(name)
        cause = " ".join(str(errors[0]).split()).rstrip(".") or type(errors[0]).__name__
        self.unavailable[name] = f"The solver `{name.lower()}` cannot run here: {cause}."
        return None

    def _tried(self, backend: Backend, program: ConeProgram) -> Outcome | BaseException:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                outcome = backend(program, self.limits)
            except (KeyboardInterrupt, SystemExit, TimeLimitReached):
                raise
            except BaseException as error:
                # Solvers fail in many ways, and Clarabel's Rust panic is no `Exception`.
                return error
        # An answer that the clock cut short would make the result depend on the machine.
        self.deadline.check()
        self.charge(outcome.work)
        return outcome

    def _recorded(self, outcome: Outcome) -> Array | None:
        self.statuses[outcome.status] += 1
        return outcome.x if outcome.x is not None and np.all(np.abs(outcome.x) < 1e30) else None


def _by_cvxpy(name: str, program: ConeProgram, limits: Limits) -> Outcome:
    # Importing cvxpy takes a second, which the bundled solvers are spared.
    from uclf_synth.sos.modelling import by_cvxpy

    return by_cvxpy(name, program, limits)
