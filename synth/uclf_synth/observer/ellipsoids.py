"""V = ξᵀW⁻¹ξ for one piece of Θ, by linear matrix inequalities.

The controller is fixed, so the hypotheses of `theorems.observer` are linear in W, in Y = HW, in the
size t of the box of starts, in the size of the set points' steps, and in their shares. They are
asked at samples of the Jacobians from an ellipsoid, which the set must then keep within. The size
of that ellipsoid is found by a climb.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq
from scipy.linalg import eigvalsh, solve_continuous_lyapunov

from uclf_checker.algebra.expression import add
from uclf_checker.design import Bounds
from uclf_checker.proofs.taylor import Cell
from uclf_checker.theorems.observer import SIGMA, ClosedLoop
from uclf_model.numerics.lqr import on_sphere
from uclf_model.sampling import Array, Integers
from uclf_synth.learning.estimator import loose_roots
from uclf_synth.learning.frames import rooms_of
from uclf_synth.methods.quadratic.lmi import Family, bordered, minimised, transposed
from uclf_synth.observer.sensed import Sensed
from uclf_synth.sos.solver import Solver

SAMPLES, FILL = 400, 0.995
# Samples lie this far beyond the ellipsoid and the piece, which leaves a margin for the proof.
OVERHANG, PIECE_OVERHANG = 1.04, 1.01
# The factor on λ in the program. The rest is left to the proof.
DESIGN_DECAY = 4.0
# In one round, W may shrink or grow by this factor along any direction.
TRUST = 300.0
# The shares of the linearised loop's starts that are tried, and the room that a try gets.
SHARES, SLACK = (0.98, 0.6, 0.3, 0.1, 0.02), 1.3
# The growth of the sampled ellipsoid in each later round.
GROWTH, MOST_ROUNDS = 1.15, 4
# Wanted starts are asked for with this much to spare.
SPARE = 1.01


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


class Ellipsoid(NamedTuple):
    """`starts` is t, and `steps` the share of each set point's range."""

    W: Array
    H: Array
    starts: float
    steps: float
    merit: float


class PieceSearch:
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

    def linear(self, guess: Array | None = None) -> Ellipsoid | None:
        """The best ellipsoid if the Jacobians were everywhere as they are at rest."""
        last, found = self.first_guess() if guess is None else guess, None
        for _ in range(MOST_ROUNDS):
            if (again := self._solved(last, None)) is None:
                break
            changes = eigvalsh(again.W, last)
            found, last = again, again.W
            if changes[0] > 2 / TRUST and changes[-1] < TRUST / 2:
                break
        return found

    def best(self, guess: Array | None) -> Ellipsoid | None:
        """Each try samples a little beyond the least ellipsoid that serves the linearised loop for
        some share of its best starts. The best try is then grown."""
        if (linear := self.linear(guess)) is None or not self.task.curved:
            return linear
        enough, best, shape = (
            min(linear.merit, 1) if self.task.insist else 0.8 * linear.merit,
            None,
            linear,
        )
        for share in SHARES:
            if best and best.merit > SLACK * share * linear.merit:
                break
            wanted = share * linear.starts, share * linear.steps
            shape = self._solved(shape.W, None, wanted) or shape
            found = self._solved(shape.W, SLACK**2 * shape.W)
            best = found if found and (not best or found.merit > best.merit) else best
        for _ in range(MOST_ROUNDS):
            again = best and best.merit < enough and self._solved(best.W, GROWTH**2 * best.W)
            if not (best and again) or again.merit < best.merit:
                break
            best, last = again, best
            if best.merit < 1.01 * last.merit:
                break
        return best

    def first_guess(self) -> Array:
        """The Gramian of the central linear loop from the starts, at a size that fits."""
        task = self.task
        A, B = self._split(self.jacobians(self.middle[None]))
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

    def _split(self, J: Array) -> tuple[Array, Array]:
        """The loop's matrices on ξ and on the input, with the input's loop open."""
        task, n = self.task, self.task.sensed.n
        pushed = task.left @ J
        return task.own + pushed[..., :n] @ task.lift[:n], task.driven + pushed[..., n:]

    def _samples(self, within: Array | None) -> Array:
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

    def _solved(
        self, last: Array, within: Array | None, wanted: tuple[float, float] | None = None
    ) -> Ellipsoid | None:
        """One program, in coordinates in which the last W is the unit ball.

        It seeks the largest starts and steps or, if they are `wanted`, the least reach.
        """
        task, J = self.task, self._samples(within)
        if not np.isfinite(J).all():
            return None
        T, size, limited = np.linalg.cholesky(last), len(last), task.limited
        A, B = self._split(J)
        whiten, one, unit = np.linalg.inv(T), np.ones((1, 1)), np.eye(size)
        A, B, lift = whiten @ A @ T, whiten @ B, task.lift @ T
        n, m = task.sensed.n, task.sensed.m
        still, growth, steps = (whiten @ M for M in (self.still, self.growth, self.steps))
        counts = [
            size * (size + 1) // 2,
            len(limited) * size,
            still.shape[1],
            steps.shape[1],
            1,
            1,
            1,
        ]
        places = np.zeros((size, size), int)
        places[np.tril_indices(size)] = places.T[np.tril_indices(size)] = np.arange(counts[0])
        # The sizes are in units that make them about 1.
        units = [
            min(1 / (np.linalg.norm(M) + 1e-300), top)
            for M, top in ((growth, task.most), (steps, 1))
        ]
        choices = np.array(list(itertools.product((0, 1), repeat=len(limited))))
        saturated = np.eye(m)[:, limited] * choices[:, None]

        def parts(x: Array) -> list[Array]:
            W, Y, d, e, *sizes = np.split(x[:, None], np.cumsum(counts)[:-1], axis=2)
            Y = Y.reshape(len(x), 1, -1, size) * self.rooms[limited, None]
            return [W[..., places], Y, d, e, *(a[..., None] for a in sizes)]

        def family(count: int, matrices: Callable[..., Array]) -> Family:
            return Family(lambda x, members: matrices(members, *parts(x)), count)

        def falls(members: Integers, W: Array, Y: Array, *_: Array) -> Array:
            k, D = members // len(choices), saturated[members % len(choices)]
            linear = lift[n:] @ W
            half = A[k] @ W + B[k] @ (linear + D @ (Y - linear[..., limited, :]))
            return np.asarray(-half - transposed(half) - 2 * DESIGN_DECAY * task.decay * W)

        def bounds(_: Integers, W: Array, Y: Array, d: Array, e: Array, *sizes: Array) -> Array:
            t, s = (a[..., 0] * b for a, b in zip(sizes, units, strict=False))
            reaches = np.einsum("ki,...ij,kj->...k", lift[:n], W, lift[:n]) / task.rooms**2
            sums = (a.sum(axis=-1, keepdims=True) / FILL for a in (d, e))
            rows = np.concatenate([reaches, *sums, t / task.most, s, 1 - t, 1 - s], axis=-1)
            return np.asarray(1 - rows[:, 0, :, None, None])

        def holds(shares: Array, G: Array, W: Array) -> Array:
            return bordered(shares[..., None] * np.eye(shares.shape[-1]), transposed(G), W)

        families = {
            "falls": family(len(J) * len(choices), falls),
            "bounds": family(n + 6, bounds),
            "trust": family(
                2, lambda _, W, *x: np.concatenate([W - unit / TRUST, unit - W / TRUST], 1)
            ),
            "starts": family(
                1, lambda _, W, Y, d, e, t, *x: holds(d, still + t * units[0] * growth, W)
            ),
            "mean": family(1, lambda _, W, Y, d, e, t, s, g: bordered(t, g, s)),
        }
        if limited:
            scale = 1 / self.rooms[limited, None, None]
            families["limits"] = family(
                len(limited), lambda _, W, Y, *x: bordered(one, scale * Y.swapaxes(1, 2), W)
            )
        if steps.size:
            families["steps"] = family(
                1, lambda _, W, Y, d, e, t, s, g: holds(e, s * units[1] * steps, W)
            )
        if within is not None and len(rows := self._confining(within) @ T):
            families["sampled"] = family(1, lambda _, W, *x: np.eye(len(rows)) - rows @ W @ rows.T)
        if wanted:
            least = np.divide(wanted, units)[:, None, None]
            families["wanted"] = family(2, lambda _, W, Y, d, e, t, s, g: np.hstack([t, s]) - least)
        curved = lift[task.curved] / np.linalg.norm(lift[task.curved], axis=1, keepdims=True)

        def cost(x: Array) -> Array:
            W, *_, t, s, g = parts(x)
            gain = t + 0.02 * s if task.insist or not steps.size else g
            reach = np.sum(curved @ W * curved, axis=(1, 2, 3)) / max(len(curved), 1)
            reach += 1e-3 * np.trace(W[:, 0], axis1=1, axis2=2)
            return np.asarray(reach if wanted else 0.01 * reach - gain.ravel())

        if (x := minimised(cost, families, sum(counts), {}, task.solver, dense=True)) is None:
            return None
        W, Y, _, _, t, s, _ = (part[0, 0] for part in parts(x[None]))
        t, s = t.item() * units[0], s.item() * units[1]
        if np.linalg.eigvalsh(W)[0] < 0.5 / TRUST or t < 1e-4 * task.most:
            return None
        if _worst(families["falls"], x, W) < -2 * task.decay:
            return None
        merit = t if task.insist else (t * s) ** 0.5 / task.most if steps.size else t / task.most
        return Ellipsoid(T @ W @ T.T, Y @ np.linalg.inv(W) @ whiten, t, s, merit)

    def _confining(self, within: Array) -> Array:
        """Rows R for which RWRᵀ ⪯ I keeps the set where the Jacobians were sampled."""
        task, n = self.task, self.task.sensed.n
        joint = task.lift @ within @ task.lift.T
        reaches, (low, high) = np.sqrt(np.diag(joint)), self.swings
        k = [i for i in task.curved if i < n or reaches[i] < max(-low[i - n], high[i - n])]
        shape = joint[np.ix_(k, k)]
        root = np.linalg.cholesky(shape + 1e-3 * np.diag(np.diag(shape)))
        return np.linalg.solve(root, task.lift[k])


def _worst(falls: Family, x: Array, W: Array) -> float:
    """The least eigenvalue of the family's members, in V's own norm."""
    whiten = np.linalg.inv(np.linalg.cholesky(W))
    members = falls.matrices(x[None], np.arange(falls.size))[0]
    return float(np.linalg.eigvalsh(whiten @ members @ whiten.T).min())


def shares_for(vectors: Sequence[Sequence[fmpq]], W: Array, solver: Solver) -> Array | None:
    """Shares, of sum just under 1, that put the zonotope of these generators in the ellipsoid."""
    if not (rows := [row for row in vectors if any(row)]):
        return np.zeros(0)
    G = np.linalg.solve(np.linalg.cholesky(W), _floats(rows).T)
    lengths = np.linalg.norm(G, axis=0)
    # In units of each generator's length, a share is at most the sum of the lengths.
    roots, unit = G / np.sqrt(lengths), np.eye(len(rows))
    family = Family(lambda x, _: bordered(x[:, None, None] * unit, roots.T, np.eye(len(W))))
    x = minimised(lambda x: x @ lengths, {"holds": family}, len(rows), {}, solver, dense=True)
    if x is None or (total := (shares := np.maximum(x, 1e-9) * lengths).sum()) > 0.998:
        return None
    return np.asarray(0.999 * shares / total)


def _floats(rows: Any) -> Array:
    return np.array(rows, float)
