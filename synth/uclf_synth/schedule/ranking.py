"""The designs that the methods have proposed, their score, and the proofs of their loops."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

import numpy as np

from uclf_checker.design import Design, Lyapunov
from uclf_checker.theorems.loop import loop_obstacle, moving_parameters
from uclf_synth import budget
from uclf_synth.methods.global_.loop import NotProved
from uclf_synth.methods.loop.closing import Closed, LoopClosing, set_volume
from uclf_synth.methods.loop.ultimate import rows_of
from uclf_synth.schedule.case import Case
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfWork, Solver

# A design with a proved loop is preferred if it keeps this share of the largest volume.
NEARLY_LARGEST = 0.97
# This share is enough if the largest set's loop is sluggish or rings, or is not proved though the
# rest point moves with the estimates.
REDESIGN_VOLUME = 0.25


class Kind(Enum):
    """What a method's designs are."""

    # Each is better than the one before, and its loop is proved or a note says why not.
    COMPLETE = "complete"
    # Ever larger sets. The loop is tried for the largest only.
    GROWING = "growing"
    # Different sets. The loop is tried for each that is large enough.
    ALTERNATIVES = "alternatives"


@dataclass(eq=False)
class Proposal:
    """A design with its plant's claims proved. `closed` is the same with its loop proved too."""

    design: Design
    method: str
    kind: Kind
    closed: Closed | None = None
    # Why the loop is not proved, once that has been tried.
    failure: str = ""

    @cached_property
    def volume(self) -> float:
        """It is 0 for a set that defeats sampling, and for a complete design, which is never
        compared by its size."""
        with suppress(np.linalg.LinAlgError):
            return 0.0 if self.kind is Kind.COMPLETE else set_volume(self.design)
        return 0.0


def score(proposal: Proposal, least_volume: float) -> tuple[float, ...]:
    """Higher is better. A proved loop on a set of the least volume comes first, by whether it has
    the wanted starts and then by its merit. The others go by volume."""
    if proposal.closed and proposal.volume >= least_volume:
        return 1, *proposal.closed.merit
    return 0, proposal.volume


@dataclass
class Ranking:
    case: Case
    solver: Solver
    say: Callable[[str], None]
    proposals: list[Proposal] = field(default_factory=list)

    @property
    def volume(self) -> float:
        return max((proposal.volume for proposal in self.proposals), default=0.0)

    def best_first(self) -> list[Proposal]:
        """Of equal scores, the latest comes first. With --closed-loop, only proved loops count."""
        least, insist = self._least_volume, self.case.settings.closed_loop
        usable = [p for p in reversed(self.proposals) if p.closed or p.design.loop or not insist]
        if len(usable) < 2:
            return usable
        return sorted(usable, key=lambda proposal: score(proposal, least), reverse=True)

    def design_of(self, proposal: Proposal) -> Design:
        """The design as it stands, with a note on what its loop has cost or why it has none."""
        design = proposal.closed.design if proposal.closed else proposal.design
        note = ""
        if not (design.loop or proposal.kind is Kind.COMPLETE) and self.case.has_loop:
            reason = proposal.failure or "the search ended before it came to the loop"
            note = f"The adaptive loop is not proved: {reason}."
        elif (largest := self._largest) and 0 < proposal.volume < NEARLY_LARGEST * largest.volume:
            flaw = "a sluggish or ringing loop" if largest.closed else "no proof of its loop"
            if proposal.closed and proposal.kind is Kind.ALTERNATIVES and not self._is_asked:
                times = largest.volume / proposal.volume
                note = f"The search also found {times:.2g} times this set, with {flaw}."
        return replace(design, notes=(*design.notes, note)) if note else design

    def has_design(self) -> bool:
        return bool(self.best_first())

    def is_answer(self) -> bool:
        """Whether later rounds are needless. A specification also needs its starts proved."""
        self.close_loops()
        if not (ranked := self.best_first()):
            return False
        if ranked[0].kind is Kind.COMPLETE or not self.case.is_specified:
            return True
        return bool(ranked[0].closed and ranked[0].closed.meets_starts)

    def serves_specification(self) -> bool:
        if not self.case.has_loop:
            return self.has_design()
        closed, wanted = self._best_loop(), self.case.problem.specification
        return bool(closed and closed.serves(wanted.settling_time))

    def needs_no_redesign(self) -> bool:
        """Whether the loop is fit for use, has been redesigned, or can never be proved.

        Where a redesign would take longer than all the rest, any proved loop is enough.
        """
        closed = self._best_loop()
        if closed and (closed.tuning.is_fit or self.case.is_costly_to_fit):
            return True
        if any(p.closed for p in self.proposals if p.kind is Kind.ALTERNATIVES):
            return True
        return bool(self._largest and loop_obstacle(self.case.framer.chart))

    def close_loops(self) -> None:
        """Try the loop of each design that could then have the best score."""
        sets = [p for p in self.proposals if p.kind is not Kind.COMPLETE]
        if not (sets and self.case.has_loop):
            return
        if largest := self._largest:
            # A V that no estimate moves needs no new claim, so its loop is tried first.
            least = 0 if self._is_asked else NEARLY_LARGEST * largest.volume
            large = (p for p in sets if p.kind is Kind.GROWING and p.volume >= least)
            still = max(filter(_is_still, large), key=lambda p: p.volume, default=largest)
            if not self._close(still) or self.case.settings.closed_loop:
                self._close(largest)
        for proposal in sets:
            if proposal.kind is Kind.ALTERNATIVES and proposal.volume >= self._least_volume:
                self._close(proposal)

    def _best_loop(self) -> Closed | None:
        self.close_loops()
        return next((proposal.closed for proposal in self.best_first()), None)

    @property
    def _largest(self) -> Proposal | None:
        grown = (p for p in self.proposals if p.kind is Kind.GROWING)
        return max(grown, key=lambda proposal: proposal.volume, default=None)

    @property
    def _is_asked(self) -> bool:
        """Whether the user wants a proved loop at any cost in volume."""
        return self.case.settings.closed_loop or bool(self.case.problem.specification.starts)

    @property
    def _least_volume(self) -> float:
        """The smallest set that a proved loop is worth."""
        if not (largest := self._largest) or self._is_asked:
            return 0.0
        chart = self.case.framer.chart
        loops = [p.closed for p in self.proposals if p.closed and p.kind is Kind.GROWING]
        poor = not loops[-1].tuning.is_fit if loops else chart.moving_rest & set(chart.p)
        return (REDESIGN_VOLUME if poor else NEARLY_LARGEST) * largest.volume

    def _close(self, proposal: Proposal) -> bool:
        if proposal.closed or proposal.failure:
            return bool(proposal.closed)
        self.say("proving the adaptive loop")
        solver, case = self.solver, self.case
        meter, needed = solver.budget.meter, case.settings.closed_loop or case.is_specified
        work = solver.remaining if needed else budget.LOOP_SHARE * meter.spent
        # The loop gets this work even if the sets have left none.
        solver = replace(
            solver, budget=budget.Budget(meter.spent + max(work, budget.LEAST_LOOP), meter)
        )
        try:
            proposal.closed = LoopClosing(proposal.design, case.problem, solver).closed()
        except NotProved as reason:
            proposal.failure = str(reason)
        except OutOfWork:
            proposal.failure = "its proof needs more work than it was given"
        except TooLarge:
            proposal.failure = "its proof would not fit in memory"
        except (ArithmeticError, ValueError):
            proposal.failure = "floating-point arithmetic broke down in the search for its gains"
        return bool(proposal.closed)


def _is_still(proposal: Proposal) -> bool:
    """Whether V and the rest point are free of the estimates."""
    design = proposal.design
    assert isinstance(design.function, Lyapunov)
    return not moving_parameters(rows_of(design), design.function.V)
