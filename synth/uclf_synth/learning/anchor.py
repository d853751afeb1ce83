"""An ellipsoid that holds every rest point, for `uclf_checker.theorems.anchor`.

The unknowns are W, K, λ and the offset w. That is linear in the *moves*: those of the
rest point, its input and the estimates, from the first estimate's. The claim is not linear in these
unknowns. They are few, and sequential quadratic programming finds them on samples: first for as
large a share t of the moves as it can, and then, with t = 1, for the largest set.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import optimize

from uclf_checker.algebra.expression import ZERO, Expr, add, symbol
from uclf_checker.frames.chart import to_unit
from uclf_checker.theorems.quadratic import claimed_entries
from uclf_model.numerics.lqr import inverse, on_sphere
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.sampling import Array, Integers
from uclf_synth.learning.estimator import loose_roots
from uclf_synth.learning.frames import FREE_INPUT, FREE_STATE, may_pass
from uclf_synth.learning.slopes import OVERHANG
from uclf_synth.methods.quadratic.lmi import transposed
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant

SAMPLES, KEPT_SAMPLES, ROUNDS, ITERATIONS = 2000, 40, 5, 40
# The start level's share of the top, and the factor on λ that is left to G and to the proof.
START_SHARE, SPARE_DECAY = 0.92, 1.12
# The shares by which each varying entry of the Jacobian may be off. A wide one shortens the proof,
# which is short anyway if the plant is linear.
MARGINS = (0.12, 0.04, 0.015)
# The most of the level that a rest point may take. Near the edge, the gauge would amplify noise.
REST_SHARE = 0.85
# The share of each room that is left to the proof.
SPARE_ROOM = 0.01
# Nominal seconds for one evaluation of the constraints.
PER_EVALUATION = 5e-4


class Anchored(NamedTuple):
    """The set is ξᵀW⁻¹ξ ≤ 1, about the first rest point."""

    W: Array
    K: Array
    decay: float
    offset: tuple[Expr, ...]


class Unknowns(NamedTuple):
    """W = LLᵀ, and w is N times the moves. The `share` is t."""

    L: Array
    K: Array
    N: Array
    decay: float
    share: float


class AnchorSearch:
    """From the `first` estimate, of which the `learnt` parameters move the rest point. No pole of
    V's own feedback may be faster than `speed`."""

    def __init__(
        self,
        plant: ScaledPlant,
        first: Sequence[fmpq],
        learnt: Collection[str],
        speed: float,
        solver: Solver,
    ) -> None:
        self.plant, self.speed, self.solver = plant, speed, solver
        chart, n, rng = plant.chart, plant.n, np.random.default_rng(0)
        entries, directions = claimed_entries(chart, [], paired=True)
        self.entries, known = [a for row in entries for a in row], plant.drawn(SAMPLES, rng)
        self.points = plant.at(known) | loose_roots(plant, SAMPLES, rng)
        self.points |= {name: rng.choice((-1.0, 1.0, 0.3), SAMPLES) for name in directions}
        radii = OVERHANG * np.minimum(rng.uniform(0, 2, (SAMPLES, 1)), 1)
        self.rays = radii * on_sphere(SAMPLES, n, rng)
        self.gauges = np.clip(rng.uniform(-1, 2, (SAMPLES, 1)), 0, 1)
        varies = np.reshape([bool(a.variables) for a in self.entries], (n, -1))
        self.errors = varies * rng.choice((-1.0, 1.0), (SAMPLES, *varies.shape))
        self.linear = plant.linearised(plant.corners)

        at_first = dict(zip(chart.plant.parameters, first, strict=True))
        self.moves = self._moves(at_first, learnt)
        self.moved = plant.values(self.moves, self.points)
        p0 = [float(to_unit(x, chart.ranges[theta][1]).value) for theta, x in at_first.items()]
        anchors = np.hstack([np.tile(p0, (SAMPLES, 1)), known[:, len(first) :]])
        origins = plant.rest(anchors) / plant.sizes
        self.shifts = plant.rest(known) / plant.sizes - origins
        sides = [*(chart.frame.region or ()), *map(chart.frame.limits.get, chart.plant.inputs)]
        # The room on each side of the first rest point, for each sample.
        self.rooms = np.full((2, *origins.shape), FREE_INPUT)
        for k, ends in enumerate(sides):
            for side, end in enumerate(ends or ()):
                free = k < n and may_pass(plant, k, side)
                room = FREE_STATE if free else abs(float(end) / plant.sizes[k] - origins[:, k])
                self.rooms[side, :, k] = room * (1 - SPARE_ROOM)

    def _moves(self, first: dict[str, fmpq], learnt: Collection[str]) -> list[Expr]:
        """Independent functions of about unit size that are 0 at the first estimate."""
        plant, found = self.plant, list[Expr]()
        chart, still = plant.chart, dict.fromkeys(plant.names, ZERO)
        allowed = {*learnt, *chart.plant.setpoints}
        rests = (x.substitute(still) for x in chart.frame.equilibrium + chart.frame.inputs)
        for x in (*map(symbol, learnt), *rests):
            if x.has(*learnt) and x.variables <= allowed:
                move = chart.scaled(x - x.substitute(first))
                columns = plant.values([*found, move], self.points)
                size = np.abs(columns[:, -1]).max()
                columns[:, -1] /= size + 1e-300
                if np.linalg.svd(columns, compute_uv=False)[-1] > 0.03 * np.sqrt(SAMPLES):
                    found.append(move * significant(1 / size))
        return found

    def best(self, W: Array, K: Array) -> Anchored | None:
        """From this first guess, with the widest margin that leaves a design.

        The unknowns are measured in the guess's units, and end with log λ and t.
        """
        self._factor, n = np.asarray(np.linalg.cholesky(W), float), len(W)
        gain, N = (K @ self._factor).ravel(), np.zeros(len(K) * len(self.moves))
        z = np.concatenate([np.zeros(n * (n + 1) // 2), gain, N, [-1.5, 0.01]])
        self._cuts = np.cumsum([n * (n + 1) // 2, len(gain), len(N)])
        self._kept = np.arange(KEPT_SAMPLES)
        for margin in MARGINS if add(*self.entries).has(*self.plant.names) else MARGINS[-1:]:
            if (z := self._settled(z, margin, growing=False))[-1] > 1 - 1e-6:
                return self._design(self._unknowns(self._settled(z, margin, growing=True)))
        return None

    def _design(self, u: Unknowns) -> Anchored:
        rows = (zip(row, self.moves, strict=True) for row in u.N)
        offset = tuple(add(*(significant(a, 20) * x for a, x in row)) for row in rows)
        return Anchored(u.L @ u.L.T, u.K, u.decay, offset)

    def _settled(self, z: Array, margin: float, growing: bool) -> Array:
        """Solve on the kept samples, and keep the worst of the others, until none is violated."""
        for _ in range(ROUNDS):
            z = self._solved(z, margin, growing)
            slacks = self._slacks(z, margin, np.arange(SAMPLES))[0].min(axis=0)
            if z[-1] < 1 - 1e-6 or slacks.min() > -2e-3:
                break
            self._kept = np.union1d(self._kept, np.argsort(slacks)[: KEPT_SAMPLES // 2])
        return z

    def _solved(self, z: Array, margin: float, growing: bool) -> Array:
        def cost(z: Array) -> float:
            if not growing:
                return float(-z[-1])
            L = self._unknowns(z).L
            return float(np.log(np.diag(inverse(L @ L.T))).mean() / 2 - np.log(np.diag(L)).mean())

        def slacks(z: Array) -> Array:
            self.solver.keep_time()
            self.solver.charge(PER_EVALUATION)
            return np.concatenate([part.ravel() for part in self._slacks(z, margin, self._kept)])

        bounds = [(-5.0, 5.0)] * (len(z) - 1) + [(float(growing), 1.0)]
        rules = {"type": "ineq", "fun": slacks}
        options = {"maxiter": ITERATIONS, "ftol": 1e-3 if growing else 1e-4}
        found = optimize.minimize(
            cost, z, method="SLSQP", bounds=bounds, constraints=rules, options=options
        )  # type: ignore[call-overload]
        # A step that ends far outside the constraints is worth less than where it began.
        return np.asarray(found.x) if slacks(found.x).min() > -0.02 else z

    def _unknowns(self, z: Array) -> Unknowns:
        n, m = self.plant.n, self.plant.m
        lower, gain, N, (log_decay, share) = np.split(z, self._cuts)
        L = np.zeros((n, n))
        L[np.tril_indices(n)] = lower
        np.fill_diagonal(L, np.exp(np.diag(L)))
        K, decay = gain.reshape(m, n) @ inverse(self._factor), float(np.exp(log_decay))
        return Unknowns(self._factor @ L, K, N.reshape(m, -1), decay, share)

    def _slacks(self, z: Array, margin: float, kept: Integers) -> tuple[Array, Array]:
        """What must be nonnegative: a column for each of these samples, and then the poles'."""
        plant, (L, K, N, decay, share), n = self.plant, self._unknowns(z), self.plant.n
        lift, shifts, whiten = np.vstack([np.eye(n), K]), share * self.shifts[kept], inverse(L)
        delta, w = shifts[:, :n], share * self.moved[kept] @ N.T
        offsets = (self.rays[kept] @ L.T - delta) @ lift.T
        offsets[:, n:] += self.gauges[kept] * w
        points = {name: column[kept] for name, column in self.points.items()}
        J = plant.values(self.entries, points | dict(zip(plant.names, offsets.T, strict=True)))
        J = np.nan_to_num(J.reshape(len(kept), n, -1), nan=1e3).clip(-1e6, 1e6)
        J = whiten @ (J * (1 + margin * self.errors[kept]))
        # (e, v) at the anchor, with μ = 1.
        anchors = np.hstack([-delta, w - delta @ K.T])
        push, A = J @ anchors[:, :, None], J @ lift @ L
        rise = A + transposed(A) + 2 * SPARE_DECAY * decay * np.eye(n)
        rise += push * transposed(push) / (2 * decay * START_SHARE)
        size = 2 * decay + np.sqrt(np.abs(np.trace(A, axis1=1, axis2=2)))
        falls = -np.linalg.eigvalsh(rise)[:, -1] / size
        inside = REST_SHARE - np.sum((delta @ whiten.T) ** 2, axis=1)
        rooms = self.rooms[:, kept] + np.multiply.outer((1, -1), anchors + shifts)
        rooms -= np.linalg.norm(lift @ L, axis=1)
        poles = np.abs(np.linalg.eigvals(self.linear[0] + self.linear[1] @ K)).max(axis=1)
        return np.vstack([falls, inside, *transposed(rooms)]), 1 - poles / self.speed
