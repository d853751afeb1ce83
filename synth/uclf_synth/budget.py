"""The search's budgets of work, and its rules for stopping.

A search is budgeted by work, not by the clock, so that one problem always gives one certificate.
Work is counted in nominal seconds: what a step takes on one idle core of the benchmark machine,
estimated from its sizes and its iteration counts alone. `clock.py` is only a safety stop.
"""

import math
from collections.abc import Sequence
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
SMALL_WORK, LARGE_WORK = 150.0, 420.0
SMALL_TIME_LIMIT, LARGE_TIME_LIMIT = 290.0, 590.0
# A time limit that the user gives is planned for: the work is at most this share of it.
PLANNED_SHARE = 0.7
# Seconds past the time limit in which the checker may still read the last design.
CHECKING_GRACE = 2.0

# The share that the search for a V that decreases on a whole box gets.
WHOLE_BOX_SHARE = 1 / 3

# The share that an observer and the proof of its loop get.
OBSERVER_SHARE = 0.3

# One semidefinite program. With the process's own memory, a worker stays under 2 GB.
MAX_BYTES = 1.5e9
TYPICAL_ITERATIONS, FEWEST_ITERATIONS, MAX_ITERATIONS = 20, 8, 200
# A program is not begun if its estimate is this many times the work that is left.
HOPELESS = 2.0
# Where a solver stops on a program that only steers the search.
ROUGH_GAP, ROUGH_RESIDUAL = 1e-3, 1e-4
# SCS on its own, and as a short try before an interior-point method.
SCS_ITERATIONS, SCS_TRIAL_ITERATIONS = 50_000, 500
# Facial reduction: rounds, and simplex iterations in each linear program.
MAX_REDUCTIONS, MAX_PIVOTS = 12, 50_000

# The prices of the work outside the solvers.
PER_CLAIM, PER_TERM, PER_BLOCK = 1.5e-3, 1e-5, 6e-5
PER_PROGRAM, PER_NONZERO = 2e-3, 3e-7
PER_ROUNDED_NONZERO, PER_PIVOT = 6e-6, 1e-4
PER_FRAMED_STATE, PER_SEEDED_STATE, PER_SAMPLED_STATE = 0.05, 0.01, 0.004

# The regional search. From this many states on, a plant gets more work.
MANY_STATES = 7
QUADRATIC_WORK, MANY_STATES_WORK = 60.0, 200.0
# With richer templates: for up to two states, for more, and for a plant whose programs are so
# costly that it needs a multiple of what its quadratic V took.
PLANAR_WORK, SPATIAL_WORK, COSTLY_WORK, COSTLY_MULTIPLE = 12.0, 37.0, 75.0, 9
# The work for growing a rich V again in a wider box. None is begun after two thirds of it.
WIDENED_WORK = 60.0
# The share of the regional work that a quadratic V that depends on the parameters may take.
QUADRATIC_SHARE = 0.3
MAX_BOXES, MAX_WIDENINGS, MAX_STEPS = 7, 12, 120
# The search gives up after this many boxes in which the remainders leave no seed any set.
MOST_HOPELESS_BOXES = 2
# Growth ends after this many infeasible steps in a row.
MAX_REPAIRS = 6
# A template needs work for this many steps, and for the last repairs and the proof.
FEWEST_STEPS, FINISHING_STEPS = 3, 3
# A template is abandoned if it takes this many times the work that was planned for it.
OVERRUN = 1.4
# The factor by which a program's estimate may exceed its true work.
OVERESTIMATE = 1.5
# The most that one linear matrix inequality for a seed may take.
SEED_WORK = 2.0
# From this work for a step on, a proof is tried before the last, polishing step.
COSTLY_STEP = 0.1
# Up to this work for a step, the refinements that seldom gain much are tried too.
CHEAP_STEP = 0.15
# From this work on, a template that gains little ends the refinements.
COSTLY_TEMPLATE = 0.5
# Gains in volume that are worth a proof, going on from a richer template, and another box.
WORTH_A_PROOF, WORTH_A_TEMPLATE, WORTH_A_BOX = 0.008, 0.015, 0.04
# If wider boxes gain this much, a higher degree gets all the work that is left.
WORTH_A_LAST_DEGREE = 0.25


def _is_small(problem: Problem) -> bool:
    return max(len(problem.plant.states), len(problem.plant.parameters)) < SMALL_BELOW


def total_work(problem: Problem, effort: float, time_limit: float | None) -> float:
    """The most that a search may do. It ends sooner when it stops paying."""
    work = effort * (SMALL_WORK if _is_small(problem) else LARGE_WORK)
    return min(work, PLANNED_SHARE * (time_limit or math.inf))


def sampling_work(states: int, price: float) -> float:
    """The rays grow in number with the states, and in a large plant the monomials do too."""
    return price * states * max(1, states / 10) ** 2


def quadratic_work(states: int) -> float:
    """The work for the regional search's quadratic V, on all its boxes."""
    return QUADRATIC_WORK if states < MANY_STATES else MANY_STATES_WORK


def regional_work(states: int, quadratic: float) -> float:
    """The work for the whole regional search, given what its quadratic V took."""
    usual = PLANAR_WORK if states < 3 else SPATIAL_WORK
    return max(usual, min(COSTLY_MULTIPLE * quadratic, COSTLY_WORK))


def worth_a_step(work: float, effort: float) -> float:
    """The gain in the log of the volume that pays for a step of this much work."""
    return min(max(0.12 * work, 0.006), 0.02) / effort


def worth_a_higher_degree(work: float, effort: float) -> float:
    """The gain that raising V's degree must bring, for this work, if it is to be raised again.

    The next degree costs several times as much, and gains about a quarter as much.
    """
    return min(max(0.15 * work, 0.03), 0.35) / effort


def is_wasted(gain: float, work: float, effort: float) -> bool:
    """Whether a template cost so much, for so little, that no richer one is tried."""
    return work > COSTLY_TEMPLATE * effort and gain < 0.04 / effort


def default_time_limit(problem: Problem, effort: float) -> float:
    return max(effort, 1) * (SMALL_TIME_LIMIT if _is_small(problem) else LARGE_TIME_LIMIT)


# Global searches: a method's share when another is still to come, and the share of what is left
# that goes into the loop's proof, unless the user insists on one.
FIRST_METHOD_SHARE, GLOBAL_LOOP_SHARE = 0.6, 0.15
# A global search tries many programs, so it skips one that would take more than this share.
PROGRAM_SHARE = 1 / 8

# A regional loop's proof gets this share of the work that its set took, but at least this much.
LOOP_SHARE, LEAST_LOOP = 1 / 3, 6.0
# For each state, the price of sampling a set and tuning its gains.
PER_LOOP_TUNING = 0.1
# A quadratic design's prices for stating its inequalities and for sampling the plant.
PER_LMI_ENTRY, PER_SCENARIO_TERM = 1e-7, 1.5e-4
# The share of a quadratic design's work that goes into finding ellipsoids. The rest proves them.
ELLIPSOID_SHARE = 0.7

# The sampled method. It takes plants with this many states, and variables to cut into cells.
MOST_SAMPLED_STATES, MOST_CUT_VARIABLES = 20, 8
# With a set in hand, an ellipsoid is proved only if it is this many times as large, and cuts no
# more than this many variables.
WORTH_CELLS, AFFORDABLE_CUTS = 1.15, 4
# The most ellipsoids for which a proof is tried.
MOST_ELLIPSOIDS = 3
# A proof by cells is given up when checking it would take this long.
LONGEST_CHECK = 14.0
# How far a round tries to grow a set, and the most rounds that do so.
ELLIPSOID_GROWTH, ELLIPSOID_ROUNDS = 0.6, 80
SATURATED_GROWTH, SATURATED_ROUNDS = 1.5, 12
# The rounds that follow, as shares of that growth.
LAST_GROWTHS = (*(0.75**k for k in range(1, 13)), 0, 0, 0, 0)
# A rich V is sought if a saturated linear feedback holds this multiple of
# the proved volume: with no uncertainty, and with some.
WORTH_SATURATING = (1.08, 2.0)
# In each attempt at one, the rounds that follow that feedback.
GUIDED_ROUNDS = (3, 7)
MOST_REPAIRS, MOST_CELL_PROOFS = 12, 4


def has_levelled(volumes: Sequence[float]) -> bool:
    """Whether the last rounds, whose volumes are noisy, have stopped paying."""
    last, before = sum(volumes[-8:]), sum(volumes[-16:-8])
    return len(volumes) >= 16 and abs(last - before) < 0.01 * last
