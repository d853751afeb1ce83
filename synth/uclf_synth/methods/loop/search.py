"""The regional designs of a problem, ending if possible with one whose loop is proved."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from uclf_checker.design import Design, Lyapunov
from uclf_checker.theorems.loop import moving_parameters
from uclf_synth import budget
from uclf_synth.methods.given.function import GivenFunction
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.global_.loop import NotProved
from uclf_synth.methods.loop.closing import Closed, LoopClosing, set_volume
from uclf_synth.methods.loop.growth import loop_roa
from uclf_synth.methods.loop.ultimate import rows_of
from uclf_synth.methods.regional.search import RegionalSearch
from uclf_synth.methods.sampled.search import sampled_designs
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import OutOfTime, Solver

# By default, a proved loop may cost the plant's set this share of its volume.
AFFORDABLE = 0.03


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
        plant, before = self.framer.chart.plant, self.solver.remaining
        if not (plant.inputs or plant.starts or self.settings.closed_loop):
            yield from self._sets(self.solver, False)
            return
        yield from self._collected(self.settings.closed_loop)
        if not self.found and self.settings.closed_loop:
            yield from self._collected(False)
        if self.found:
            self.say("proving the adaptive loop")
            spent = before - self.solver.remaining
            self._close_best(self.solver.at_most(max(budget.LOOP_SHARE * spent, budget.LEAST_LOOP)))
        if self.best:
            yield self.best.design
        elif self.found and not self.settings.closed_loop:
            yield self._unproved(self.found[-1])

    def _collected(self, adapting: bool) -> Iterator[Design]:
        try:
            for design in self._sets(self.solver.sharing(1 / (1 + budget.LOOP_SHARE)), adapting):
                self.found.append(design)
                if design.loop or not self.settings.closed_loop:
                    yield design if design.loop else self._unproved(design)
        except NotProved as reason:
            self.reason = str(reason)
        except OutOfTime:
            if not self.found:
                raise

    def _sets(self, solver: Solver, adapting: bool) -> Iterator[Design]:
        """Ever larger sets: of starts if `adapting`, or else of the plant."""
        framer, settings = self.framer, self.settings
        requirements = partial(Requirements.of, settings)
        adapt = loop_roa if adapting else lambda roa, _: roa
        if settings.V:
            self.say("searching for the highest level of your V")
            given = GivenFunction(framer.problem, settings.V)
            return given.regional(framer, framer.region, requirements, solver, adapt)
        search = RegionalSearch(framer, requirements, solver, self.say, adapt)
        if settings.method == "auto" and not adapting:
            return self._by_either_method(solver)
        method = search.backstepped if settings.method == "backstepping" else search.designs
        return method(framer.region)

    def _by_either_method(self, solver: Solver) -> Iterator[Design]:
        """Sums of squares and then samples, or with many states the other way round."""
        framer, best = self.framer, None
        requirements = partial(Requirements.of, self.settings)
        sampled = partial(sampled_designs, framer, requirements, solver, self.say)
        if sampled_first := len(framer.chart.e) >= budget.MANY_STATES:
            for best in sampled():
                yield best
            if best:
                return
        share = solver if sampled_first else solver.sharing(1 - budget.SAMPLED_SHARE)
        search = RegionalSearch(framer, requirements, share, self.say, lambda roa, _: roa)
        with suppress(*() if sampled_first else (OutOfTime,)):
            for best in search.designs(framer.region):
                yield best
        if not sampled_first:
            for best in sampled(set_volume(best) if best else 0.0):  # noqa: B020
                yield best
        if best is None:
            solver.keep_time()

    def _close_best(self, solver: Solver) -> None:
        """The largest set, and the largest that no estimate moves if it is nearly as large."""
        largest, still = self.found[-1], [d for d in self.found if not _moves(d)]
        if still and still[-1] is not largest:
            least = 0 if self.settings.closed_loop else (1 - AFFORDABLE) * set_volume(largest)
            if set_volume(still[-1]) >= least:
                self._close(still[-1], solver)
        if not self.best or self.settings.closed_loop:
            self._close(largest, solver)

    def _close(self, design: Design, solver: Solver) -> None:
        try:
            closed = solver.attempt(LoopClosing(design, self.framer.problem, solver).closed)
        except NotProved as reason:
            self.reason = str(reason)
            return
        if closed is None:
            self.reason = "its proof needs more work than was allowed; try --closed-loop"
        elif not self.best or closed.merit > self.best.merit:
            self.best = closed

    def _unproved(self, design: Design) -> Design:
        note = f"The adaptive loop is not proved: {self.reason}."
        return replace(design, notes=(*design.notes, note))


def _moves(design: Design) -> bool:
    assert isinstance(design.function, Lyapunov)
    return bool(moving_parameters(rows_of(design), design.function.V))
