"""The loop on one piece of Θ in floating point: its generators, rooms and sampled Jacobians."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from uclf_checker.algebra.expression import add
from uclf_checker.design import Bounds
from uclf_checker.proofs.taylor import Cell
from uclf_checker.theorems.observed_loop import SIGMA, ClosedLoop
from uclf_model.numerics.lqr import on_sphere
from uclf_model.sampling import Array
from uclf_synth.learning.estimator import loose_roots
from uclf_synth.learning.frames import rooms_of
from uclf_synth.methods.quadratic.lmi import transposed
from uclf_synth.observer.sensed import Sensed
from uclf_synth.sos.solver import Solver

SAMPLES, FILL = 1500, 0.995
# Samples lie this far beyond the ellipsoid and the piece, which leaves a margin for the proof.
OVERHANG, PIECE_OVERHANG = 1.04, 1.01


@dataclass
class Task:
    """What every piece shares. `box(t)` is the box of starts of size t, which is at most `most`.

    With `insist`, the starts come before the steps. `margin` is the share of its range by which
    each varying entry of the Jacobians may be off.
    """

    sensed: Sensed
    loop: ClosedLoop
    box: Callable[[float], Sequence[Bounds]]
    most: float
    insist: bool
    decay: float
    margin: float
    solver: Solver

    def __post_init__(self) -> None:
        loop, plant = self.loop, self.sensed.plant
        own, driven, left, entries, _ = loop.parts
        self.own, self.driven, self.left = (_floats(M.tolist()) for M in (own, driven, left))
        self.C = _floats(loop.feedback)
        self.lift = np.vstack([np.eye(plant.n, loop.size), self.C])
        used = add(*(a for row in entries for a in row))
        self.curved = [k for k, name in enumerate(plant.names) if used.has(name)]
        self.rooms = FILL * rooms_of(plant, crossing=True)[: plant.n]
        self.limited = [
            j for j, u in enumerate(loop.chart.plant.inputs) if u in loop.chart.frame.limits
        ]
        self.ranges = [high - low for low, high in loop.chart.frame.setpoints]


class Patch:
    """The generators of the starts of size t are `still` + t·`growth`. `rooms` and `swings` are the
    least and the most that the limits let each input move."""

    def __init__(self, task: Task, cell: Cell) -> None:
        self.task, self.cell, loop, sensed = task, cell, task.loop, task.sensed
        sides = np.array([*cell, *[(-1, 1)] * len(task.ranges)], float).reshape(-1, 2)
        self.middle, self.half = sides.mean(axis=1), np.ptp(sides, axis=1) / 2
        self.known = self.middle + self.half * sensed.plant.drawn(SAMPLES, np.random.default_rng(0))
        still, whole = (_floats(loop.starts(cell, task.box(t))).T for t in (0, task.most))
        used = np.abs(still).max(axis=0) + np.abs(whole).max(axis=0) > 0
        self.still, self.growth = still[:, used], (whole - still)[:, used] / task.most
        steps = [row for row in loop.steps(cell, task.ranges) if any(row)]
        self.steps = _floats(steps).reshape(-1, loop.size).T
        rests = sensed.rests(self.known)[:, -sensed.m :]
        limits = [
            loop.chart.frame.limits.get(u, (-np.inf, np.inf)) for u in loop.chart.plant.inputs
        ]
        low, high = np.array(limits, float).T / sensed.input_scale
        if loop.chart.c:
            self.rooms = FILL * rooms_of(sensed.plant)[sensed.n :]
        else:
            self.rooms = FILL * np.minimum(rests - low, high - rests).min(axis=0)
        self.swings = low - rests.max(axis=0), high - rests.min(axis=0)

    def first_guess(self) -> Array:
        """The Gramian of the central linear loop from the starts, at a size that fits."""
        task = self.task
        A, B = self.split(self.jacobians(self.middle[None]))
        spread = np.hstack([self.still + self.growth, self.steps / 4])
        W = solve_continuous_lyapunov(A[0] + B[0] @ task.C, -spread @ spread.T)
        W += spread @ spread.T
        W = solve_continuous_lyapunov(A[0] + B[0] @ task.C, -W - 1e-4 * np.diag(np.diag(W)))
        rooms = np.append(task.rooms, 3 * np.minimum(self.rooms, 1e3))
        return np.asarray((W + W.T) / 2 / np.max(np.diag(task.lift @ W @ task.lift.T) / rooms**2))

    def jacobians(self, known: Array, offsets: Array | None = None) -> Array:
        """The mean slopes of the flow, above those of the measurements."""
        plant, rng, count = self.task.sensed.plant, np.random.default_rng(1), len(known)
        *_, entries, directions = self.task.loop.parts
        points = plant.at(known, offsets) | {SIGMA: rng.uniform(-1, 3, count).clip(0, 1)}
        points |= loose_roots(plant, count, rng) if count > 1 else {}
        points |= {name: rng.choice((-1.0, 1.0), count) for name in directions}
        values = plant.values([a for row in entries for a in row], points)
        return values.reshape(count, len(entries), -1)

    def influences(self, W: Array) -> Array:
        """How much each parameter's side matters to the loop and to its rest, in V's own norm."""
        task, T, count = self.task, np.linalg.cholesky(W), len(self.cell)
        axes = np.diag(self.half)[:count]
        high, low = (self.jacobians(self.middle + side * axes) for side in (1, -1))
        changes = np.linalg.solve(T, task.left @ (high - low) @ task.lift @ T)
        moves = np.linalg.solve(T, self.still[:, 1:]) * (
            np.abs(self.growth[:, 1:]).max(axis=0) == 0
        )
        shares = np.abs(task.sensed.moves[0]).max(axis=1) * self.half[:count]
        moved = np.linalg.norm(moves, axis=0).sum() * shares / (shares.sum() + 1e-300)
        return np.asarray(np.linalg.matrix_norm(changes + transposed(changes), ord=2) + 4 * moved)

    def split(self, J: Array) -> tuple[Array, Array]:
        """The loop's matrices on ξ and on the input, with the input's loop open."""
        task, n = self.task, self.task.sensed.n
        pushed = task.left @ J
        return task.own + pushed[..., :n] @ task.lift[:n], task.driven + pushed[..., n:]

    def samples(self, within: Array | None) -> Array:
        """Distinct Jacobians from all over the piece, within that ellipsoid or else at rest."""
        task, rng, n = self.task, np.random.default_rng(2), self.task.sensed.n
        offsets, k = np.zeros((SAMPLES, len(task.lift))), task.curved
        if within is not None:
            joint = task.lift @ within @ task.lift.T
            values, vectors = np.linalg.eigh(joint[np.ix_(k, k)])
            radii = OVERHANG * np.minimum(rng.uniform(0, 2, (SAMPLES, 1)), 1)
            root = vectors * np.sqrt(np.abs(values))
            offsets[:, k] = radii * on_sphere(SAMPLES, len(k), rng) @ root.T
            offsets[:, :n] = np.clip(offsets[:, :n], -task.rooms / FILL, task.rooms / FILL)
            # A saturating input is not tied to the state.
            for j in task.limited:
                swing = (
                    OVERHANG * joint[n + j, n + j] ** 0.5 * rng.uniform(-2, 2, SAMPLES).clip(-1, 1)
                )
                offsets[:, n + j] = swing.clip(self.swings[0][j], self.swings[1][j])
        J = self.jacobians(self.middle + (self.known - self.middle) * PIECE_OVERHANG, offsets)
        spans = np.minimum(np.ptp(J, axis=0), np.abs(J) + 0.1 * np.ptp(J, axis=0))
        spans *= within is not None
        J = J + task.margin * rng.choice((-1.0, 1.0), J.shape) * spans
        firsts = np.unique(J.round(9), axis=0, return_index=True)[1]
        return np.asarray(J[np.sort(firsts)])

    def confining(self, within: Array) -> Array:
        """Rows R for which RWRᵀ ⪯ I keeps the set where the Jacobians were sampled."""
        task, n = self.task, self.task.sensed.n
        joint = task.lift @ within @ task.lift.T
        reaches, (low, high) = np.sqrt(np.diag(joint)), self.swings
        k = [i for i in task.curved if i < n or reaches[i] < max(-low[i - n], high[i - n])]
        shape = joint[np.ix_(k, k)]
        root = np.linalg.cholesky(shape + 1e-3 * np.diag(np.diag(shape)))
        return np.linalg.solve(root, task.lift[k])


def _floats(rows: Any) -> Array:
    return np.array(rows, float)
