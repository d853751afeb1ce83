"""Finding the trees that `uclf_checker.proofs.matrices` checks, with the checker's own test."""

from typing import Any

import numpy as np

from uclf_checker.algebra.interval import working_precision
from uclf_checker.design import Cells
from uclf_checker.proofs.matrices import LEAF, MAX_DEPTH, PRECISION, CellTest, MatrixClaim, halved
from uclf_checker.proofs.taylor import Cell
from uclf_model.numeric import values_of
from uclf_model.sampling import Array
from uclf_synth.sos.solver import Solver

# Nominal seconds for each unit of `CellTest.work`.
PER_OPERATION = 1e-6
BATCH = 256
# Intervals overstate an entry's range along a side even where the entry is flat.
WIDTH_SHARE = 0.3


def proved(claim: MatrixClaim, solver: Solver, allowance: float) -> Cells | None:
    """A proof that takes at most `allowance` to find, or None."""
    test = CellTest(claim)
    guide, nodes = _Guide(claim, test), dict[tuple[int, ...], Any]()
    pending: list[tuple[tuple[int, ...], Cell]] = [((), test.whole)]
    while pending:
        batch, pending = pending[-BATCH:], pending[:-BATCH]
        solver.keep_time()
        solver.charge(work := PER_OPERATION * test.work * len(batch))
        sides = np.array([cell for _, cell in batch], float).reshape(len(batch), -1, 2)
        axes, refuted = guide.axes(sides)
        if refuted or (allowance := allowance - work) < 0:
            return None
        with working_precision(PRECISION):
            for (path, cell), axis, a in zip(batch, axes, guide.directions(sides), strict=True):
                if a and test.is_outside(cell, a):
                    nodes[path] = a
                elif test.holds(cell):
                    nodes[path] = LEAF
                elif not cell or len(path) >= MAX_DEPTH - 1:
                    return None
                else:
                    nodes[path] = axis
                    pending += [((*path, k), half) for k, half in enumerate(halved(cell, axis))]
    return Cells([nodes[path] for path in sorted(nodes)])


class _Guide:
    """The claim in floating point. Its methods take the sides of a batch of cells."""

    def __init__(self, claim: MatrixClaim, test: CellTest) -> None:
        self.test, self.widths = test, np.array([float(b - a) for a, b in test.whole])
        self.C, self.L, self.R = (
            np.array(M.tolist(), float) for M in (claim.constant, claim.left, claim.right)
        )
        self.F = np.array(
            [[a.value if a.op == "number" else 0 for a in r] for r in claim.entries], float
        )
        self.rows, self.columns = np.array(test.places, int).reshape(-1, 2).T
        S = np.array(test.shape, float).reshape(len(test.axes), len(test.axes))
        self.S, self.metric = (
            S,
            np.linalg.inv(S + 1e-3 * np.diag(np.diag(S)) + 1e-30 * np.eye(len(S))),
        )

    def axes(self, sides: Array) -> tuple[list[int], bool]:
        """The side to halve in each cell, and whether the claim is false at one's centre."""
        centres, halves = sides.mean(axis=2), np.ptp(sides, axis=2) / 2
        F = np.tile(self.F, (len(sides), 1, 1))
        F[:, self.rows, self.columns] = np.nan_to_num(
            middle := self._entries(centres), posinf=0, neginf=0
        )
        half = self.L @ F @ self.R
        values, vectors = np.linalg.eigh(self.C + half + half.swapaxes(1, 2))
        confined = centres[:, self.test.axes]
        inside = np.sum(confined @ self.metric * confined, axis=1) <= 0.99
        refuted = bool(np.any(inside & (values[:, 0] <= 0)))
        if not self.widths.size:
            return [0] * len(sides), refuted
        root = vectors / np.sqrt(np.abs(values) + 1e-300)[:, None]
        a, b = np.linalg.norm(self.L.T @ root, axis=2), np.linalg.norm(self.R @ root, axis=2)
        steps = halves[:, :, None] * np.eye(len(self.widths))
        ends = np.stack([self._entries(centres[:, None] + side * steps) for side in (1, -1)])
        changes = np.nan_to_num(np.abs(ends - middle[:, None]), nan=1e30, posinf=1e30).max(axis=0)
        blame = np.einsum("ckj,cj->ck", changes, a[:, self.rows] * b[:, self.columns])
        shares = halves / (self.widths + 1e-300)
        blame += (WIDTH_SHARE * blame.mean(1) / shares.max(1) + 1e-300)[:, None] * shares
        return blame.argmax(axis=1).tolist(), refuted

    def directions(self, sides: Array) -> list[list[int]]:
        """For each cell, a direction that seems to put it outside the ellipsoid, or nothing."""
        low, high = sides[:, self.test.axes].transpose(2, 0, 1)
        if not low.size:
            return [[] for _ in sides]
        nearest = np.clip(0, low, high)
        for k in 8 * list(range(len(self.S))):
            step = nearest @ self.metric[k] / self.metric[k, k]
            nearest[:, k] = np.clip(nearest[:, k] - step, low[:, k], high[:, k])
        a = nearest @ self.metric
        a = np.rint(1000 * a / (np.abs(a).max(axis=1, keepdims=True) + 1e-300))
        least = np.minimum(a * low, a * high).sum(axis=1)
        outside = least > np.sqrt(np.abs(np.sum(a @ self.S * a, axis=1)))
        return [
            row if out else [] for row, out in zip(a.astype(int).tolist(), outside, strict=True)
        ]

    def _entries(self, points: Array) -> Array:
        table = np.empty((*points.shape[:-1], len(self.test.entries)))
        at = dict(zip(self.test.names, np.moveaxis(points, -1, 0), strict=True))
        for k, column in enumerate(values_of(self.test.entries, at)):
            table[..., k] = column
        return table
