"""Every budget and stopping rule of the search.

A search is budgeted by work, not by the clock, so that one problem always gives one certificate.
Work is counted in nominal seconds: what a step takes on one idle core of the benchmark machine,
estimated from its sizes and its iteration counts alone. `clock.py` is only a safety stop.
"""

import math
from dataclasses import dataclass, field

from uclf_model.problem import Problem


@dataclass
class Meter:
    """The work that one search has done."""

    spent: float = 0.0


@dataclass(frozen=True)
class Budget:
    """The right to work until the meter reads `end`."""

    end: float = math.inf
    meter: Meter = field(default_factory=Meter)

    @property
    def remaining(self) -> float:
        return self.end - self.meter.spent

    def charge(self, work: float) -> None:
        self.meter.spent += work

    def at_most(self, work: float) -> "Budget":
        """A part of this budget. What is charged to either is charged to both."""
        return Budget(min(self.end, self.meter.spent + work), self.meter)


# The whole search. A plant is small if it has fewer states, and fewer parameters, than this.
SMALL_BELOW = 4
SMALL_WORK, LARGE_WORK = 150.0, 330.0
SMALL_TIME_LIMIT, LARGE_TIME_LIMIT = 290.0, 590.0
# A time limit that the user gives is planned for: the work is at most this share of it.
PLANNED_SHARE = 0.7
# Seconds past the time limit in which the checker may still read the last design.
CHECKING_GRACE = 3.5

# The share of the work that a global search gets before the regional one takes over.
GLOBAL_SHARE = 0.3
# The share that the search for a V that decreases on a whole box gets.
WHOLE_BOX_SHARE = 1 / 3

# One semidefinite program.
MAX_BYTES = 6e9
TYPICAL_ITERATIONS, FEWEST_ITERATIONS, MAX_ITERATIONS = 20, 8, 200
# SCS on its own, and as a short try before an interior-point method.
SCS_ITERATIONS, SCS_TRIAL_ITERATIONS = 50_000, 500
# Facial reduction: rounds, and simplex iterations in each linear program.
MAX_REDUCTIONS, MAX_PIVOTS = 12, 50_000

# The prices of the work outside the solvers.
PER_CLAIM, PER_TERM, PER_BLOCK = 1.5e-3, 1e-5, 6e-5
PER_PROGRAM, PER_NONZERO = 2e-3, 3e-7
PER_ROUNDED_NONZERO, PER_PIVOT = 6e-6, 1e-4


def _is_small(problem: Problem) -> bool:
    return max(len(problem.plant.states), len(problem.plant.parameters)) < SMALL_BELOW


def total_work(problem: Problem, effort: float, time_limit: float | None) -> float:
    """The most that a search may do. It ends sooner when it stops paying."""
    work = effort * (SMALL_WORK if _is_small(problem) else LARGE_WORK)
    return min(work, PLANNED_SHARE * (time_limit or math.inf))


def default_time_limit(problem: Problem, effort: float) -> float:
    return max(effort, 1) * (SMALL_TIME_LIMIT if _is_small(problem) else LARGE_TIME_LIMIT)


# Global searches: a method's share when another is still to come, and the share of what is left
# that goes into the loop's proof, unless the user insists on one.
FIRST_METHOD_SHARE, GLOBAL_LOOP_SHARE = 0.6, 0.15
# A global search tries many programs, so it skips one that would take more than this share.
PROGRAM_SHARE = 1 / 8

# With a reference, the share that a contraction metric gets before a V in the error is tried.
METRIC_SHARE = 0.2
