"""The regional search: settle on a box, then grow the set through ever richer templates."""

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
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.proving import LEVELS, SEED_LEVELS, proved
from uclf_synth.methods.regional.seeds import best_seed
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.methods.regional.templates import Template, first_template, refinements
from uclf_synth.methods.regional.trust_region import grown
from uclf_synth.methods.regional.whole_box import on_whole_box
from uclf_synth.prepare.framing import Framer, Region
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.prepare.structure import approximated_states
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import Solver

MAX_BOXES = 7
# A refinement is kept if it adds at least this share to the volume.
WORTHWHILE = 0.01


@dataclass(frozen=True)
class Incumbent:
    """The best proved candidate, the template that it grew in, and whether time cut that short."""

    roa: RoaProblem
    candidate: Candidate
    volume: float
    template: Template | None = None
    truncated: bool = False


@dataclass
class RegionalSearch:
    """`adapt` turns a roa into the one to pursue, such as one for the adaptive loop."""

    framer: Framer
    requirements: Callable[[Rows], Requirements]
    solver: Solver
    say: Callable[[str], None]
    adapt: Callable[[RoaProblem, Candidate], RoaProblem] = lambda roa, _: roa
    best: Incumbent | None = None

    def designs(self, region: Region) -> Iterator[Design]:
        """Proved designs, each with a larger set than the one before."""
        self.solver = self.solver.at_most(self.solver.effort * (30 if len(region) < 3 else 80))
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
        # A richer template is slower, so it cannot pay while a cheap one is still growing.
        yield from self._resume()
        if self.best:
            yield from self._climb(self.best)
        yield from self._resume()

    def backstepped(self, region: Region) -> Iterator[Design]:
        """A V from backstepping alone, at the highest level that fits the region and the limits."""
        for _ in range(MAX_BOXES):
            with suppress(Unbounded):
                rows = self.framer.rows(region)
                roa, requirements = RoaProblem(rows, fmpq(0), fmpq(0)), self.requirements(rows)
                if design := on_whole_box(roa, requirements, self.solver, self.adapt, [backstep]):
                    yield replace(design, method="backstepping")
                    return
            region = self._narrower(region)

    def _marginal(self, rows: Rows) -> Design | None:
        """With no exponential design to start from, prove a decrease on the whole box instead."""
        self.say("no linear design is exponentially stable; trying the whole box")
        roa = RoaProblem(rows, fmpq(0), fmpq(0))
        return on_whole_box(
            roa, self.requirements(rows), self.solver, self.adapt, [backstep, direct]
        )

    def _start(self, roa: RoaProblem, seed: Candidate) -> Iterator[Design]:
        self.say("proving a first, quadratic V")
        ring = roa.rows.ring
        seed = Candidate(moved(seed.V, ring), tuple(moved(k, ring) for k in seed.feedback))
        if design := self._improved(roa, seed, SEED_LEVELS):
            yield design
            seed = self.best.candidate if self.best else seed
        yield from self._grow(roa, first_template(roa, seed.V), seed, self.solver.remaining / 2)

    def _climb(self, base: Incumbent) -> Iterator[Design]:
        """Try each refinement from the last one that paid, so that idle ones slow nothing down."""
        roa, requirements = base.roa, self.requirements(base.roa.rows)
        template = first_template(roa, base.candidate.V)
        tried: list[Template] = []
        for refinement in refinements(roa, requirements):
            if (richer := refinement(template)) in (template, *tried):
                continue
            tried.append(richer)
            share = 0.8 if richer.degree > 2 else 0.4
            with suppress(TooLarge):
                yield from self._grow(roa, richer, base.candidate, share * self.solver.remaining)
            best = self.best or base
            if best.volume > (1 + WORTHWHILE) * base.volume and richer == best.template:
                template, base = richer, best

    def _resume(self) -> Iterator[Design]:
        """Go on in the best set's own template, for as long as its growth was truncated."""
        while (base := self.best) and base.truncated and base.template:
            yield from self._grow(
                base.roa, base.template, base.candidate, 0.9 * self.solver.remaining
            )
            if self.best.volume <= (1 + WORTHWHILE) * base.volume:
                self.best = replace(self.best, truncated=False)

    def _grow(
        self, roa: RoaProblem, template: Template, start: Candidate, seconds: float
    ) -> Iterator[Design]:
        growth = grown(roa, template, start, self.solver, seconds, self.say)
        if growth and (design := self._improved(roa, growth.candidate, LEVELS)) and self.best:
            self.best = replace(self.best, template=template, truncated=growth.truncated)
            yield design

    def _improved(
        self, roa: RoaProblem, candidate: Candidate, levels: Iterable[fmpq]
    ) -> Design | None:
        worth = self.best.volume if self.best else 0.0
        design = proved(roa, candidate, levels, self.solver, worth)
        if design is not None:
            assert isinstance(design.function, Lyapunov) and design.level is not None
            useful = float(design.level) - 1 + roa.useful_level
            V = candidate.V * fmpq(round(2**10 / float(design.level)), 2**10)
            volume = SublevelSet(roa, candidate.V, useful).volume
            self.best = Incumbent(roa, replace(candidate, V=V), volume)
            self.say(f"reached a volume of {volume:.4g}")
        return design

    def _narrower(self, region: Region) -> Region:
        """A box that fits the set more closely, which tightens the bounds on remainders."""
        widths = np.array([float(high - low) / 2 for low, high in region])
        if self.best is None:
            return self.framer.narrowed(region, list(widths / 3))
        chart, sublevel = (
            self.best.roa.rows.chart,
            SublevelSet(self.best.roa, self.best.candidate.V),
        )
        rough = approximated_states(chart)
        scale = np.array(list(map(float, chart.frame.scale)))
        reaches = sublevel.extents * scale * np.where(rough, 1.8, 6)
        return self.framer.narrowed(region, list(np.where(reaches < 0.7 * widths, reaches, np.inf)))
