"""The search as a whole: refute, or certify globally, or certify the largest set that it can."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from uclf_checker.design import Design
from uclf_checker.errors import InputError
from uclf_checker.theorems.loop import loop_obstacle
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.refutation import Refutation
from uclf_synth.advice.disturbances import smaller_disturbances
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.advice.narrowing import mend
from uclf_synth.advice.suggestions import Ending, inconclusive, own_function_failure
from uclf_synth.budget import CHECKING_GRACE, Budget, default_time_limit, total_work
from uclf_synth.clock import Deadline, TimeLimitReached
from uclf_synth.methods.strategy.order import Strategy, first_framer, mechanism_certificate
from uclf_synth.prepare.size import refuse_oversize, too_large
from uclf_synth.refute.witness import obstruction
from uclf_synth.settings import Settings
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfWork, Solver, SolverUnavailable

Say = Callable[[str], None]


def search(
    problem: Problem, settings: Settings | None = None, progress: Say = lambda _: None
) -> Certificate | Refutation | Inconclusive:
    """At the time limit, or on Ctrl-C, the answer is the best certificate so far."""
    settings = settings or Settings()
    limit = settings.time_limit or default_time_limit(problem, settings.effort)
    work = Budget(total_work(problem, settings.effort, settings.time_limit))
    solver = Solver(settings.solver, work, Deadline.after(limit), settings.effort)
    # A sum that is split among threads is rounded differently, and would change the certificate.
    with threadpool_limits(1, "blas"):
        return _Search(problem, settings, solver, limit, progress).answer()


@dataclass
class _Search:
    """Holds what has been found, so that a stop at any moment loses none of it."""

    problem: Problem
    settings: Settings
    solver: Solver
    limit: float
    progress: Say
    strategy: Strategy | None = None
    unchecked: list[Design] = field(default_factory=list)
    result: Certificate | Refutation | Inconclusive | None = None

    def answer(self) -> Certificate | Refutation | Inconclusive:
        self.solver.meanwhile = self._check_if_late
        ending = self._ending(self.solver.deadline, self._propose)
        grace = Deadline(self.solver.deadline.moment + CHECKING_GRACE)
        ending = self._ending(grace, self._conclude) or ending
        if isinstance(self.result, Certificate) and (notes := self._notes(ending)):
            return self.result.with_notes(*notes)
        return self.result or inconclusive(
            self.problem, self.settings, self.solver, ending, self._cause(ending), self._rejections
        )

    def _ending(self, deadline: Deadline, work: Callable[[], None]) -> Ending | None:
        """Do the work, and say what stopped it, if anything did."""
        try:
            deadline.run(work)
        except TimeLimitReached:
            return Ending.CLOCK
        except OutOfWork:
            return Ending.BUDGET
        except KeyboardInterrupt:
            return Ending.INTERRUPT
        except (ArithmeticError, np.linalg.LinAlgError):
            return Ending.ARITHMETIC
        except TooLarge as size:
            if not (self.unchecked or self.result):
                raise too_large(self.problem, str(size)) from None
        except SolverUnavailable as cause:
            if not (self.unchecked or self.result):
                raise InputError(f"{cause} Fix that, or choose another --solver.") from None
        return None

    def _propose(self) -> None:
        problem, solver = self.problem, self.solver
        self.progress("finding the equilibrium")
        if certificate := mechanism_certificate(problem, self.settings):
            self.result = certificate
            return
        refuse_oversize(problem)
        framer = first_framer(problem, self.settings, solver.charge)
        self.strategy = strategy = Strategy(framer, self.settings, solver, self._say)
        self.progress("looking for a reason that no controller can exist")
        if not problem.reference and (evidence := obstruction(problem, framer.rest)):
            self.result = bare = Refutation(problem, *evidence)
            self.result = Refutation(problem, *evidence, (mend(bare, strategy),))
            return
        if self.settings.closed_loop and (why := loop_obstacle(framer.chart)):
            advice = ("Leave out --closed-loop, to certify the plant alone.",)
            self.result = Inconclusive(
                problem, f"the adaptive loop cannot be proved: {why}", advice
            )
            return
        for design in strategy.designs():
            self.unchecked.append(design)
            self._check_if_late()
        if not (self.unchecked or self.result or self._rejections):
            self.result = smaller_disturbances(strategy)

    def _say(self, stage: str) -> None:
        self._check_if_late()
        self.progress(stage)

    def _check_if_late(self) -> None:
        """Near the time limit, something checked must be in hand."""
        if self.solver.deadline.seconds_left < self.limit / 2:
            self._check()

    def _check(self) -> None:
        """Keep the latest design that the checker accepts."""
        if self.strategy and self.unchecked:
            self.progress("checking the proof exactly")
            known = len(self._rejections)
            self.result = self.strategy.first_accepted(reversed(self.unchecked)) or self.result
            self.unchecked.clear()
            for reason in self._rejections[known:]:
                self.progress(f"the checker rejected a design: {reason}")

    def _conclude(self) -> None:
        self._check()
        if self.strategy and not self.result:
            self.result = own_function_failure(self.strategy)

    @property
    def _rejections(self) -> list[str]:
        return getattr(self.strategy, "rejections", [])

    def _cause(self, ending: Ending | None) -> str:
        return ending.value.format(limit=self.limit) if ending else ""

    def _notes(self, ending: Ending | None) -> list[str]:
        notes = list(self.solver.unavailable.values())
        notes += [
            f"The checker rejected another design of the search: {reason}"
            for reason in dict.fromkeys(self._rejections)
        ]
        if ending in (Ending.CLOCK, Ending.INTERRUPT):
            notes.append(
                f"This is the best certificate that had been found when {self._cause(ending)}. "
                "Another run may give a different one."
            )
        return notes
