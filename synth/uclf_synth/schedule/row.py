"""A row of the schedule, and how its method is run so that a failure stays within it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum

from uclf_checker.design import Design
from uclf_checker.errors import InputError
from uclf_synth.methods.global_.loop import NotProved
from uclf_synth.methods.promise import Promise
from uclf_synth.prepare.framing import Framer
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.prepare.refusals import Unproved
from uclf_synth.schedule.case import Case
from uclf_synth.schedule.ranking import Kind, Ranking
from uclf_synth.settings import Settings
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.cones import Status
from uclf_synth.sos.solver import OutOfWork, Solver, SolverUnavailable

Say = Callable[[str], None]
Method = Callable[[Framer, Settings, Solver, Say], Iterable[Design | Promise]]


@dataclass(frozen=True)
class Row:
    """`method` runs in its `round` if it `applies`, and only `until` the ranking satisfies that.

    It may do this `share` of the work that is left when the round begins, and at `most` this many
    nominal seconds times the effort. `kind` says what its designs are. With `at_rest`, it is given
    a framer about the rest point, though the problem has a reference. Another process may run the
    method, so it must be a function at the top of a module, or a `partial` of one.
    """

    round: int
    name: str
    method: Method
    applies: Callable[[Case], object]
    share: float
    kind: Kind = Kind.GROWING
    most: float = math.inf
    until: Callable[[Ranking], bool] = lambda _: False
    at_rest: bool = False


class Outcome(Enum):
    """How a row ended, in the words of an inconclusive answer."""

    FINISHED = "none exists within the degrees and boxes that it tried"
    OUT_OF_WORK = "it gave up, as its share of the work was spent"
    TOO_LARGE = "it gave up, as a program would not fit in memory"
    BROKE_DOWN = "it broke down in floating-point arithmetic"
    UNBOUNDED = "it gave up, as a bound that it needs was not proved"
    REFUSED = "it found an error in the problem"
    NO_SOLVER = "it has no solver"


@dataclass(frozen=True)
class End:
    outcome: Outcome
    detail: str = ""

    def __str__(self) -> str:
        return self.outcome.value + (f" ({self.detail})" if self.detail else "")


@dataclass(frozen=True)
class Report:
    """What a method has just handed over, with its solver's record up to that moment."""

    item: Design | Promise | End
    spent: float
    statuses: Counter[Status]
    unavailable: dict[str, str]


def reports(
    method: Method, framer: Framer, settings: Settings, solver: Solver, say: Say
) -> Iterator[Report]:
    """Run the method on a solver of its own. The last report says how it ended."""

    def report(item: Design | Promise | End) -> Report:
        spent = solver.budget.meter.spent
        return Report(item, spent, Counter(solver.statuses), dict(solver.unavailable))

    try:
        yield from map(report, method(framer, settings, solver, say))
        end = End(Outcome.FINISHED if solver.remaining > 0 else Outcome.OUT_OF_WORK)
    except OutOfWork:
        end = End(Outcome.OUT_OF_WORK)
    except (TooLarge, MemoryError) as size:
        end = End(Outcome.TOO_LARGE, str(size))
    except NotProved as reason:
        end = End(Outcome.FINISHED, str(reason))
    except Unbounded:
        end = End(Outcome.FINISHED, "a term of the equations has no polynomial bound")
    except Unproved as doubt:
        end = End(Outcome.UNBOUNDED, str(doubt))
    except SolverUnavailable as cause:
        end = End(Outcome.NO_SOLVER, str(cause))
    except InputError as error:
        end = End(Outcome.REFUSED, str(error))
    except (ArithmeticError, ValueError) as error:
        # LinAlgError is a ValueError, as is what scipy raises for a matrix that is not finite.
        end = End(Outcome.BROKE_DOWN, str(error))
    yield report(end)
