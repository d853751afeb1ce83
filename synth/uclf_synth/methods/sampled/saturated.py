"""The largest sublevel set of a rich V, under the saturating feedback v = clip(−κ·Bᵀ∇V).

That feedback tends, as κ grows, to the input that makes V fall fastest, so only V is sought:

    maximise the volume of {V ≤ 1},   with dV/dτ ≤ −2αV in it, and V > 1 on the region's faces.

V is a sum of the functions of a `Basis`. For a fixed feedback and fixed points the constraints are
linear in its coefficients, so this is policy iteration. It starts from the feedback and the set of
a `Trial`. Each round draws new points, and keeps the old ones at which V falls slowest.
"""

import numpy as np
from scipy import linalg

from uclf_checker.algebra.expression import Expr, add, call, number
from uclf_model.numerics.values import Vectorised
from uclf_model.rays import unit
from uclf_model.sampling import Array
from uclf_synth.methods.sampled.basis import Basis
from uclf_synth.methods.sampled.cloud import Cloud
from uclf_synth.methods.sampled.hinge import soft_minimum
from uclf_synth.methods.sampled.plant import Points, SampledPlant
from uclf_synth.methods.sampled.trials import best_trial
from uclf_synth.sos.terms import dyadic, significant

# The decay rate α, as a share of the LQR design's slowest: at the centre, and on the boundary.
CENTRE_DECAY, EDGE_DECAY = 0.2, 0.012
# V also falls by this share of |∇V|·|flow|, which spares the proof many cells.
SLANT = 0.008
# The loop's bandwidth at rest, over the plant's fastest pole. Elsewhere it is about this multiple.
BANDWIDTH, FARTHER_OUT = 8.0, 8.0
# V is at least this share of a quadratic that fits the set.
FLATTEST = 0.05
# Up to this V, a point may join the set. Until then V may rise there, at this rate times V − 1.
BAND, RELIEF = 1.3, 10.0
# From this V on, a point at which V rises fast is made to leave the set.
LEAVING = 0.8
# The weights of the constraints, of a step's length, and of the coefficients' size.
# Stiffer constraints make the set collapse while some cannot yet be met.
STIFFNESS, INERTIA, RIDGE = 2.0, 0.3, 3e-6
PER_ENTRY = 5e-6

Rows = tuple[Array, Array | float, float]


class SaturatedSet:
    """`least` is a decay rate that the user demands. `guided` rounds keep the trial's feedback."""

    def __init__(self, plant: SampledPlant, least: float, guided: int) -> None:
        assert plant.regulator is not None and plant.input_bounds is not None
        self.plant, self.basis, self.n = plant, Basis(plant), len(plant.states)
        self._rng, self._bounds = np.random.default_rng(0), plant.input_bounds
        self._rate, self._count = plant.regulator[2], 150 * self.n
        self.decays = least + CENTRE_DECAY * self._rate, least + EDGE_DECAY * self._rate
        self._guided = guided
        self._columns = Vectorised([b for B in plant.input_matrix for b in B], plant.states)
        self._trial, self._rounds = best_trial(plant, 4000 * (self.n - 1), self._rng), 0
        held = self._trial.starts[self._trial.farthest < 1]
        held = held if len(held) > 10 * self.n else 0.1 * self._trial.starts
        self._cloud = Cloud(plant, self._V, held, self._count, self._rng)
        self.coefficients = np.zeros(len(self.basis))
        self._gains, self._islands = np.zeros(len(plant.inputs)), held[:0]
        self._pool = Points(held[:0], np.zeros(0, int))
        self.work = PER_ENTRY * self._count * self.n * len(self.basis)

    @property
    def volume(self) -> float:
        return self._cloud.volume

    @property
    def promise(self) -> float:
        """The volume that the trial's feedback holds, in the central scenario."""
        return float(np.mean(self._trial.farthest < 1) * np.prod(np.ptp(self.plant.inner, axis=1)))

    def formulas(self) -> tuple[Expr, tuple[Expr, ...]]:
        """V and the feedback, with dyadic coefficients."""
        V, feedback = self.basis.expression(self.coefficients), []
        for B, gain, ends in zip(self.plant.input_matrix, self._gains, self._bounds, strict=True):
            push = add(*(b * V.derivative(e) for b, e in zip(B, self.plant.states, strict=True)))
            low, high = (number(dyadic(end, 20)) for end in ends)
            feedback.append(call("min", call("max", -significant(gain, 12) * push, low), high))
        return V, tuple(feedback)

    def level(self, decay: float) -> tuple[float, float]:
        """The highest level at which no sample decays slower, and the least V/|e|²."""
        worst = self._worst(
            np.vstack([f(20 * self._count) for f in (self._cloud.drawn, self._cloud.anywhere)])
        )
        V, fall = self._falls(worst)[:2]
        faces = self._V(self._cloud.faces()).min()
        level = min(V[~(fall >= 2 * decay * V)].min(initial=np.inf), faces)
        return float(level), float(np.min(V / np.sum(worst.z**2, axis=1)))

    def volume_below(self, level: float) -> float:
        V = self._V(self._cloud.drawn(20 * self._count))
        return float(self.volume * int(np.sum(level >= V)) / max(int(np.sum(V <= 1)), 1))

    def remember(self, point: Array) -> None:
        """A point at which a proof has failed."""
        count = len(self.plant.scenarios)
        self._pool = Points(np.tile(point, (count, 1)), np.arange(count)) + self._pool

    def grow(self, pull: float) -> None:
        """One round, in which V is pulled down near the boundary with this weight, or repaired."""
        if self._rounds:
            drawn = self._cloud.drawn(10 * self._count)
            near = drawn[self._V(drawn) < 2 * BAND - 1][: 3 * self._count]
            drawn = np.vstack([drawn, self._cloud.anywhere(4 * self._count)])
            V = self._V(drawn)
            points = self._worst(drawn[V < BAND])
            far = np.vstack([drawn[V >= BAND][-3 * self._count :], self._islands])
        else:
            starts, farthest = self._trial.starts, self._trial.farthest
            near, far = starts[farthest < 1], starts[farthest >= 1]
            points = self._cloud.in_scenarios(
                np.vstack([starts[farthest < 0.85], self._cloud.central()])
            )
        values, sizes = self.basis.values(points.z), self._cloud.size(points.z)[:, None]
        rows = [
            *self._decrease(points),
            (values / sizes, FLATTEST, STIFFNESS),
            (self._curvatures(), self._typical_curvatures() / (2 * FARTHER_OUT), STIFFNESS),
            (self.basis.values(far), np.clip(0.8 * self._V(far), 1.01, 3), STIFFNESS),
            (self.basis.values(self._cloud.faces()), 1.01, STIFFNESS),
            (-self.basis.values(near), -0.8, pull / np.sqrt(len(near) + 1)),
        ]
        within = self.basis.values(near) / self._cloud.size(near)[:, None]
        inertia = within.T @ within / (len(near) + 1) * (INERTIA if self._rounds else 1e-3)
        if not pull:
            # A repair should disturb the decrease elsewhere as little as it can.
            inertia += rows[0][0].T @ rows[0][0] / len(rows[0][0])
        self._step(rows, inertia, RIDGE if pull else 0.0)
        self._rounds += 1
        curvatures = self._curvatures() @ self.coefficients
        curvatures = np.maximum(curvatures, self._typical_curvatures() / FARTHER_OUT)
        kept = self._gains * (self._rounds > self._guided)
        self._gains = np.maximum(kept, BANDWIDTH * self.plant.fastest / curvatures)

    def _step(self, rows: list[Rows], inertia: Array, shrinking: float) -> None:
        """Each of `rows` is G, h and a weight, for G·coefficients ≥ h."""
        c, ramp = self.coefficients, min(1.0, 0.01 * 2.0**self._rounds)
        rows[0] = (*rows[0][:2], ramp * rows[0][2])
        G = np.vstack([weight * matrix for matrix, _, weight in rows])
        h = np.concatenate([weight * (least - matrix @ c) for matrix, least, weight in rows])
        known = np.isfinite(h)
        root = np.linalg.inv(linalg.cholesky(inertia + RIDGE * np.eye(len(c))))
        step = soft_minimum(-shrinking * c @ root, G[known] @ root, h[known])
        self.coefficients = c + root @ step

    def _decrease(self, points: Points) -> list[Rows]:
        """V falls at these points or, where it cannot, they leave the set."""
        x, jets = points.z, self.basis.jets(points.z)
        V, fall, slope, margin = self._falls(points, jets)
        failing = (fall < margin) & (self._rounds > 0)
        ways = np.linspace(0.2, 0.95, 8)[:, None, None] * x[failing]
        islands = np.zeros(len(x), bool)
        islands[failing] = self._V(ways.reshape(-1, self.n)).reshape(8, -1).max(axis=0) > 1.1
        self._islands = np.vstack([x[islands][:50], self._islands])[: self._count]
        relief = RELIEF * self._rate * (V > 1)
        decay, scale = 2 * self._decay(x), self._rate * self._scale(x, V)
        rows = ((relief - decay) * jets[0] - np.einsum("kbc,ck->bc", jets[1:], slope)) / scale
        least = self.coefficients @ rows + (margin - fall - relief * (V - 1)) / scale
        out = islands | (
            failing & (V > LEAVING) & (margin - fall > RELIEF * self._rate * abs(V - 1))
        )
        return [(rows.T[~out], least[~out], STIFFNESS), (jets[0].T[out], 1.01, STIFFNESS)]

    def _falls(self, points: Points, jets: Array | None = None) -> tuple[Array, ...]:
        """V, −dV/dτ, the slope of dV/dτ in ∇V, and the least that −dV/dτ should be."""
        x = points.z
        V, *slopes = self.coefficients @ (self.basis.jets(x) if jets is None else jets)
        gradient, B = np.transpose(slopes), self._columns(x).reshape(len(x), -1, self.n)
        wanted = -self._gains * np.einsum("cjk,ck->cj", B, gradient)
        v = wanted if self._rounds >= self._guided else x @ self._trial.K.T
        v = np.clip(v, *self._bounds.T)
        flow = self.plant.field.values(np.hstack([x, v, self.plant.scenarios[points.scenario]]))
        uphill = (
            SLANT
            * self._cloud.radius(flow)[:, None]
            * unit(gradient @ self._cloud.shape)
            @ self._cloud.shape.T
        )
        slant = np.sum(gradient * uphill, axis=1)
        slope = flow + uphill + np.einsum("cj,cjk->ck", v * (v == wanted), B)
        return V, -np.sum(gradient * flow, axis=1), slope, 2 * self._decay(x) * V + slant

    def _worst(self, drawn: Array) -> Points:
        """The points, old and new, at which V falls slowest, and their worse neighbours."""

        def slack(points: Points) -> Array:
            V, fall, _, margin = self._falls(points)
            relief = RELIEF * self._rate * np.maximum(V - 1, 0)
            within = (V < BAND) & (self.plant.reach(points.z)[:, 0] >= 1)
            leaving = np.where(V > LEAVING, RELIEF * self._rate * (V - 1.01), -np.inf)
            better = np.maximum(fall - margin + relief, leaving)
            return np.where(within, better / self._scale(points.z, V), np.inf)

        switching = self._on_switch(drawn[: len(drawn) // 2], 4)
        points = self._pool + self._cloud.in_scenarios(
            np.vstack([drawn, switching, self._cloud.central()])
        )
        order = np.argsort(slacks := slack(points), kind="stable")[: np.sum(slacks < np.inf)]
        chosen = self._rng.permutation(order[: 3 * self._count])[: self._count]
        climbers, best = points[chosen], slacks[chosen]
        for k, spread in enumerate(np.geomspace(0.1, 0.004, 4 * self.n)):
            steps = self._rng.normal(size=climbers.z.shape) @ self._cloud.shape.T
            moved = climbers.z + spread * self._cloud.radius(climbers.z)[:, None] * steps
            moved = moved if k % 2 else self._on_switch(moved, 2)
            better = (trial := slack(Points(moved, climbers.scenario))) < best
            climbers.z[better], best[better] = moved[better], trial[better]
        old, new = np.sort(order[order < len(self._pool.z)]), order[order >= len(self._pool.z)]
        self._pool = climbers + points[old[: 5 * self._count]]
        others = self._rng.permutation(new[self._count :])[: 2 * self._count]
        return self._pool + points[np.r_[new[: self._count], others]]

    def _on_switch(self, x: Array, steps: int) -> Array:
        """Nearby points where Bᵀ∇V = 0. The input is of no help there, on a very thin band."""
        for _ in range(steps):
            B = self._columns(x)[:, : self.n]
            h = 1e-4 * B / (self._cloud.radius(B)[:, None] + 1e-100)
            below, here, above = (self._V(x + k * h) for k in (-1, 0, 1))
            shift = (above - below) / (2 * np.abs(above - 2 * here + below) + 1e-100)
            x = x - np.clip(shift, -2e3, 2e3)[:, None] * h
        return x

    def _V(self, x: Array) -> Array:
        return np.asarray(self.basis.values(x) @ self.coefficients)

    def _scale(self, x: Array, V: Array) -> Array:
        """What a rate of change of V is measured against."""
        return (
            np.maximum(V, FLATTEST * self._cloud.size(x)) if self._rounds else self._cloud.size(x)
        )

    def _decay(self, x: Array) -> Array:
        centre, edge = self.decays
        return np.asarray(edge + (centre - edge) / (1 + 3000 * self._cloud.radius(x) ** 2) ** 2)

    def _curvatures(self) -> Array:
        """For each input and function, Bᵀ·Hessian·B at rest."""
        B = self._columns(np.zeros((1, self.n))).reshape(-1, self.n)
        h = 1e-4 / np.linalg.norm(B, axis=1, keepdims=True)
        return np.asarray((self.basis.values(h * B) + self.basis.values(-h * B)) / h**2)

    def _typical_curvatures(self) -> Array:
        return 2 * self._cloud.radius(self._columns(np.zeros((1, self.n))).reshape(-1, self.n)) ** 2
