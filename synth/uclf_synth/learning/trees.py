"""Finding the trees that `uclf_checker.proofs.matrices` checks, with the checker's own test."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from uclf_checker.algebra.interval import Undefined, working_precision
from uclf_checker.design import Cells
from uclf_checker.proofs import matrices
from uclf_checker.proofs.matrices import LEAF, POLYTOPE, SLOPED, CellTest, Form, MatrixClaim, halved
from uclf_checker.proofs.taylor import Cell
from uclf_model.numeric import values_of
from uclf_model.sampling import Array
from uclf_synth.sos.solver import Solver

# Nominal seconds for each unit of `CellTest.work`, and for choosing a cut.
PER_OPERATION, PER_CUT = 7e-7, 2e-4
# A cut halves the slopes along its side, which the test bears far better than their radii.
SLOPE_SHARE = 0.1
# Each cell that is pending is expected to cost this many.
DESCENDANTS = 5


class Refuted(Exception):
    """The claim is false at the centre of a cell."""


def proved(claim: MatrixClaim, solver: Solver, allowance: float) -> Cells | None:
    """A proof that takes at most `allowance` to find, or None."""
    test = CellTest(claim)
    guide, nodes, spent = _Guide(claim, test), dict[tuple[int, ...], Any](), 0.0
    # Breadth first, so that the cells still pending show early whether the proof is in reach.
    pending = deque[tuple[tuple[int, ...], Cell]]([((), test.whole)])
    with working_precision(matrices.PRECISION), suppress(Refuted):
        while pending:
            solver.keep_time()
            path, cell = pending.popleft()
            node, work = guide.node(cell)
            nodes[path] = node
            solver.charge(work)
            spent += work
            if type(node) is int and node >= 0:
                if not cell or len(path) >= matrices.MAX_DEPTH - 1:
                    return None
                pending += [((*path, k), half) for k, half in enumerate(halved(cell, node))]
            if spent * (1 + DESCENDANTS * len(pending) / len(nodes)) > allowance:
                return None
        return Cells([nodes[path] for path in sorted(nodes)])
    return None


class _Guide:
    """Chooses the nodes, in floating point."""

    def __init__(self, claim: MatrixClaim, test: CellTest) -> None:
        self.test, self.widths = test, np.array([float(b - a) for a, b in test.whole])
        self.C, self.L, self.R = (
            np.array(M.tolist(), float) for M in (claim.constant, claim.left, claim.right)
        )
        known = [[a.value if a.op == "number" else 0 for a in row] for row in claim.entries]
        self.F, self.places = (
            np.array(known, float),
            tuple(np.array(test.places, int).reshape(-1, 2).T),
        )
        self.S = S = np.array(test.shape, float).reshape(len(test.axes), len(test.axes))
        self.metric = np.linalg.inv(S + 1e-3 * np.diag(np.diag(S)) + 1e-30 * np.eye(len(S)))
        self.switches = [j.args[0].derivative(x) for j in test.jumps for x in test.names]

    def node(self, cell: Cell) -> tuple[Any, float]:
        """A leaf that holds, or else the side to halve, and the work that it took."""
        test, sides = self.test, np.array(cell, float).reshape(-1, 2)
        if (a := self._direction(sides)) and test.is_outside(cell, a):
            return a, PER_CUT
        if test.holds(cell, LEAF):
            return LEAF, PER_OPERATION * test.work[LEAF]
        work = PER_CUT + PER_OPERATION * (test.work[LEAF] + test.work[SLOPED])
        with suppress(Undefined):
            form = test.form(cell, SLOPED)
            return SLOPED if test.is_definite(form) else self._axis(sides, form), work
        # An entry has no slope somewhere on this cell, as a root has none at 0.
        work += PER_OPERATION * test.work[POLYTOPE]
        if test.holds(cell, POLYTOPE):
            return POLYTOPE, work
        return self._sampled_axis(sides), work

    def _sampled_axis(self, sides: Array) -> int:
        """As `_axis`, from the entries at the cell's centre and at those of its faces."""
        steps = np.diag(np.ptp(sides, axis=1) / 2)
        points = sides.mean(axis=1) + np.vstack([np.zeros(len(sides)), steps, -steps])
        found = values_of(self.test.entries, dict(zip(self.test.names, points.T, strict=True)))
        centre, *ends = np.transpose(found)
        if not (len(sides) and np.isfinite(found).all()):
            return int(np.argmax([*np.diag(steps) / (self.widths + 1e-300), 0]))
        moves = np.abs(ends - centre).reshape(2, len(sides), -1).sum(axis=0)
        return self._axis(sides, Form(list(centre), list(moves), [*moves, 0 * centre]))

    def _axis(self, sides: Array, form: Form) -> int:
        centre, F = sides.mean(axis=1), self.F.copy()
        F[self.places] = np.array(form.middles, float)
        half = self.L @ F @ self.R
        values, vectors = np.linalg.eigh(self.C + half + half.T)
        moves = np.abs(np.array(form.slopes, float)).reshape(len(form.slopes), len(form.middles))
        confined = centre[self.test.axes]
        if (
            values[0] <= 0
            and confined @ self.metric @ confined < 0.99
            and not moves[len(sides) :].any()
        ):
            raise Refuted
        root = vectors / np.sqrt(np.abs(values) + 1e-300)
        rows, columns = (np.linalg.norm(M @ root, axis=1) for M in (self.L.T, self.R))
        weights = rows[self.places[0]] * columns[self.places[1]]
        radii = np.array(form.radii[:-1], float).reshape(moves.shape)
        blame = np.minimum(radii + SLOPE_SHARE * moves, 1e100) @ weights
        if (jumps := moves[len(sides) :] @ weights).any():
            # A jump is blamed on the sides along which its switch changes most.
            slopes = values_of(self.switches, dict(zip(self.test.names, centre, strict=True)))
            changes = np.abs(np.nan_to_num(slopes)).reshape(len(jumps), -1) * np.ptp(sides, axis=1)
            shares = changes / (changes.sum(axis=1, keepdims=True) + 1e-300)
            narrow = (changes > 0) & (np.ptp(sides, axis=1) < self.widths / 64)
            blame[: len(sides)] += jumps @ np.where(narrow, 0, shares)
        return int(blame[: len(sides)].argmax()) if len(sides) else 0

    def _direction(self, sides: Array) -> list[int]:
        """A direction that seems to put the cell outside the ellipsoid, or nothing."""
        low, high = sides[self.test.axes].T
        nearest = np.clip(0, low, high)
        if nearest @ self.metric @ nearest < 0.9:
            return []
        for k in 4 * list(range(len(self.S))):
            step = self.metric[k] @ nearest / self.metric[k, k]
            nearest[k] = min(max(nearest[k] - step, low[k]), high[k])
        a = self.metric @ nearest
        return [round(c) for c in (1000 * a / (np.abs(a).max() + 1e-300)).tolist()]
