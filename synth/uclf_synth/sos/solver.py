"""Choosing a solver and running it, within the time that a search has."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from uclf_checker.errors import InputError
from uclf_model.sampling import Array
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.cones import ConeProgram, Cones

BUNDLED = ("CLARABEL", "QICS", "SCS")
MAX_BYTES = 6e9
LARGE = 50
T = TypeVar("T")


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass
class Solver:
    """Solves the programs of one search, by one deadline."""

    name: str = "auto"
    deadline: float = float("inf")

    def __post_init__(self) -> None:
        self.name = self.name.upper()
        if self.name in ("AUTO", *BUNDLED):
            return
        from uclf_synth.sos.modelling import installed

        if self.name not in (others := installed()):
            choices = ", ".join(dict.fromkeys(name.lower() for name in ("auto", *BUNDLED, *others)))
            raise InputError(
                f"no semidefinite solver `{self.name.lower()}` is installed. Choose from {choices}."
            )

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    def sharing(self, share: float) -> "Solver":
        """The same solver with only a share of the time that is left."""
        return Solver(self.name, time.monotonic() + share * self.remaining)

    def attempt(self, work: Callable[[], T | None], last: bool = False) -> T | None:
        """The work's result, or None if time or room runs out and it is not the `last` resort."""
        with suppress(*() if last else (OutOfTime, TooLarge)):
            return work()
        return None

    def keep_time(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime

    def minimise(self, program: ConeProgram) -> Array | None:
        """The solver's answer, if it has one. It is a proposal, not a proof."""
        # Importing cvxpy takes a second, which a search with no program to solve is spared.
        from uclf_synth.sos import modelling

        self.keep_time()
        name = self._choice(program.cones, len(program.b))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                sizes = program.cones.semidefinite
                large = self.name == "AUTO" and len(sizes) in (1, 2) and max(sizes) >= LARGE
                x = modelling.solved_quickly(program, min(self.remaining, 1e6)) if large else None
                if x is None:
                    x = modelling.solved(program, name, float(np.clip(self.remaining, 0.1, 1e6)))
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException:
                # Solvers break down in many ways, and Clarabel's Rust panic is no `Exception`.
                return None
        return x if x is not None and np.all(np.abs(x) < 1e30) else None

    def _choice(self, cones: Cones, rows: int) -> str:
        costs = cones.costs(rows)
        candidates = [self.name] if self.name in costs else list(costs)
        if not (fitting := [name for name in candidates if costs[name][1] <= MAX_BYTES]):
            raise TooLarge(
                f"{rows} equations and a block of size {max(cones.semidefinite, default=1)}"
            )
        return min(fitting, key=lambda name: costs[name]) if self.name == "AUTO" else self.name
