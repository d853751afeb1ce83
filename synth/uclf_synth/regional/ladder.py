"""The regional search: settle on a box, then grow the set through ever richer forms."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from uclf_model.checker.system import Rows
from uclf_model.design import Design, Lyapunov
from uclf_model.symbols import internal
from uclf_synth.everywhere.backstepping import backstep
from uclf_synth.everywhere.direct import Wishes, direct
from uclf_synth.prepare.framing import Framer, Region
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.regional.goal import Candidate, Form, Goal
from uclf_synth.regional.growth import grown
from uclf_synth.regional.whole_box import on_whole_box
from uclf_synth.regional.outline import Outline
from uclf_synth.regional.proving import proved
from uclf_synth.regional.seeds import best_seed
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import Solver

MAX_BOXES = 7
# The ladder ends once a higher degree adds less than this share to the volume.
WORTHWHILE = 0.004


@dataclass(frozen=True)
class Progress:
    goal: Goal
    candidate: Candidate
    volume: float


@dataclass
class Ladder:
    """`adapt` turns a goal into the one to pursue, such as one for the adaptive loop."""

    framer: Framer
    wishes: Callable[[Rows], Wishes]
    solver: Solver
    say: Callable[[str], None]
    adapt: Callable[[Goal, Candidate], Goal] = lambda goal, _: goal
    best: Progress | None = None

    def designs(self, region: Region) -> Iterator[Design]:
        """Proved designs, each with a larger set than the one before."""
        for _ in range(MAX_BOXES):
            before = self.best
            with suppress(Unbounded):
                rows = self.framer.rows(region, 5 if len(region) < 3 else 3)
                if seed := best_seed(rows, self.wishes(rows), self.solver):
                    yield from self._start(self.adapt(*seed), seed[1])
                elif not self.best and (design := self._marginal(rows)):
                    yield design
                    return
            if self.best and self.best is before:
                break
            if (narrower := self._narrower(region)) == region:
                break
            region = narrower
        if self.best:
            yield from self._climb()

    def backstepped(self, region: Region) -> Iterator[Design]:
        """A V from backstepping alone, at the highest level that fits the region and the limits."""
        for _ in range(MAX_BOXES):
            with suppress(Unbounded):
                rows = self.framer.rows(region)
                goal, wishes = Goal(rows, fmpq(0), fmpq(0)), self.wishes(rows)
                if design := on_whole_box(goal, wishes, self.solver, self.adapt, [backstep]):
                    yield replace(design, method="backstepping")
                    return
            region = self._narrower(region)

    def _marginal(self, rows: Rows) -> Design | None:
        """With no exponential design to start from, prove a decrease on the whole box instead."""
        self.say("no linear design is exponentially stable; trying the whole box")
        goal = Goal(rows, fmpq(0), fmpq(0))
        return on_whole_box(goal, self.wishes(rows), self.solver, self.adapt, [backstep, direct])

    def _start(self, goal: Goal, seed: Candidate) -> Iterator[Design]:
        self.say("proving a first, quadratic V")
        form = next(goal.forms(self.wishes(goal.rows)))
        if design := self._improved(goal, seed):
            yield design
            seed = self.best.candidate if self.best else seed
        yield from self._grow(goal, form, seed, self.solver.remaining / 4)

    def _climb(self) -> Iterator[Design]:
        assert self.best is not None
        wishes, goal = self.wishes(self.best.goal.rows), self.best.goal
        forms, previous = list(goal.forms(wishes))[1:], 2
        for i, form in enumerate(forms):
            before, last = self.best.volume, i == len(forms) - 1
            share = 0.9 if last or form.degree > 2 else 0.4
            try:
                yield from self._grow(goal, form, self.best.candidate, share * self.solver.remaining)
            except TooLarge:
                return
            settled = self.best.volume < (1 + WORTHWHILE) * before
            if settled and form.degree > previous > 2 and not wishes.degree:
                return
            previous = form.degree

    def _grow(self, goal: Goal, form: Form, start: Candidate, seconds: float) -> Iterator[Design]:
        varying = " that depends on the parameters" if any(form.degrees.values()) else ""
        self.say(f"growing the set with a V of degree {form.degree}{varying}")
        for candidate in grown(goal, form, start, self.solver, seconds):
            if design := self._improved(goal, candidate):
                yield design

    def _improved(self, goal: Goal, candidate: Candidate) -> Design | None:
        design = proved(goal, candidate, self.solver, self.best.volume if self.best else 0.0)
        if design is not None:
            assert isinstance(design.function, Lyapunov) and design.level is not None
            useful = float(design.level) - 1 + goal.useful_level
            V = candidate.V * fmpq(round(2**10 / float(design.level)), 2**10)
            volume = Outline(goal, candidate.V, useful).volume
            self.best = Progress(goal, replace(candidate, V=V), volume)
            self.say(f"certified a volume of {volume:.4g}")
        return design

    def _narrower(self, region: Region) -> Region:
        """A box that fits the set more closely, which tightens the bounds on remainders."""
        widths = np.array([float(high - low) / 2 for low, high in region])
        if self.best is None:
            return self.framer.narrowed(region, list(widths / 3))
        chart, outline = self.best.goal.rows.chart, Outline(self.best.goal, self.best.candidate.V)
        functions = [term.function for row in chart.frame.rows.values() for term in row.terms]
        rough = [any(f.has(internal(e)) for f in functions) for e in chart.e]
        reaches = outline.extents * np.array(list(map(float, chart.frame.scale))) * np.where(rough, 1.8, 6)
        return self.framer.narrowed(region, list(np.where(reaches < 0.7 * widths, reaches, np.inf)))
