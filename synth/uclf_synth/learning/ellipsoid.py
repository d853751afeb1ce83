"""V = eᵀW⁻¹e and its own feedback v = YW⁻¹e, by linear matrix inequalities.

The unknowns are W, Y, a bound P ⪰ W⁻¹, and a factor on each group's block of G. At samples [A B]
of the Jacobian, from a box of parameters and an ellipsoid of states,

    AW + BY + (AW + BY)ᵀ + 2λW + G ⪯ 0,

and the set keeps within the rooms of the states and inputs, and within the sampled ellipsoid. The
aim is the largest set of starts: a large W, round along the axes, in which the rest point moves
little. That aim is a sum of logarithms, so each round minimises its tangent at the last design.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uclf_model.numerics.lqr import inverse, on_sphere
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.sampling import Array, Integers
from uclf_synth.learning.estimator import Sketch, loose_roots
from uclf_synth.methods.quadratic.lmi import Family, bordered, minimised, transposed
from uclf_synth.sos.solver import Solver

SAMPLES, CHECKED_SAMPLES = 600, 3000
# The factor on λ in the program, and in the test of its result. The rest is left to the proof.
DESIGN_DECAY, TESTED_DECAY = 1.6, 1.3
# Samples lie this far beyond the set, since cells at its edge do too.
OVERHANG = 1.03
# Rounds, the growth of the sampled ellipsoid in each, and the gain in radius worth one more.
MOST_ROUNDS, GROWTH, WORTH_A_ROUND = 6, 1.35, 0.015
SHRINKING, MOST_SHRINKINGS = 0.65, 14
# The weight of log G against that of log P. A larger G lets the estimator start more gently.
ERROR_WEIGHT = 0.02
# A start level below this counts as this in the weight of the rest point's movement.
LEAST_START = 0.15


@dataclass(frozen=True)
class Aim:
    """What is asked of an ellipsoid.

    `limits` are rows c with |c·(e, v)| ≤ 1 on the set. `margin` is the share by which each varying
    entry of the Jacobian may be off. The poles keep within a disc of radius `speed`. `roundness`
    weighs the axes against the volume. `starts` are offsets that must be among the starts.
    """

    limits: Array
    decay: float
    margin: float
    speed: float
    roundness: float
    groups: Sequence[Sketch]
    starts: Array


class Ellipsoid(NamedTuple):
    """`errors` has each group's factor on its block of G."""

    W: Array
    K: Array
    errors: Array

    def scaled(self, size: float) -> "Ellipsoid":
        return Ellipsoid(size**2 * self.W, self.K, size**2 * self.errors)

    @property
    def joint(self) -> Array:
        """The shape of the set in (e, v)."""
        lift = np.vstack([np.eye(len(self.W)), self.K])
        return np.asarray(lift @ self.W @ lift.T)


class Search:
    def __init__(self, plant: ScaledPlant, aim: Aim, solver: Solver) -> None:
        self.plant, self.aim, self.solver = plant, aim, solver
        self.curved = plant.curved
        self.blocks = np.zeros((len(aim.groups), plant.n, plant.n))
        for block, sketch in zip(self.blocks, aim.groups, strict=True):
            block[np.ix_(sketch.rows, sketch.rows)] = sketch.errors

    def best(self, W: Array, K: Array) -> Ellipsoid | None:
        """The best ellipsoid that is found from this first guess.

        The design for the linearised plants gives a shape. Samples from ever smaller copies of it
        are tried while that pays, and then from a little outside the best design so far.
        """
        sizes = np.array([np.trace(np.linalg.solve(W, block)) for block in self.blocks])
        linear = self._solved(Ellipsoid(W, K, 0.1 / sizes), None)
        if linear is None:
            return None
        linear, best = self._solved(linear, None) or linear, None
        for size in SHRINKING ** np.arange(MOST_SHRINKINGS if self.curved else 1):
            if best and self.merit(linear.scaled(size)) < self.merit(best) + WORTH_A_ROUND:
                break
            best = self._better(best, linear.scaled(size), 1.0)
        growth = GROWTH
        for _ in range(MOST_ROUNDS):
            if best is None:
                return None
            last, best = best, self._better(best, best, growth)
            if best and self.merit(best) < self.merit(last) + WORTH_A_ROUND:
                if growth < GROWTH or best is not last:
                    break
                growth **= 0.35
        return best

    def _better(self, best: Ellipsoid | None, near: Ellipsoid, growth: float) -> Ellipsoid | None:
        found = self._solved(near, near.joint * growth**2 if self.curved else None)
        found = found and self._valid_part(found)
        return found if found and (best is None or self.merit(found) > self.merit(best)) else best

    def start_level(self, P: Array) -> float:
        """About the square root of the level that is left to the starts."""
        return 0.96 - sum(sketch.jump(P) for sketch in self.aim.groups)

    def merit(self, found: Ellipsoid) -> float:
        """The logarithm of the starts' mean radius, continued along its tangent below the least."""
        P, roundness = inverse(found.W), self.aim.roundness
        size = (1 - roundness) * np.linalg.slogdet(P)[1] / len(P) + roundness * np.log(
            np.diag(P)
        ).mean()
        level = self.start_level(P)
        missed = (
            np.sqrt(np.sum(self.aim.starts @ P * self.aim.starts, axis=1).max(initial=0)) - level
        )
        kept = np.log(max(level, LEAST_START)) + min(level / LEAST_START - 1, 0)
        return float(kept - size / 2 - 10 * max(missed, 0) * bool(len(self.aim.starts)))

    def _jacobians(self, joint: Array | None, count: int, margin: float) -> Array:
        """Samples in the ellipsoid `joint`, or at rest, with each varying entry a little off."""
        plant, rng, k = self.plant, np.random.default_rng(count), self.curved
        offsets = np.zeros((count, len(plant.names)))
        if joint is not None and k:
            values, vectors = np.linalg.eigh(joint[np.ix_(k, k)])
            radii = OVERHANG * np.minimum(rng.uniform(0, 2, (count, 1)), 1)
            offsets[:, k] = (
                radii * on_sphere(count, len(k), rng) @ (vectors * np.sqrt(np.abs(values))).T
            )
            held = self.aim.limits[~np.delete(self.aim.limits, k, axis=1).any(axis=1)]
            excess = np.abs(offsets @ held.T).max(axis=1, initial=0) / OVERHANG
            offsets /= np.maximum(excess, 1)[:, None]
        points = plant.at(plant.drawn(count, rng), offsets) | loose_roots(plant, count, rng)
        points |= {name: rng.choice((-1.0, 1.0), count) for name in plant.directions}
        J = plant.jacobian(points)
        if not np.isfinite(J).all():
            return J
        spans = np.ptp(J, axis=0)
        signs = rng.choice((-1.0, 1.0), J.shape)
        return np.asarray(J + margin * signs * np.minimum(spans, np.abs(J) + 0.1 * spans))

    def _valid_part(self, found: Ellipsoid) -> Ellipsoid | None:
        """The largest level set, of those tried, on which fresh samples keep most of the margin."""
        W, K, errors = found
        whiten = inverse(np.linalg.cholesky(W))
        lift, G = np.vstack([np.eye(len(W)), K]), np.tensordot(errors, self.blocks, 1)
        reach = np.sqrt(np.sum(self.aim.limits @ found.joint * self.aim.limits, axis=1).max())
        for size in np.cumprod([1 / reach, 0.98, 0.97, 0.95, *[0.9] * 3, *[0.7] * 8]):
            J = self._jacobians(size**2 * found.joint, CHECKED_SAMPLES, self.aim.margin / 2)
            half = whiten @ (J @ lift @ W + TESTED_DECAY * self.aim.decay * W + G / 2) @ whiten.T
            if np.isfinite(half).all() and np.linalg.eigvalsh(half + transposed(half)).max() < 0:
                return found.scaled(size)
        return None

    def _solved(self, last: Ellipsoid, joint: Array | None) -> Ellipsoid | None:
        """One round, in coordinates in which the last design is the unit ball."""
        J = self._jacobians(joint, SAMPLES, self.aim.margin)
        if not np.isfinite(J).all():
            return None
        return _Round(self, last).solved(J, joint)


class _Round:
    """The unknowns in order are W, P, Y, G's factors, their reciprocals, and bounds on squares."""

    def __init__(self, search: Search, last: Ellipsoid) -> None:
        self.search, self.aim, self.last = search, search.aim, last
        n, m, g = search.plant.n, search.plant.m, len(search.aim.groups)
        self.T = T = np.linalg.cholesky(last.W)
        self.whiten, self.push = inverse(T), np.sqrt(np.diag(last.joint)[n:]) + 1e-3
        self.lift = np.block([[T, np.zeros((n, m))], [np.zeros((m, n)), np.diag(self.push)]])
        P, level = (
            inverse(last.W),
            max(search.start_level(inverse(last.W)), LEAST_START),
        )
        # Each item is a set of offsets, and the weight of the largest √V among them.
        self.spans = [
            (sketch.drifts[:, i] @ self.whiten.T, sketch.travel * miss / level)
            for sketch in self.aim.groups
            for i, miss in enumerate(sketch.misses)
            if sketch.drifts[:, i].any()
        ]
        if len(starts := self.aim.starts @ self.whiten.T):
            tight = np.linalg.norm(starts, axis=1).max() > 0.9 * level
            self.spans.append((starts, (4 if tight else 0.5) / level))
        axes = self.whiten @ np.diag(1 / np.diag(P)) @ self.whiten.T
        self.prices = ((1 - self.aim.roundness) * np.eye(n) + self.aim.roundness * axes) / n
        self.cuts = np.cumsum([n * (n + 1) // 2] * 2 + [m * n, g, g, len(self.spans)])

    def parts(self, x: Array) -> list[Array]:
        """The unknowns for each row of x, with an axis for a family's members."""
        n, (W, P, Y, *rest) = len(self.T), np.split(x, self.cuts[:-1], axis=1)
        places = np.zeros((n, n), int)
        places[np.tril_indices(n)] = places.T[np.tril_indices(n)] = np.arange(W.shape[1])
        W, Y = W[:, None, places], Y.reshape(len(x), 1, -1, n)
        return [W, P[:, None, places], np.concatenate([W, Y], axis=2), *rest]

    def solved(self, J: Array, joint: Array | None) -> Ellipsoid | None:
        lengths = np.array([np.linalg.norm(d, axis=1).max() for d, _ in self.spans])
        weights = np.array([weight for _, weight in self.spans]) * lengths

        def cost(x: Array) -> Array:
            _, P, _, _, reciprocals, squares = self.parts(x)
            size = np.sum(P[:, 0] * self.prices, axis=(1, 2))
            return np.asarray(size + ERROR_WEIGHT * reciprocals.sum(axis=1) + squares @ weights)

        families = self._families(self.whiten @ J @ self.lift, joint)
        for k, (offsets, _) in enumerate(self.spans):
            families[f"span {k}"] = self._span(k, np.unique(offsets / lengths[k], axis=0))
        if (x := minimised(cost, families, int(self.cuts[-1]), {}, self.search.solver)) is None:
            return None
        W, _, WY, errors, *_ = (part[0] for part in self.parts(x[None]))
        if np.linalg.eigvalsh(W[0])[0] <= 0 or errors.min(initial=1) <= 0:
            return None
        K = self.push[:, None] * WY[0, len(self.T) :] @ inverse(W[0]) @ self.whiten
        return Ellipsoid(self.T @ W[0] @ self.T.T, K, errors * self.last.errors)

    def _families(self, J: Array, joint: Array | None) -> dict[str, Family]:
        aim, plant, one = self.aim, self.search.plant, np.ones((1, 1))
        blocks = self.whiten @ self.search.blocks @ self.whiten.T * self.last.errors[:, None, None]
        limits = (aim.limits @ self.lift)[:, None]
        rests = self.whiten @ plant.jacobian(plant.at(plant.corners)) @ self.lift

        def family(size: int, matrices: Callable[..., Array]) -> Family:
            return Family(lambda x, members: matrices(members, *self.parts(x)), size)

        def falls(k: Integers, W: Array, P: Array, WY: Array, errors: Array, *_: Array) -> Array:
            half = J[k] @ WY + DESIGN_DECAY * aim.decay * W
            return np.asarray(-half - transposed(half) - np.tensordot(errors, blocks, 1)[:, None])

        def gentle(k: Integers, W: Array, P: Array, WY: Array, *_: Array) -> Array:
            half = rests[k] @ WY
            return bordered(-half - transposed(half), half / np.sqrt(aim.speed), W)

        def reciprocal(
            k: Integers, W: Array, P: Array, WY: Array, a: Array, b: Array, _: Array
        ) -> Array:
            return bordered(a[:, k, None, None], one, b[:, k, None, None])

        found = {
            "falls": family(len(J), falls),
            "gentle": family(len(rests), gentle),
            "limits": family(len(limits), lambda k, W, P, WY, *_: bordered(one, limits[k] @ WY, W)),
            "bound": family(1, lambda k, W, P, *_: bordered(P, np.eye(plant.n), W)),
            **({"errors": family(len(blocks), reciprocal)} if len(blocks) else {}),
        }
        if joint is not None and (k := self.search.curved):
            shape = joint[np.ix_(k, k)]
            rows = np.linalg.solve(
                np.linalg.cholesky(shape + 0.02 * np.diag(np.diag(shape)) + 1e-12 * np.eye(len(k))),
                self.lift[k],
            )
            unit = np.eye(len(k))
            found["sampled"] = family(1, lambda _, W, P, WY, *__: bordered(unit, rows @ WY, W))
        return found

    def _span(self, k: int, offsets: Array) -> Family:
        def matrices(x: Array, members: Integers) -> Array:
            _, P, *_, squares = self.parts(x)
            d = offsets[members, :, None]
            return np.asarray(squares[:, k, None, None, None] - transposed(d) @ P @ d)

        return Family(matrices, len(offsets))
