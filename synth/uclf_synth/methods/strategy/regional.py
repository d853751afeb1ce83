"""The regional designs of a problem, ending if possible with one whose loop is proved."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from uclf_checker.algebra.expression import ZERO, nodes
from uclf_checker.design import Design, Lyapunov
from uclf_checker.theorems.loop import loop_obstacle, moving_parameters
from uclf_synth import budget
from uclf_synth.methods.global_.loop import NotProved
from uclf_synth.methods.loop.closing import Closed, LoopClosing, set_volume
from uclf_synth.methods.loop.ultimate import rows_of
from uclf_synth.methods.quadratic.designs import quadratic_designs
from uclf_synth.methods.strategy.sets import certified_sets
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfWork, Solver

# By default, a proved loop may cost the plant's set this share of its volume.
AFFORDABLE = 0.03
# A design that is made for the loop must keep this share of the volume.
REDESIGN_VOLUME = 0.25


def regional_designs(
    framer: Framer, settings: Settings, solver: Solver, say: Callable[[str], None]
) -> Iterator[Design]:
    """Proved designs, of which the last is the one to keep."""
    return _LoopSearch(framer, settings, solver, say).designs()


@dataclass
class _LoopSearch:
    framer: Framer
    settings: Settings
    solver: Solver
    say: Callable[[str], None]
    found: list[Design] = field(default_factory=list)
    best: Closed | None = None
    reason: str = "the search ended before it came to the loop"

    def designs(self) -> Iterator[Design]:
        solver = self.solver
        before, disturbed = solver.remaining, self._is_disturbed()
        if (disturbed or self._is_specified()) and self._may_redesign:
            self.say(
                "designing a quadratic V for the "
                + ("disturbances" if disturbed else "specification")
            )
            yield from self._designed(solver.at_most(solver.effort * budget.LMI_WORK))
        if not (disturbed or (self.best and self.best.meets_starts)):
            yield from self._collected(self.settings.closed_loop)
            if not self.found and self.settings.closed_loop:
                yield from self._collected(False)
            if not self.found and self._may_redesign and not self._is_specified():
                yield from self._designed(solver.at_most(budget.LEAST_LOOP))
            elif self.found and self._has_loop:
                self.say("proving the adaptive loop")
                work = max(budget.LOOP_SHARE * (before - solver.remaining), budget.LEAST_LOOP)
                self._improve(solver if self.settings.closed_loop else solver.at_most(work))
        if self.best:
            yield self.best.design
        elif self.found and not self.settings.closed_loop:
            yield self._unproved(self.found[-1])

    @property
    def _has_loop(self) -> bool:
        plant = self.framer.chart.plant
        return bool(plant.inputs or plant.starts or self.settings.closed_loop)

    @property
    def _may_redesign(self) -> bool:
        return not self.settings.V and self.settings.method != "backstepping"

    def _is_specified(self) -> bool:
        wanted = self.framer.problem.specification
        asked = (wanted.starts, wanted.state_cost, wanted.input_cost, wanted.settling_time)
        return bool(self.framer.chart.v and any(asked))

    def _is_disturbed(self) -> bool:
        """Whether the state may move at the rest point, so that it needs an ultimate set."""
        chart = self.framer.chart
        still = {f"@{x}": ZERO for x in chart.e + chart.v}
        rough = (F for F in chart.rates if chart.d or F.holds("sign"))
        rates = [F.substitute(still) - chart.at_rest(F) for F in rough]
        jumps = {node: ZERO + 1 for node in nodes(*rates) if node.op == "sign"}
        return not all(chart.is_zero(rate.replace(jumps), chart.surroundings) for rate in rates)

    def _designed(self, solver: Solver) -> Iterator[Design]:
        """The program ranks the designs, but only the tuned loop shows whether one serves."""
        settling = self.framer.problem.specification.settling_time
        with suppress(OutOfWork):
            for design in quadratic_designs(self.framer, self.settings, solver, self.framer.region):
                if not (self.found or self.settings.closed_loop):
                    yield self._unproved(design)
                self.found.insert(0, design)
                if self._has_loop:
                    self._keep(self._closed(design, solver))
                if not self._has_loop or (self.best and self.best.serves(settling)):
                    return

    def _collected(self, adapting: bool) -> Iterator[Design]:
        try:
            share = self.solver.sharing(1 / (1 + budget.LOOP_SHARE))
            for design in certified_sets(self.framer, self.settings, share, self.say, adapting):
                self.found.append(design)
                if design.loop or not self.settings.closed_loop:
                    yield design if design.loop else self._unproved(design)
        except NotProved as reason:
            self.reason = str(reason)
        except OutOfWork:
            if not self.found:
                raise

    def _improve(self, solver: Solver) -> None:
        """The largest set's loop, that of the largest that no estimate moves, or a new design's."""
        largest, insist = self.found[-1], self.settings.closed_loop
        volume, still = set_volume(largest), [d for d in self.found if not _moves(d)]
        least = 0 if insist or largest.problem.starts else (1 - AFFORDABLE) * volume
        closed = None
        if still and still[-1] is not largest and set_volume(still[-1]) >= least:
            self._keep(closed := self._closed(still[-1], solver))
        if not closed or insist:
            self._keep(self._closed(largest, solver))
        chart = self.framer.chart
        fit = self.best and self.best.tuning.is_fit
        if fit or not self._may_redesign or self._is_specified() or loop_obstacle(chart):
            return
        # A loop that no set gives for nothing, or that is unfit for use, is worth a smaller set.
        if self.best or chart.moving_rest & set(chart.p):
            least = min(least, REDESIGN_VOLUME * volume)
        self.say("designing a quadratic V for the adaptive loop")
        assert largest.frame.region is not None
        with suppress(OutOfWork):
            for design in quadratic_designs(
                self.framer, self.settings, solver, largest.frame.region
            ):
                if (size := set_volume(design)) < least:
                    continue
                if size < (1 - AFFORDABLE) * volume:
                    flaw = "a sluggish or ringing loop" if self.best else "no proof of its loop"
                    note = f"The search also found {volume / size:.2g} times this set, with {flaw}."
                    design = replace(design, notes=(note,))
                if closed := self._closed(design, solver):
                    self._keep(closed)
                    return

    def _closed(self, design: Design, solver: Solver) -> Closed | None:
        try:
            return LoopClosing(design, self.framer.problem, solver).closed()
        except NotProved as reason:
            self.reason = str(reason)
        except (OutOfWork, TooLarge):
            self.reason = "its proof needs more work than it gets without --closed-loop"
        except np.linalg.LinAlgError:
            self.reason = "floating-point arithmetic broke down in the search for its gains"
        return None

    def _keep(self, closed: Closed | None) -> None:
        if closed and (not self.best or closed.merit > self.best.merit):
            self.best = closed

    def _unproved(self, design: Design) -> Design:
        note = f"The adaptive loop is not proved: {self.reason}."
        return replace(design, notes=(*design.notes, note)) if self._has_loop else design


def _moves(design: Design) -> bool:
    assert isinstance(design.function, Lyapunov)
    return bool(moving_parameters(rows_of(design), design.function.V))
