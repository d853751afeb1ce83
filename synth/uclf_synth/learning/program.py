"""V = eᵀW⁻¹e and its own feedback v = YW⁻¹e, by linear matrix inequalities.

The unknowns are W, Y, a bound P ⪰ W⁻¹, a factor on each group's block of G, and the multiplier of
any mass matrix. At samples [A B] of the Jacobian, from Θ and an ellipsoid of states,

    AW + BY + (AW + BY)ᵀ + 2λW + G ⪯ 0,

and the set keeps within the rooms of the states and inputs, and within the sampled ellipsoid. The
aim is the largest set of starts: a large W, round along the axes, in which the rest point moves
little. That aim is a sum of logarithms, so each round minimises its tangent at the last design.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from uclf_model.numerics.lqr import inverse
from uclf_model.sampling import Array, Integers
from uclf_synth.learning.estimator import Sketch
from uclf_synth.learning.slopes import Slopes
from uclf_synth.methods.quadratic.lmi import Family, bordered, minimised, transposed
from uclf_synth.sos.solver import Solver

# The factor on λ in the program, which leaves a margin for the proof.
DESIGN_DECAY = 1.6
# The weight of log G against that of log P. A larger G lets the estimator start more gently.
ERROR_WEIGHT = 0.02


@dataclass(frozen=True)
class Aim:
    """What is asked of an ellipsoid.

    `limits` are rows c with |c·(e, v)| ≤ 1 on the set. `margin` is the share by which each varying
    entry of the Jacobian may be off. The poles keep within a disc of radius `speed`. `roundness`
    weighs the axes against the volume. `paired` is as in `Quadratic`. `starts` are
    offsets that must be among the starts.
    """

    limits: Array
    decay: float
    margin: float
    speed: float
    roundness: float
    paired: bool
    groups: Sequence[Sketch]
    starts: Array


class Ellipsoid(NamedTuple):
    """`errors` has each group's factor on its block of G, and Z is a mass matrix's multiplier."""

    W: Array
    K: Array
    errors: Array
    Z: Array

    def scaled(self, size: float) -> "Ellipsoid":
        return Ellipsoid(size**2 * self.W, self.K, size**2 * self.errors, size**2 * self.Z)

    @property
    def joint(self) -> Array:
        """The shape of the set in (e, v)."""
        lift = np.vstack([np.eye(len(self.W)), self.K])
        return np.asarray(lift @ self.W @ lift.T)


class Unknowns(NamedTuple):
    """Each has an axis for the rows of x, and each matrix one more for a family's members."""

    W: Array
    P: Array
    WY: Array
    Z: Array
    errors: Array
    reciprocals: Array
    squares: Array


class Round:
    """One program, in coordinates in which the `last` design is the unit ball.

    `blocks` are the shapes of the groups' parts of G. `level` is what the last leaves the starts.
    """

    def __init__(
        self, slopes: Slopes, aim: Aim, blocks: Array, last: Ellipsoid, level: float
    ) -> None:
        self.slopes, self.aim, self.last = slopes, aim, last
        self.blocks = blocks * last.errors[:, None, None]
        n, m, r = slopes.plant.n, slopes.plant.m, len(slopes.rows)
        self.T = np.asarray(np.linalg.cholesky(last.W), float)
        self.whiten, self.congruence = inverse(self.T), slopes.whitening(last.W)
        self.lift = linalg.block_diag(self.T, np.diag(np.sqrt(np.diag(last.joint)[n:]) + 1e-3))
        # Each item is a set of offsets, and the weight of the largest √V among them.
        self.spans = [
            (sketch.drifts[:, i] @ self.whiten.T, sketch.travel * miss / level)
            for sketch in aim.groups
            for i, miss in enumerate(sketch.misses)
            if sketch.drifts[:, i].any()
        ]
        if len(starts := aim.starts @ self.whiten.T):
            tight = np.linalg.norm(starts, axis=1).max() > 0.9 * level
            self.spans.append((starts, (4 if tight else 0.5) / level))
        axes = self.whiten @ np.diag(1 / np.diag(inverse(last.W))) @ self.whiten.T
        self.prices = ((1 - aim.roundness) * np.eye(n) + aim.roundness * axes) / n
        sizes = [n * (n + 1) // 2] * 2 + [m * n, r * (n + r), len(blocks), len(blocks)]
        self.cuts = np.cumsum([*sizes, len(self.spans)])

    def unknowns(self, x: Array) -> Unknowns:
        """W, P and WY = [W; Y] are in this round's coordinates, and Z in the plant's."""
        n, r = len(self.T), len(self.slopes.rows)
        W, P, Y, Z, *rest = np.split(x, self.cuts[:-1], axis=1)
        places = np.zeros((n, n), int)
        places[np.tril_indices(n)] = places.T[np.tril_indices(n)] = np.arange(W.shape[1])
        W, Y, Z = W[:, None, places], Y.reshape(len(x), 1, -1, n), Z.reshape(len(x), 1, r, n + r)
        back = inverse(self.congruence)
        return Unknowns(
            W, P[:, None, places], np.concatenate([W, Y], axis=2), back[n:, n:] @ Z @ back.T, *rest
        )

    def solved(self, F: Array, joint: Array | None, solver: Solver) -> Ellipsoid | None:
        """The best design for these samples from the ellipsoid `joint`."""
        lengths = np.array([np.linalg.norm(d, axis=1).max() for d, _ in self.spans])
        weights = np.array([weight for _, weight in self.spans]) * lengths

        def cost(x: Array) -> Array:
            u = self.unknowns(x)
            size = np.sum(u.P[:, 0] * self.prices, axis=(1, 2))
            return np.asarray(size + ERROR_WEIGHT * u.reciprocals.sum(axis=1) + u.squares @ weights)

        families = self._families(F, joint)
        for k, (offsets, _) in enumerate(self.spans):
            families[f"span {k}"] = self._span(k, np.unique(offsets / lengths[k], axis=0))
        # The dense solver is the faster, and the other bears a badly scaled program better.
        tries = (
            minimised(cost, families, int(self.cuts[-1]), {}, solver, d) for d in (True, False)
        )
        if (x := next((x for x in tries if x is not None), None)) is None:
            return None
        u, n = self.unknowns(x[None]), len(self.T)
        if np.linalg.eigvalsh(u.W[0, 0])[0] <= 0 or u.errors.min(initial=1) <= 0:
            return None
        W, Y = np.split(self.lift @ u.WY[0, 0] @ self.T.T, [n])
        return Ellipsoid(W, Y @ inverse(W), u.errors[0] * self.last.errors, u.Z[0, 0])

    def _family(self, size: int, matrices: Callable[[Integers, Unknowns], Array]) -> Family:
        return Family(lambda x, members: matrices(members, self.unknowns(x)), size)

    def _families(self, F: Array, joint: Array | None) -> dict[str, Family]:
        aim, plant, one, family = self.aim, self.slopes.plant, np.ones((1, 1)), self._family
        limits = (aim.limits @ self.lift)[:, None]
        rests = self.whiten @ np.concatenate(plant.linearised(plant.corners), axis=2) @ self.lift

        def falls(k: Integers, u: Unknowns) -> Array:
            WY, G = self.lift @ u.WY @ self.T.T, np.tensordot(u.errors, self.blocks, 1)[:, None]
            rise = self.slopes.rise(
                F[k], WY, u.Z, 2 * DESIGN_DECAY * aim.decay * WY[:, :, : plant.n] + G
            )
            return np.asarray(-self.congruence @ rise @ self.congruence.T)

        def gentle(k: Integers, u: Unknowns) -> Array:
            half = rests[k] @ u.WY
            return bordered(-half - transposed(half), half / np.sqrt(aim.speed), u.W)

        def reciprocal(k: Integers, u: Unknowns) -> Array:
            return bordered(u.errors[:, k, None, None], one, u.reciprocals[:, k, None, None])

        found = {
            "falls": family(len(F), falls),
            "gentle": family(len(rests), gentle),
            "limits": family(len(limits), lambda k, u: bordered(one, limits[k] @ u.WY, u.W)),
            "bound": family(1, lambda _, u: bordered(u.P, np.eye(plant.n), u.W)),
        }
        if len(self.blocks):
            found["errors"] = family(len(self.blocks), reciprocal)
        if joint is not None and (k := self.slopes.curved):
            shape, unit = joint[np.ix_(k, k)], np.eye(len(k))
            # A little thickness keeps a flat ellipsoid from pinning the next design to its plane.
            thick = np.linalg.cholesky(shape + 0.02 * np.diag(np.diag(shape)) + 1e-12 * unit)
            rows = np.linalg.solve(thick, self.lift[k])
            found["sampled"] = family(1, lambda _, u: bordered(unit, rows @ u.WY, u.W))
        return found

    def _span(self, k: int, offsets: Array) -> Family:
        def matrices(members: Integers, u: Unknowns) -> Array:
            d = offsets[members, :, None]
            return np.asarray(u.squares[:, k, None, None, None] - transposed(d) @ u.P @ d)

        return self._family(len(offsets), matrices)
