"""The box on which the plant is made polynomial.

A wider box has room for a larger set, but looser bounds on what the polynomial fits leave over.
The box therefore follows the set, and a needlessly wide region costs nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from uclf_checker.algebra.polynomial import Poly, at_zero, moved, substitute, variables_of
from uclf_checker.frames.rows import Rows
from uclf_model.sampling import Array
from uclf_synth import budget
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.seeds import Seed, best_seed
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.prepare.framing import Framer, Region
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.prepare.structure import approximated_states
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in

# A side is this many times as far as the set reaches, in a state that a fit holds or in another.
FITTED_ROOM, FREE_ROOM = 1.8, 6.0
# A side moves if it would come in to this share of its distance, or if the set has reached that.
SLACK = 0.7
# No side comes in by more than this factor at once, for a set that loose bounds keep small says
# little of where the true one ends.
STRIDE = 2.5
# A richer set presses on a side if it comes within this share of it, which then moves out so.
PRESSING, WIDENING = 0.95, 1.25
# A box is tight enough to start on if its remainders leave the seed this share of its volume.
TIGHT = 0.6


@dataclass
class Boxes:
    """Boxes within `region`, and their seeds."""

    framer: Framer
    region: Region
    requirements: Callable[[Rows], Requirements]
    solver: Solver

    def rows(
        self, box: Region, sketch: bool = False, degree: int = 3, input_degree: int = 1
    ) -> Rows | None:
        self.solver.keep_time()
        self.solver.charge(budget.PER_FRAMED_STATE * len(box))
        with suppress(Unbounded):
            degree = max(degree, 5 if len(box) < 3 else 3)
            return self.framer.rows(box, degree, sketch=sketch, input_degree=input_degree)
        return None

    def seed(self, rows: Rows | None, earlier: tuple[Rows, Candidate] | None = None) -> Seed | None:
        """`earlier` is a candidate on another box, which may serve as a seed on this one."""
        if rows is None:
            return None
        others = [_rescaled(*earlier, rows)] if earlier else []
        return best_seed(rows, self.requirements(rows), self.solver, others)

    def first_seed(self, first: Seed | None) -> Seed | None:
        """This seed, or a better one on a narrower box."""
        best = seed = first
        for _ in range(budget.MAX_BOXES):
            if not seed or not best or seed.kept > TIGHT:
                break
            # Where the remainders leave nothing, the fitted sides come in whatever the set's size.
            fitted = np.array(approximated_states(seed.roa.rows.chart))
            extents = seed.extents if seed.kept else np.where(fitted, 0, seed.extents)
            box = self.fitted(seed.roa, extents, widen=False)
            if box == seed.roa.rows.chart.frame.region or not (
                seed := self.seed(self.rows(box, sketch=True))
            ):
                break
            if best.kept and seed.volume * bool(seed.kept) < best.volume * (1 + budget.WORTH_A_BOX):
                break
            best = seed
        # If no box helped, the remainders are not the box's doing.
        return self._confirmed(best if best is None or best.kept else first)

    def _confirmed(self, seed: Seed | None) -> Seed | None:
        """The seed on rows whose remainders' bounds are proved, which can make them larger."""
        if seed is None or (region := seed.roa.rows.chart.frame.region) is None:
            return seed
        sketch, rows = seed.roa.rows, self.rows(region)
        if rows is not None and rows.chart.frame == sketch.chart.frame:
            return seed
        return self.seed(rows, (sketch, seed.candidate))

    def fitted(self, roa: RoaProblem, extents: Array, widen: bool = True) -> Region:
        """The box for a set with these scaled extents. It is the same if no side need move."""
        chart = roa.rows.chart
        box, sides = chart.frame.region, np.abs(np.array(chart.inner, dtype=float)).max(axis=1)
        assert box is not None
        wanted = extents * np.where(approximated_states(chart), FITTED_ROOM, FREE_ROOM)
        moving = (wanted < SLACK * sides) | (widen & (extents > SLACK * sides))
        reaches = np.maximum(wanted, sides / STRIDE) * np.array(chart.frame.scale, dtype=float)
        fitting = self.framer.narrowed(self.region, list(reaches))
        return tuple(new if m else old for m, new, old in zip(moving, fitting, box, strict=True))

    def widened(self, roa: RoaProblem, candidate: Candidate) -> tuple[Rows, Candidate] | None:
        """The rows of a wider box, and the candidate on it, if its set presses on a side."""
        chart, box = roa.rows.chart, roa.rows.chart.frame.region
        assert box is not None
        sides = np.abs(np.array(chart.inner, dtype=float)).max(axis=1)
        pressed = SublevelSet(roa, candidate.V).extents > PRESSING * sides
        reaches = WIDENING * sides * np.array(chart.frame.scale, dtype=float)
        moved_out = zip(pressed, self.framer.narrowed(self.region, list(reaches)), box, strict=True)
        wider = tuple(new if m else old for m, new, old in moved_out)
        if wider == box:
            return None
        # The fits may have the degree that the feedback has already given to the loop.
        system = roa.rows.system
        loop = (system.under(f, candidate.feedback) for f in system.flow.values())
        degree = max(degree_in(f, chart.e)[1] for f in loop)
        fed = max((degree_in(k, chart.e)[1] for k in candidate.feedback), default=1)
        rows = self.rows(wider, degree=degree, input_degree=max(fed, 1))
        return None if rows is None else (rows, _rescaled(roa.rows, candidate, rows))

    def fittable(self, box: Region) -> Region:
        """The box, or a part of it, on which every function has a useful polynomial."""
        for _ in range(budget.MAX_BOXES):
            if self.rows(box, sketch=True):
                break
            sides = zip(self.framer.inside_functions, self.shrunk(box), box, strict=True)
            box = tuple(new if inside else old for inside, new, old in sides)
        return box

    def shrunk(self, box: Region) -> Region:
        """A box for when this one gave nothing to go by."""
        return self.framer.narrowed(box, [float(high - low) / 2 / STRIDE for low, high in box])


def _rescaled(old: Rows, candidate: Candidate, new: Rows) -> Candidate:
    """The candidate in the states of other rows. It is a guess, for their inputs may differ too."""
    scales = zip(new.chart.e, new.chart.frame.scale, old.chart.frame.scale, strict=True)
    states = {e: new.variable(e) * (now / before) for e, now, before in scales}

    def carried(poly: Poly) -> Poly:
        shared = at_zero(poly, variables_of(poly) - set(new.ring.names()))
        return substitute(moved(shared, new.ring), states)

    return Candidate(carried(candidate.V), tuple(map(carried, candidate.feedback)))
