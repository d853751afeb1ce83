"""The regional search: settle on a box, then grow the set through ever richer forms."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import moved
from uclf_checker.design import Design, Lyapunov
from uclf_checker.frames.rows import Rows
from uclf_synth.methods.global_.backstepping import backstep
from uclf_synth.methods.global_.direct import Requirements, direct
from uclf_synth.methods.regional.forms import Form, first_form, upgrades
from uclf_synth.methods.regional.goal import Candidate, Goal
from uclf_synth.methods.regional.growth import grown
from uclf_synth.methods.regional.outline import Outline
from uclf_synth.methods.regional.proving import LEVELS, SEED_LEVELS, proved
from uclf_synth.methods.regional.seeds import best_seed
from uclf_synth.methods.regional.whole_box import on_whole_box
from uclf_synth.prepare.framing import Framer, Region
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.prepare.structure import approximated_states
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import Solver

MAX_BOXES = 7
# An upgrade is kept if it adds at least this share to the volume.
WORTHWHILE = 0.01


@dataclass(frozen=True)
class Progress:
    """The best proved candidate, the form that it grew in, and whether time cut that short."""

    goal: Goal
    candidate: Candidate
    volume: float
    form: Form | None = None
    hurried: bool = False


@dataclass
class Ladder:
    """`adapt` turns a goal into the one to pursue, such as one for the adaptive loop."""

    framer: Framer
    requirements: Callable[[Rows], Requirements]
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
                if seed := best_seed(rows, self.requirements(rows), self.solver):
                    yield from self._start(self.adapt(*seed), seed[1])
                elif not self.best and (design := self._marginal(rows)):
                    yield design
                    return
            if self.best and self.best is before:
                break
            if (narrower := self._narrower(region)) == region:
                break
            region = narrower
        # A richer form is slower, so it cannot pay while a cheap one is still growing.
        yield from self._resume()
        if self.best:
            yield from self._climb(self.best)
        yield from self._resume()

    def backstepped(self, region: Region) -> Iterator[Design]:
        """A V from backstepping alone, at the highest level that fits the region and the limits."""
        for _ in range(MAX_BOXES):
            with suppress(Unbounded):
                rows = self.framer.rows(region)
                goal, requirements = Goal(rows, fmpq(0), fmpq(0)), self.requirements(rows)
                if design := on_whole_box(goal, requirements, self.solver, self.adapt, [backstep]):
                    yield replace(design, method="backstepping")
                    return
            region = self._narrower(region)

    def _marginal(self, rows: Rows) -> Design | None:
        """With no exponential design to start from, prove a decrease on the whole box instead."""
        self.say("no linear design is exponentially stable; trying the whole box")
        goal = Goal(rows, fmpq(0), fmpq(0))
        return on_whole_box(
            goal, self.requirements(rows), self.solver, self.adapt, [backstep, direct]
        )

    def _start(self, goal: Goal, seed: Candidate) -> Iterator[Design]:
        self.say("proving a first, quadratic V")
        ring = goal.rows.ring
        seed = Candidate(moved(seed.V, ring), tuple(moved(k, ring) for k in seed.feedback))
        if design := self._improved(goal, seed, SEED_LEVELS):
            yield design
            seed = self.best.candidate if self.best else seed
        yield from self._grow(goal, first_form(goal, seed.V), seed, self.solver.remaining / 2)

    def _climb(self, base: Progress) -> Iterator[Design]:
        """Try each upgrade from the last one that paid, so that idle ones slow nothing down."""
        goal, requirements = base.goal, self.requirements(base.goal.rows)
        form = first_form(goal, base.candidate.V)
        tried: list[Form] = []
        for upgrade in upgrades(goal, requirements):
            if (richer := upgrade(form)) in (form, *tried):
                continue
            tried.append(richer)
            share = 0.8 if richer.degree > 2 else 0.4
            with suppress(TooLarge):
                yield from self._grow(goal, richer, base.candidate, share * self.solver.remaining)
            best = self.best or base
            if best.volume > (1 + WORTHWHILE) * base.volume and richer == best.form:
                form, base = richer, best

    def _resume(self) -> Iterator[Design]:
        """Go on in the best set's own form, for as long as it was time that stopped its growth."""
        while (base := self.best) and base.hurried and base.form:
            yield from self._grow(base.goal, base.form, base.candidate, 0.9 * self.solver.remaining)
            if self.best.volume <= (1 + WORTHWHILE) * base.volume:
                self.best = replace(self.best, hurried=False)

    def _grow(self, goal: Goal, form: Form, start: Candidate, seconds: float) -> Iterator[Design]:
        growth = grown(goal, form, start, self.solver, seconds, self.say)
        if growth and (design := self._improved(goal, growth.candidate, LEVELS)) and self.best:
            self.best = replace(self.best, form=form, hurried=growth.hurried)
            yield design

    def _improved(self, goal: Goal, candidate: Candidate, levels: Iterable[fmpq]) -> Design | None:
        worth = self.best.volume if self.best else 0.0
        design = proved(goal, candidate, levels, self.solver, worth)
        if design is not None:
            assert isinstance(design.function, Lyapunov) and design.level is not None
            useful = float(design.level) - 1 + goal.useful_level
            V = candidate.V * fmpq(round(2**10 / float(design.level)), 2**10)
            volume = Outline(goal, candidate.V, useful).volume
            self.best = Progress(goal, replace(candidate, V=V), volume)
            self.say(f"reached a volume of {volume:.4g}")
        return design

    def _narrower(self, region: Region) -> Region:
        """A box that fits the set more closely, which tightens the bounds on remainders."""
        widths = np.array([float(high - low) / 2 for low, high in region])
        if self.best is None:
            return self.framer.narrowed(region, list(widths / 3))
        chart, outline = self.best.goal.rows.chart, Outline(self.best.goal, self.best.candidate.V)
        rough = approximated_states(chart)
        scale = np.array(list(map(float, chart.frame.scale)))
        reaches = outline.extents * scale * np.where(rough, 1.8, 6)
        return self.framer.narrowed(region, list(np.where(reaches < 0.7 * widths, reaches, np.inf)))
