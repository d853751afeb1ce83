"""The search for V's ellipsoid: rounds of `program`, each on samples from near the last design."""

import numpy as np

from uclf_model.numerics.lqr import inverse
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.sampling import Array
from uclf_synth.learning.program import Aim, Ellipsoid, Round
from uclf_synth.learning.slopes import Slopes
from uclf_synth.sos.solver import Solver

SAMPLES, CHECKED_SAMPLES = 600, 3000
# The factor on λ in the test of a design. The rest of its margin is left to the proof.
TESTED_DECAY = 1.3
# Rounds, the growth of the sampled ellipsoid in each, and the gain in radius worth one more.
MOST_ROUNDS, GROWTH, WORTH_A_ROUND = 6, 1.35, 0.015
SHRINKING, MOST_SHRINKINGS = 0.65, 14
# A start level below this counts as this in the weight of the rest point's movement.
LEAST_START = 0.15


class Search:
    def __init__(self, plant: ScaledPlant, aim: Aim, solver: Solver) -> None:
        self.plant, self.aim, self.solver = plant, aim, solver
        self.slopes = Slopes(plant, aim.limits, aim.paired)
        self.blocks = np.zeros((len(aim.groups), plant.n, plant.n))
        for block, sketch in zip(self.blocks, aim.groups, strict=True):
            block[np.ix_(sketch.rows, sketch.rows)] = sketch.errors

    def best(self, W: Array, K: Array) -> Ellipsoid | None:
        """The best ellipsoid that is found from this first guess.

        The design for the linearised plants gives a shape. Samples from ever smaller copies of it
        are tried while that pays, and then from a little outside the best design so far.
        """
        sizes = np.array([np.trace(np.linalg.solve(W, block)) for block in self.blocks])
        linear = self._solved(Ellipsoid(W, K, 0.1 / sizes, np.zeros(0)), None)
        if linear is None:
            return None
        linear, best = self._solved(linear, None) or linear, None
        for size in SHRINKING ** np.arange(MOST_SHRINKINGS if self.slopes.curved else 1):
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
        found = self._solved(near, near.joint * growth**2 if self.slopes.curved else None)
        found = found and self.valid_part(found)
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

    def valid_part(self, found: Ellipsoid, spare: float = TESTED_DECAY) -> Ellipsoid | None:
        """The largest level set, of those tried, on which fresh samples keep most of the margin."""
        aim, slopes, whiten = self.aim, self.slopes, self.slopes.whitening(found.W)
        WY, G = np.vstack([found.W, found.K @ found.W]), np.tensordot(found.errors, self.blocks, 1)
        reach = np.sqrt(np.sum(aim.limits @ found.joint * aim.limits, axis=1).max())
        for size in np.cumprod([1 / reach, 0.98, 0.97, 0.95, *[0.9] * 3, *[0.7] * 8]):
            F = slopes.sampled(size**2 * found.joint, CHECKED_SAMPLES, aim.margin / 2)
            rise = slopes.rise(F, WY, found.Z, 2 * spare * aim.decay * found.W + G)
            if np.isfinite(F).all() and np.linalg.eigvalsh(whiten @ rise @ whiten.T).max() < 0:
                return found.scaled(size)
        return None

    def _solved(self, last: Ellipsoid, joint: Array | None) -> Ellipsoid | None:
        F = self.slopes.sampled(joint, SAMPLES, self.aim.margin)
        if not np.isfinite(F).all():
            return None
        level = max(self.start_level(inverse(last.W)), LEAST_START)
        return Round(self.slopes, self.aim, self.blocks, last, level).solved(F, joint, self.solver)
