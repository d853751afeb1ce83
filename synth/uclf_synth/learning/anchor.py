"""An ellipsoid about the first rest point, for `uclf_checker.theorems.anchor`.

Its matrix holds Kδ, so it is not linear in the unknowns W, K and λ. They are few, and sequential
quadratic programming finds them on samples: first for as large a share t of the rest point's
movement as it can, and then, with t = 1, for the largest set.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from uclf_checker.theorems.quadratic import claimed_entries, is_uncrossable
from uclf_model.numerics.lqr import inverse, on_sphere
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.sampling import Array
from uclf_synth.learning.estimator import loose_roots
from uclf_synth.learning.frames import FILL, FREE_INPUT, FREE_STATE, smooth_states
from uclf_synth.learning.slopes import OVERHANG
from uclf_synth.sos.solver import Solver

SAMPLES, KEPT_SAMPLES, ROUNDS, ITERATIONS = 2000, 40, 4, 40
# The start level's share of the top, the factor on λ that is left to G and to the proof, and the
# share by which each varying entry of the Jacobian may be off.
START_SHARE, SPARE_DECAY, MARGIN = 0.92, 1.12, 0.015
# Nominal seconds for one evaluation of the constraints.
PER_EVALUATION = 1e-3


class Anchored(NamedTuple):
    """The set is ξᵀW⁻¹ξ ≤ 1."""

    W: Array
    K: Array
    decay: float


class AnchorSearch:
    """`first` is the first estimate's p. No pole of V's own feedback may be faster than `speed`."""

    def __init__(self, plant: ScaledPlant, first: Array, speed: float, solver: Solver) -> None:
        self.plant, self.speed, self.solver = plant, speed, solver
        chart, n, rng = plant.chart, plant.n, np.random.default_rng(0)
        entries, directions = claimed_entries(chart, [], paired=True)
        self.entries, known = [a for row in entries for a in row], plant.drawn(SAMPLES, rng)
        self.points = plant.at(known) | loose_roots(plant, SAMPLES, rng)
        self.points |= {name: rng.choice((-1.0, 1.0, 0.3), SAMPLES) for name in directions}
        radii = OVERHANG * np.minimum(rng.uniform(0, 2, (SAMPLES, 1)), 1)
        self.rays = radii * on_sphere(SAMPLES, n, rng)
        varies = np.reshape([bool(a.variables) for a in self.entries], (n, -1))
        self.factors = 1 + MARGIN * varies * rng.choice((-1.0, 1.0), (SAMPLES, *varies.shape))
        self.linear = plant.linearised(plant.corners)

        anchors = np.hstack([np.tile(first, (SAMPLES, 1)), known[:, len(first) :]])
        inputs = zip(chart.frame.inputs, plant.names[n:], strict=True)
        sizes = np.array([*chart.frame.scale, *(u.derivative(v).value for u, v in inputs)], float)
        origins = plant.rest(anchors) / sizes
        self.shifts = plant.rest(known) / sizes - origins
        sides = [*(chart.frame.region or ()), *map(chart.frame.limits.get, chart.plant.inputs)]
        # The room on each side of the anchor, for each sample.
        self.rooms = np.full((2, *origins.shape), FREE_INPUT)
        for k, ends in enumerate(sides):
            for side, end in enumerate(ends or ()):
                free = k in smooth_states(plant) and is_uncrossable(chart, k, side)
                self.rooms[side, :, k] = (
                    FREE_STATE if free else abs(float(end) / sizes[k] - origins[:, k])
                )

    def best(self, W: Array, K: Array) -> Anchored | None:
        """From this first guess. The unknowns are measured in its units, and end with t."""
        self._factor = np.asarray(np.linalg.cholesky(W), float)
        n = len(W)
        z = np.concatenate([np.zeros(n * (n + 1) // 2), (K @ self._factor).ravel(), [-1.5, 0.01]])
        kept = np.arange(KEPT_SAMPLES)
        for growing in (False, True):
            for _ in range(ROUNDS):
                z = self._solved(z, kept, growing)
                slacks = self._slacks(z, np.arange(SAMPLES))[0].min(axis=0)
                if z[-1] < 1 - 1e-6 or slacks.min() > -2e-3:
                    break
                kept = np.union1d(kept, np.argsort(slacks)[: KEPT_SAMPLES // 2])
            if z[-1] < 1 - 1e-6:
                return None
        L, K, decay = self._unknowns(z)
        return Anchored(L @ L.T, K, decay)

    def _solved(self, z: Array, kept: NDArray[np.intp], growing: bool) -> Array:
        def cost(z: Array) -> float:
            if not growing:
                return float(-z[-1])
            L = self._unknowns(z)[0]
            return float(np.log(np.diag(inverse(L @ L.T))).mean() / 2 - np.log(np.diag(L)).mean())

        def slacks(z: Array) -> Array:
            self.solver.keep_time()
            self.solver.charge(PER_EVALUATION)
            return np.concatenate([part.ravel() for part in self._slacks(z, kept)])

        bounds = [(-5.0, 5.0)] * (len(z) - 1) + [(float(growing), 1.0)]
        rules = {"type": "ineq", "fun": slacks}
        options = {"maxiter": ITERATIONS, "ftol": 1e-4}
        found = optimize.minimize(
            cost, z, method="SLSQP", bounds=bounds, constraints=rules, options=options
        )  # type: ignore[call-overload]
        # A step that ends far outside the constraints is worth less than where it began.
        return np.asarray(found.x) if slacks(found.x).min() > -0.02 else z

    def _unknowns(self, z: Array) -> tuple[Array, Array, float]:
        """A Cholesky factor of W, K and λ."""
        n = self.plant.n
        L, count = np.zeros((n, n)), n * (n + 1) // 2
        L[np.tril_indices(n)] = z[:count]
        np.fill_diagonal(L, np.exp(np.diag(L)))
        K = z[count:-2].reshape(-1, n) @ inverse(self._factor)
        return self._factor @ L, K, float(np.exp(z[-2]))

    def _slacks(self, z: Array, kept: NDArray[np.intp]) -> tuple[Array, Array]:
        """What must be nonnegative: a column for each of these samples, and then the poles'."""
        plant, (L, K, decay), n = self.plant, self._unknowns(z), self.plant.n
        lift, shifts = np.vstack([np.eye(n), K]), z[-1] * self.shifts[kept]
        offsets = (self.rays[kept] @ L.T - shifts[:, :n]) @ lift.T
        points = {name: column[kept] for name, column in self.points.items()}
        J = plant.values(self.entries, points | dict(zip(plant.names, offsets.T, strict=True)))
        J = np.nan_to_num(J.reshape(len(kept), n, -1), nan=1e3, posinf=1e3, neginf=-1e3)
        A = inverse(L) @ (J * self.factors[kept]) @ lift
        push, A = A @ shifts[:, :n, None], A @ L
        rise = A + A.swapaxes(1, 2) + 2 * SPARE_DECAY * decay * np.eye(n)
        rise += push * push.swapaxes(1, 2) / (2 * decay * START_SHARE)
        falls = -np.linalg.eigvalsh(rise)[:, -1] / (
            2 * decay + np.sqrt(np.abs(np.trace(A, axis1=1, axis2=2)))
        )
        centres = np.hstack([0 * shifts[:, :n], shifts[:, n:] - shifts[:, :n] @ K.T])
        reaches = np.linalg.norm(lift @ L, axis=1) / (FILL - 5e-3)
        rooms = np.minimum(self.rooms[0, kept] + centres, self.rooms[1, kept] - centres) - reaches
        poles = np.abs(np.linalg.eigvals(self.linear[0] + self.linear[1] @ K)).max(axis=1)
        return np.vstack([falls, rooms.T]), 1 - poles / self.speed
