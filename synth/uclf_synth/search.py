"""The search as a whole: refute the plant, or run the schedule and check its best design."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from uclf_checker.algebra.interval import Undefined
from uclf_checker.design import Cells
from uclf_checker.errors import InputError, Rejected
from uclf_checker.theorems.loop import loop_obstacle
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.reading.certificate_file import design_to_json
from uclf_model.reading.rewrites import tied_states
from uclf_model.refutation import Refutation
from uclf_synth.advice.disturbances import smaller_disturbances
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.advice.narrowing import mend
from uclf_synth.advice.suggestions import Ending, inconclusive, own_function_failure
from uclf_synth.budget import CHECKING_GRACE, OBSERVER_SHARE, Budget, default_time_limit, total_work
from uclf_synth.clock import Deadline, TimeLimitReached
from uclf_synth.methods.global_.large_arm import is_large_arm, large_arm_design
from uclf_synth.methods.global_.slotine_li import passivity_design
from uclf_synth.prepare.refusals import Unproved
from uclf_synth.prepare.size import refuse_oversize
from uclf_synth.refute.sensors import blind_spot
from uclf_synth.refute.witness import obstruction
from uclf_synth.schedule.case import Case
from uclf_synth.schedule.rounds import Schedule
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import OutOfWork, Solver, SolverUnavailable

Say = Callable[[str], None]
Result = Certificate | Refutation | Inconclusive


def search(
    problem: Problem, settings: Settings | None = None, progress: Say = lambda _: None
) -> Result:
    """At the time limit, or on Ctrl-C, the answer is the best certificate so far."""
    settings = settings or Settings()
    limit = settings.time_limit or default_time_limit(problem, settings.effort)
    work = Budget(total_work(problem, settings.effort, settings.time_limit))
    solver = Solver(settings.solver, work, Deadline.after(limit), settings.effort)
    # A sum that is split among threads is rounded differently, and would change the certificate.
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        return _Search(
            Schedule(Case(problem, settings), solver, progress), limit, settings.closed_loop
        ).answer()


def mechanism_certificate(problem: Problem, settings: Settings) -> Certificate | None:
    """Slotine and Li's law, if the plant suits it and the user has asked for no other V."""
    asked = (settings.V, settings.degree, settings.parameter_degree, settings.decay)
    open_choice = settings.method == "auto" and all(value is None for value in asked)
    statement, why = problem.statement, "it takes no method, V, degree or decay"
    if open_choice and is_large_arm(statement):
        try:
            arm, proved = large_arm_design(problem)
            return Certificate(design_to_json(arm), proved)
        except Rejected as cause:
            why = str(cause)
    if statement.is_vast:
        why = why if is_large_arm(statement) else "the plant is not fully actuated"
        raise InputError(
            "these equations are too large to multiply out, so only Slotine and Li's law for an "
            f"arm can be proved for them, and it does not apply: {why}. Change that, or fix some "
            "joints in the model."
        )
    if open_choice and (settings.global_only or not problem.region):
        with suppress(Rejected, Undefined):
            if design := passivity_design(problem):
                return Certificate(design_to_json(design), problem)
    return None


@dataclass
class _Search:
    """`result` is the best checked answer so far. `limit` is the time limit, in seconds."""

    schedule: Schedule
    limit: float
    closed_loop: bool
    result: Result | None = None
    # How many of the schedule's designs there were at the last check.
    seen: int = 0
    # Advice on the plant itself, in case the search finds nothing.
    hints: tuple[str, ...] = ()

    def answer(self) -> Result:
        schedule, solver = self.schedule, self.schedule.solver
        solver.meanwhile = self._check_if_late
        ending = self._ending(solver.deadline, self._propose)
        grace = Deadline(solver.deadline.moment + CHECKING_GRACE)
        ending = self._ending(grace, self._conclude) or ending
        cause = ending.value.format(limit=self.limit) if ending else ""
        if isinstance(self.result, Certificate) and (notes := self._notes(ending, cause)):
            return self.result.with_notes(*notes)
        if not self.result and (refusal := schedule.refusal()):
            raise InputError(refusal)
        return self.result or inconclusive(schedule, ending, cause, self.hints)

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
        except Unproved as doubt:
            reason = "a bound that every proof needs was not proved, though no sample shows a fault"
            text = str(doubt)
            advice = (text[0].upper() + text[1:],)
            self.result = self.result or Inconclusive(self.schedule.case.problem, reason, advice)
        except SolverUnavailable as cause:
            if not self.schedule.ranking.proposals:
                raise InputError(f"{cause} Fix that, or choose another --solver.") from None
        return None

    def _propose(self) -> None:
        schedule, case, say = self.schedule, self.schedule.case, self.schedule.say
        problem, settings = case.problem, case.settings
        say("finding the equilibrium")
        if certificate := mechanism_certificate(problem, settings):
            self.result = certificate
            return
        refuse_oversize(problem)
        if not problem.reference:
            rest = case.framer.rest
            say("looking for a reason that no controller can exist")
            if evidence := obstruction(problem, rest):
                self.result = bare = Refutation(problem, *evidence)
                self.result = Refutation(problem, *evidence, (mend(bare, schedule),))
                return
            self.hints = tuple(filter(None, [blind_spot(problem, rest)]))
        if tie := tied_states(problem.statement):
            self.result = Inconclusive(problem, "the states are not free of one another", (tie,))
            return
        if case.may_observe:
            from uclf_synth.observer.design import observer_design

            schedule.observer = observer_design(
                case.framer, schedule.solver.sharing(OBSERVER_SHARE), say
            )
        why = schedule.observer.failure if schedule.observer else None
        if self.closed_loop and (
            why := why if case.may_observe else loop_obstacle(case.framer.chart)
        ):
            advice = ("Leave out --closed-loop, to certify the plant alone.",)
            reason = (
                f"the {'observer' if case.may_observe else 'adaptive'} loop cannot be proved: {why}"
            )
            self.result = Inconclusive(problem, reason, advice)
            return
        with closing(schedule.proposals()) as proposals:
            for proposal in proposals:
                # A proof by cells takes seconds to check, so it waits until it is known to be best.
                slow = any(isinstance(proof, Cells) for proof in proposal.design.proofs.values())
                if not (self.result or slow):
                    self._check()
                self._check_if_late()
        if not (schedule.ranking.proposals or schedule.refusal()):
            self.result = smaller_disturbances(schedule)

    def _check_if_late(self) -> None:
        """Near the time limit, the best design must be checked already, in case no time is left."""
        late = self.schedule.solver.deadline.seconds_left < self.limit / 2
        if late and self.seen < len(self.schedule.ranking.proposals):
            self._check()

    def _check(self) -> None:
        self.seen = len(self.schedule.ranking.proposals)
        if certificate := self.schedule.certificate():
            first, self.result = not self.result, certificate
            if first:
                self.schedule.say("a first certificate is proved and checked")

    def _conclude(self) -> None:
        self._check()
        if not self.result and self.schedule.ends and not self.schedule.refusal():
            self.result = own_function_failure(self.schedule.case)

    def _notes(self, ending: Ending | None, cause: str) -> list[str]:
        notes = list(self.schedule.solver.unavailable.values())
        notes += [
            f"The checker rejected another design of the search: {reason}"
            for reason in dict.fromkeys(self.schedule.rejections)
        ]
        if ending in (Ending.CLOCK, Ending.INTERRUPT):
            notes.append(
                f"This is the best certificate that had been found when {cause}. "
                "Another run may give a different one."
            )
        return notes
