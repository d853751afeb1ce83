"""An interior-point method for a few small linear matrix inequalities whose terms are dense.

It minimises c·x with each S = F₀ + ΣxᵢFᵢ ⪰ 0, by Mehrotra's predictor and corrector along the
direction of Helmberg, Kojima and Monteiro. It factors a matrix with one row for each unknown. A
sparse solver factors one with a row for each entry of each block, which takes ten times as long
here.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from uclf_model.sampling import Array
from uclf_synth.sos.solver import Solver

MOST_ITERATIONS, GAP, RESIDUAL, STRIDE = 60, 1e-4, 1e-7, 0.95
# Multipliers this large show that no solution exists.
UNBOUNDED = 1e9
# Nominal seconds of one iteration: in all, and for each entry of the terms.
PER_ITERATION, PER_ENTRY = 1.5e-3, 2e-8


def dense_solution(c: Array, blocks: Sequence[Array], solver: Solver) -> Array | None:
    """Each block is F₀, and then F₀ + Fᵢ for each unknown. None if no solution is found."""
    sizes = sorted({block.shape[-1] for block in blocks})
    stacks = [np.stack([b for b in blocks if b.shape[-1] == size], axis=1) for size in sizes]
    cones = [_Cones(stack[0], stack[1:] - stack[0]) for stack in stacks]
    x, order, shortfall = np.zeros(len(c)), sum(block.shape[-1] for block in blocks), 1.0
    for _ in range(MOST_ITERATIONS):
        solver.keep_time()
        solver.charge(PER_ITERATION + PER_ENTRY * sum(stack.size for stack in stacks))
        gap = sum(np.sum(k.S * k.Z) for k in cones)
        if (shortfall < RESIDUAL and gap < GAP) or max(k.Z.max() for k in cones) > UNBOUNDED:
            break
        try:
            normal = sum((k.prepared(x) for k in cones), np.zeros((len(c), len(c))))
            factor = cho_factor(normal + np.diag(1e-13 * np.diag(normal) + 1e-13))
            aim = 0.0
            for correct in (False, True):
                dx = cho_solve(factor, sum(k.pull(aim, correct) for k in cones) - c)
                primal, dual = np.minimum(STRIDE * np.min([k.steps(dx) for k in cones], axis=0), 1)
                ahead = sum(np.sum((k.S + primal * k.dS) * (k.Z + dual * k.dZ)) for k in cones)
                aim = max((ahead / gap) ** 2, 0.01) * gap / order
        except (np.linalg.LinAlgError, ValueError):
            break
        x, shortfall = x + primal * dx, shortfall * (1 - primal)
        for k in cones:
            k.S, k.Z = k.S + primal * k.dS, k.Z + dual * k.dZ
    return x if shortfall < 100 * RESIDUAL else None


class _Cones:
    """The blocks of one size, with their slacks S and their multipliers Z."""

    def __init__(self, constant: Array, terms: Array) -> None:
        self.constant, self.terms = constant, terms
        self.flat = terms.reshape(len(terms), -1)
        unit = np.broadcast_to(np.eye(constant.shape[-1]), constant.shape)
        size = 1 + np.abs(terms).max(axis=(0, 2, 3))[:, None, None]
        self.S, self.Z, self.dS, self.dZ = 3 * size * unit, unit / size, 0 * unit, 0 * unit

    def prepared(self, x: Array) -> Array:
        """Factor S and Z, and return these blocks' part of the normal equations."""
        root = np.linalg.cholesky(self.Z)
        self.whiteners = np.linalg.inv(np.linalg.cholesky(self.S)), np.linalg.inv(root)
        self.inverse = self.whiteners[0].mT @ self.whiteners[0]
        self.residual = self.constant + (x @ self.flat).reshape(self.S.shape) - self.S
        scaled = (self.whiteners[0] @ self.terms @ root).reshape(len(x), -1)
        return np.asarray(scaled @ scaled.T)

    def pull(self, aim: float, correct: bool) -> Array:
        """Their part of the right-hand side, for a step towards SZ = aim·I."""
        self.centre = aim * self.inverse - correct * self.dZ @ self.dS @ self.inverse
        return np.asarray(self.flat @ (self.centre - self.Z @ self.residual @ self.inverse).ravel())

    def steps(self, dx: Array) -> list[float]:
        """The longest steps that keep S and Z definite."""
        self.dS = self.residual + (dx @ self.flat).reshape(self.S.shape)
        move = self.centre - self.Z - self.Z @ self.dS @ self.inverse
        self.dZ = (move + move.mT) / 2
        pairs = zip(self.whiteners, (self.dS, self.dZ), strict=True)
        return [1 / max(-np.linalg.eigvalsh(T @ d @ T.mT).min(), 1e-9) for T, d in pairs]
