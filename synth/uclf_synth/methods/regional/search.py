"""The regional search: a quadratic V on a box that suits it, then ever richer templates."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from flint import fmpq

from uclf_checker.algebra.polynomial import moved
from uclf_checker.design import Design
from uclf_checker.frames.rows import Rows
from uclf_synth import budget
from uclf_synth.methods.global_.backstepping import backstep
from uclf_synth.methods.global_.direct import Requirements, direct
from uclf_synth.methods.promise import Promise
from uclf_synth.methods.regional.boxes import Boxes
from uclf_synth.methods.regional.enlarging import Enlarging, least_work
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.proving import SEED_LEVELS, proved
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.methods.regional.templates import Template, first_template, refinements
from uclf_synth.methods.regional.whole_box import on_whole_box
from uclf_synth.prepare.framing import Framer, Region
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfWork, Solver


@dataclass(frozen=True)
class Incumbent:
    """The best proved candidate. `pace` is the work of the last step that led to it."""

    roa: RoaProblem
    candidate: Candidate
    volume: float
    template: Template | None = None
    pace: float = 0.0


@dataclass
class RegionalSearch:
    """`adapt` turns a problem into the one to pursue, such as one for the adaptive loop."""

    framer: Framer
    requirements: Callable[[Rows], Requirements]
    solver: Solver
    say: Callable[[str], None]
    adapt: Callable[[RoaProblem, Candidate], RoaProblem] = lambda roa, _: roa
    best: Incumbent | None = None

    def designs(self, region: Region) -> Iterator[Design | Promise]:
        """Proved designs, each with a larger set than the one before."""
        yield from self._then_refined(len(region), lambda plan: self._quadratic(region, plan))
        before = self._volume
        with suppress(OutOfWork, TooLarge):
            yield from self._widened(Boxes(self.framer, region, self.requirements, self.solver))
            if self._volume > before * (1 + budget.WORTH_A_LAST_DEGREE):
                yield from self._raised()

    def backstepped(self, region: Region) -> Iterator[Design]:
        """A V from backstepping alone, at the highest level that fits the region and the limits."""
        boxes = Boxes(self.framer, region, self.requirements, self.solver)
        for _ in range(budget.MAX_BOXES):
            with suppress(Unbounded):
                rows = self.framer.rows(region)
                roa, requirements = RoaProblem(rows, fmpq(0), fmpq(0)), self.requirements(rows)
                if design := on_whole_box(roa, requirements, self.solver, self.adapt, [backstep]):
                    yield replace(design, method="backstepping")
                    return
            region = boxes.shrunk(region)

    @property
    def _volume(self) -> float:
        return self.best.volume if self.best else 0.0

    def _then_refined(
        self, states: int, quadratic: Callable[[budget.Budget], Iterator[Design | Promise]]
    ) -> Iterator[Design | Promise]:
        whole, effort = self.solver.budget, self.solver.effort
        began = whole.meter.spent
        try:
            yield from quadratic(whole.at_most(effort * budget.quadratic_work(states)))
            if self.best:
                spent = whole.meter.spent - began
                plan = whole.at_most(effort * budget.regional_work(states, spent) - spent)
                yield from self._refined(self.best, plan)
        except OutOfWork:
            if not self.best:
                raise

    def _quadratic(self, region: Region, plan: budget.Budget) -> Iterator[Design | Promise]:
        """Grow a quadratic V, and move the box to fit its set for as long as that pays."""
        boxes, box = Boxes(self.framer, region, self.requirements, self.solver), region
        hopeless = 0
        for _ in range(budget.MAX_BOXES):
            before, left = self._volume, plan.remaining
            self.say("fitting polynomials and linear designs to the plant")
            box = box if self.best else boxes.fittable(box)
            rows = boxes.rows(box, sketch=not self.best)
            if self.best:
                seed = boxes.seed(rows, (self.best.roa.rows, self.best.candidate))
            else:
                sketch = boxes.seed(rows)
                yield Promise(sketch.volume if sketch and sketch.kept else 0.0)
                seed = boxes.first_seed(sketch)
            if seed:
                roa = self.adapt(seed.roa, seed.candidate)
                # Until something is proved, there is nothing to save the work for.
                work = max(plan.remaining, 0 if self.best else self.solver.remaining / 2)
                yield from self._start(roa, seed.candidate, work)
                box = roa.rows.chart.frame.region or box
            elif rows and not self.best and (design := self._marginal(boxes.rows(box))):
                yield design
                return
            if not self.best:
                # The seed's own search has tried narrower boxes, and its remainders left no set.
                hopeless += bool(seed and not seed.kept)
                if hopeless == budget.MOST_HOPELESS_BOXES:
                    return
                box = boxes.shrunk(box)
                continue
            stalled = self.best.volume < before * (1 + budget.WORTH_A_BOX)
            extents = SublevelSet(self.best.roa, self.best.candidate.V).extents
            tried, box = box, boxes.fitted(self.best.roa, extents)
            # A sparse problem cannot make its set round, so its steps may stall far from the end.
            settled = box == tried and not self.best.roa.cliques
            if stalled or settled or plan.remaining < (left - plan.remaining) / 2:
                return

    def _marginal(self, rows: Rows | None) -> Design | None:
        """With no exponential design to start from, prove a decrease on the whole box instead."""
        if rows is None:
            return None
        self.say("no linear design is exponentially stable; trying the whole box")
        roa = RoaProblem(rows, fmpq(0), fmpq(0))
        return on_whole_box(
            roa, self.requirements(rows), self.solver, self.adapt, [backstep, direct]
        )

    def _start(self, roa: RoaProblem, seed: Candidate, work: float) -> Iterator[Design]:
        self.say("proving a first, quadratic V")
        ring, plan = roa.rows.ring, self.solver.budget.at_most(work)
        seed = Candidate(moved(seed.V, ring), tuple(moved(k, ring) for k in seed.feedback))
        if (design := self._improved(roa, seed, SEED_LEVELS)) and self.best:
            yield design
            seed = self.best.candidate
        yield from self._grow(roa, first_template(roa, seed.V), seed, plan.remaining)

    def _refined(self, base: Incumbent, plan: budget.Budget) -> Iterator[Design]:
        """Try each refinement from the last one that paid, until a costly one does not."""
        roa, effort, meter = base.roa, self.solver.effort, plan.meter
        template = first_template(roa, base.candidate.V)
        tried: list[Template] = []
        may_raise = True
        for refinement in refinements(roa, self.requirements(roa.rows)):
            richer = refinement.apply(template)
            raised = richer.degree > template.degree
            if richer in (template, *tried) or (raised and not may_raise):
                continue
            if refinement.is_minor and base.pace > budget.CHEAP_STEP * effort:
                continue
            tried.append(richer)
            if template.degree > 2:
                # Building a large program, only to find it too large, takes seconds.
                growth = least_work(roa, richer) / least_work(roa, template)
                if (
                    base.pace * growth * (budget.FEWEST_STEPS + budget.FINISHING_STEPS)
                    > plan.remaining
                ):
                    continue
            share, began = budget.QUADRATIC_SHARE if richer.degree == 2 else 1, meter.spent
            yield from self._grow(roa, richer, base.candidate, share * plan.remaining)
            gain, work = self._volume / base.volume - 1, meter.spent - began
            if gain > budget.WORTH_A_TEMPLATE / effort and self.best:
                template, base = richer, self.best
            if raised and gain > 0:
                may_raise = gain > budget.worth_a_higher_degree(work, effort)
            if richer.degree > 2 and budget.is_wasted(gain, work, effort):
                return

    def _widened(self, boxes: Boxes) -> Iterator[Design]:
        """Move the box's sides out and grow the set again, for as long as that pays.

        The box was fitted to a quadratic V's set, and may be what now stops a richer one.
        """
        work = self.solver.effort * budget.WIDENED_WORK
        plan = self.solver.budget.at_most(work)
        for _ in range(budget.MAX_WIDENINGS):
            base = self.best
            if not (base and base.template and base.template.degree > 2) or base.roa.gains:
                return
            if not (wider := boxes.widened(base.roa, base.candidate)):
                return
            self.say("widening the box")
            work = min(work, self.solver.remaining)
            yield from self._grow(replace(base.roa, rows=wider[0]), base.template, wider[1], work)
            if self._volume < base.volume * (1 + budget.WORTH_A_BOX) or plan.remaining < work / 3:
                return

    def _raised(self) -> Iterator[Design]:
        """Try the next degree once more, since it was judged in a box that gave it no room."""
        base = self.best
        if base and base.template and self.requirements(base.roa.rows).degree is None:
            richer = replace(base.template, degree=base.template.degree + 2)
            yield from self._grow(base.roa, richer, base.candidate, self.solver.remaining)

    def _grow(
        self, roa: RoaProblem, template: Template, start: Candidate, work: float
    ) -> Iterator[Design]:
        worth = self._volume * (1 + budget.WORTH_A_PROOF / self.solver.effort)
        plan, solver = self.solver.budget.at_most(work), self.solver.at_most(budget.OVERRUN * work)
        steps = Enlarging(roa, template, solver, plan)
        candidates = steps.candidates(start, worth, self.say)
        while found := solver.attempt(lambda: next(candidates, None)):
            if (design := self._improved(roa, *found)) and self.best:
                self.best = replace(self.best, template=template, pace=steps.pace)
                yield design
                return

    def _improved(
        self, roa: RoaProblem, candidate: Candidate, levels: Iterable[fmpq]
    ) -> Design | None:
        design = None
        with suppress(*(TooLarge,) if self.best else ()):
            design = proved(roa, candidate, levels, self.solver, self._volume)
        if design is not None and design.level is not None:
            useful = float(design.level) - 1 + roa.useful_level
            V = candidate.V * fmpq(round(2**10 / float(design.level)), 2**10)
            volume = SublevelSet(roa, candidate.V, useful).volume
            self.best = Incumbent(roa, replace(candidate, V=V), volume)
            self.say(f"reached a volume of {volume:.4g}, still to be checked")
        return design
