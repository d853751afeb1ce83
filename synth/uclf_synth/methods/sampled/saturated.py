"""The largest sublevel set of a rich V, under the saturating feedback v = clip(−κ·Bᵀ∇V).

That feedback tends, as κ grows, to the input that makes V fall fastest, so only V is sought:

    maximise the volume of {V ≤ 1},   with dV/dτ ≤ −2αV in it, and V > 1 elsewhere in the region.

V is a sum of the functions of a `Basis`, and the set is seen along rays. Each round draws new
points, keeps the old ones at which V falls slowest, and takes one step on the linearised program.
"""

import numpy as np
from scipy import linalg

from uclf_checker.algebra.expression import Expr, add, call, number
from uclf_model.rays import ball_volume, reach
from uclf_model.sampling import Array
from uclf_synth.methods.sampled.basis import Basis
from uclf_synth.methods.sampled.floats import Vectorised, unit
from uclf_synth.methods.sampled.hinge import soft_minimum
from uclf_synth.methods.sampled.plant import Points, SampledPlant
from uclf_synth.sos.terms import dyadic, significant

# The decay rate α, as a share of the LQR design's slowest: at the centre, and on the boundary.
CENTRE_DECAY, EDGE_DECAY = 0.25, 0.004
# V also falls by this share of |∇V|·|flow|, which spares the proof many cells.
SLANT = 0.004
# The loop's bandwidth at rest, over the fastest pole of the plant or of the LQR design.
BANDWIDTH = 8.0
# V stays between these multiples of the squared share of the way to the boundary.
FLATTEST, STEEPEST = 0.1, 6.0
# Beyond this multiple of the boundary's radius, V is at least this.
BEYOND, ABOVE = 1.2, 1.05
# Outside the set, V may rise at this rate times V − 1, as a share of the LQR design's slowest.
RELIEF = 30.0
STIFFNESS, NEWTON_STEPS, STATIONS = 30.0, 25, 16


class SaturatedSet:
    """Starts from the ellipsoid {Lz : |z| ≤ 1}. `least` is a decay rate that the user demands."""

    def __init__(self, plant: SampledPlant, L: Array, least: float = 0.0) -> None:
        assert plant.regulator is not None and plant.input_bounds is not None
        self.plant, self.basis, self.n = plant, Basis(plant), len(L)
        self._rng, self._shape, self._bounds = np.random.default_rng(0), L, plant.input_bounds
        _, K, self._rate = plant.regulator
        self.decays = least + CENTRE_DECAY * self._rate, least + EDGE_DECAY * self._rate
        A, self._B = plant.linearised(plant.scenarios[0])
        self._bandwidth = BANDWIDTH * np.abs(np.linalg.eigvals([A, A + self._B @ K])).max()
        self._columns = Vectorised(
            [b for column in plant.input_matrix for b in column], plant.states
        )
        self._count = 100 * self.n**2
        z = self._rng.normal(size=(self._count, self.n))
        values = self.basis.values(z @ L.T / 2)
        sizes = np.linalg.norm(values, axis=0) * np.where(self._quadratic(), 1, 1e-6) ** -1
        self.coefficients = (
            np.linalg.lstsq(values / sizes, np.sum(z**2, axis=1) / 4, rcond=1e-5)[0] / sizes
        )
        self._pool = Points(np.zeros((0, self.n)), np.zeros(0, int))
        self._nearest, self.volume = unit(z) @ L.T, 0.0
        self._choose_gains()

    def _quadratic(self) -> Array:
        near = 1e-4 * (1 + np.arange(self.n))[None]
        ratio = self.basis.values(near * 1e4 * 0.37) / self.basis.values(near * 0.37)
        return np.asarray(np.abs(ratio[0] / 1e8 - 1) < 1e-6)

    def V(self, x: Array) -> Array:
        return np.asarray(self.basis.values(x) @ self.coefficients)

    def formulas(self) -> tuple[Expr, tuple[Expr, ...]]:
        """V and the feedback, with dyadic coefficients."""
        V, feedback = self.basis.expression(self.coefficients), []
        for column, gain, (low, high) in zip(
            self.plant.input_matrix, self._gains, self._bounds, strict=True
        ):
            push = add(
                *(b * V.derivative(e) for b, e in zip(column, self.plant.states, strict=True))
            )
            above = call("max", -significant(gain, 12) * push, number(dyadic(low, 20)))
            feedback.append(call("min", above, number(dyadic(high, 20))))
        return V, tuple(feedback)

    def _choose_gains(self) -> None:
        step = 1e-4 * unit(self._B.T)
        curvatures = (self.V(step) + self.V(-step)) * 1e8 * np.sum(self._B**2, axis=0)
        self._gains = self._bandwidth / np.maximum(curvatures, 1e-9)

    def _falls(self, points: Points, rows: bool = False) -> tuple[Array, Array, Array]:
        """V, by how much it falls faster than it must, and how that moves with the coefficients."""
        x, scenarios = points.z, self.plant.scenarios[points.scenario]
        jets = self.basis.jets(x)
        V, *slopes = self.coefficients @ jets
        gradient, B = np.transpose(slopes), self._columns(x).reshape(len(x), -1, self.n)
        wanted = -self._gains * np.einsum("cjk,ck->cj", B, gradient)
        v = np.clip(wanted, *self._bounds.T)
        flow, pushes = self.plant.field(np.hstack([x, v, scenarios]), gradient)
        size = np.maximum(V, 1e-12)
        decay = 2 * (self.decays[1] + (self.decays[0] - self.decays[1]) / (1 + 100 * size) ** 2)
        slant = np.linalg.norm(gradient @ self._shape, axis=1) * SLANT
        slant *= np.linalg.norm(flow @ np.linalg.inv(self._shape).T, axis=1)
        relief = RELIEF * self._rate * (V > 1)
        fall = -np.sum(gradient * flow, axis=1)
        slack = (fall - decay * V - slant + relief * (V - 1)) / (self._rate * size)
        if not rows:
            return V, slack, fall
        flow = flow - np.einsum("cj,cjk->ck", self._gains * pushes[:, self.n :] * (v == wanted), B)
        change = (relief - decay) * jets[0] - np.einsum("kbc,ck->bc", jets[1:], flow)
        return V, slack, (change / (self._rate * size)).T

    def _rays(self, count: int) -> tuple[Array, Array, Array]:
        """Points on the boundary, points farther out, and points on the region's faces."""
        rng, directions = self._rng, unit(self._rng.normal(size=(count, self.n))) @ self._shape.T
        limit = reach(directions, self.plant.inner)
        steps = (np.arange(STATIONS) + rng.uniform(size=(count, 1))) / STATIONS
        radii = np.column_stack([0 * limit, np.minimum(limit, 2.5) * steps, limit])
        V = self.V((radii[..., None] * directions[:, None]).reshape(-1, self.n)).reshape(count, -1)
        V[:, -1] = np.inf
        first = np.argmax(V > 1, axis=1)[:, None]
        low, high = (np.take_along_axis(radii, first + k, axis=1) for k in (-1, 0))
        for _ in range(8):
            middle = (low + high) / 2
            inside = self.V(middle * directions)[:, None] <= 1
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        self._shares = high[:, 0] ** self.n
        self.volume = ball_volume(self.n) * abs(np.linalg.det(self._shape)) * self._shares.mean()
        farther = BEYOND * high * (limit / (BEYOND * high)) ** rng.uniform(size=(count, 6))
        outside = (farther[..., None] * directions[:, None])[farther < limit]
        return high * directions, outside, limit * directions

    def _faces(self, drawn: Array) -> Array:
        """Points on the region's faces, gathered where V is least."""
        points = np.vstack([drawn, self._nearest])
        for spread in (0.2, 0.05, 0.01):
            points = points[np.argsort(self.V(points), kind="stable")[: self._count]]
            moved = points + spread * self._rng.normal(size=points.shape) @ self._shape.T
            points = np.vstack([points, reach(moved, self.plant.inner) * moved])
        self._nearest = points[self._rng.permutation(len(points))[: self._count // 2]]
        return np.vstack([drawn, points])

    def _worst(self, boundary: Array, count: int) -> Points:
        """The points, old and new, at which V falls slowest, and their worse neighbours."""
        rng, rays = self._rng, boundary[self._rng.integers(len(boundary), size=count)]
        shares = (1.05**self.n * rng.uniform(size=(count, 1))) ** (1 / self.n)
        shares[::4] = 10 ** rng.uniform(-2.5, 0, shares[::4].shape)
        points = self._pool + Points(
            shares * rays, rng.integers(len(self.plant.scenarios), size=count)
        )
        points = points[self._is_in_region(points.z)]
        slack = self._falls(points)[1]
        order = np.argsort(slack, kind="stable")
        chosen = rng.permutation(order[: 3 * self._count])[: self._count]
        climbers, best = points[chosen], slack[chosen]
        for spread in (0.1, 0.05, 0.03, 0.02, 0.01, 0.005):
            size = np.linalg.norm(climbers.z @ np.linalg.inv(self._shape).T, axis=1, keepdims=True)
            moved = climbers.z + spread * size * rng.normal(size=climbers.z.shape) @ self._shape.T
            trial = self._falls(Points(moved, climbers.scenario))[1]
            better = (trial < best) & self._is_in_region(moved)
            climbers.z[better], best[better] = moved[better], trial[better]
        return climbers + points[order[: 6 * self._count]]

    def _is_in_region(self, x: Array) -> Array:
        return np.asarray(
            np.all((self.plant.inner[:, 0] <= x) & (x <= self.plant.inner[:, 1]), axis=1)
        )

    def grow(self, growth: float) -> None:
        """One round, which tries to move the boundary out by this share of its radius."""
        boundary, outside, faces = self._rays(self._count)
        self._shape = np.linalg.cholesky(
            self._shape @ self._shape.T * 0.7 + 0.3 * self.n * boundary.T @ boundary / len(boundary)
        )
        worst = self._worst(boundary, 10 * self._count)
        self._pool = worst[self._rng.permutation(len(worst.z))[: 4 * self._count]]
        _, slack, falling = self._falls(worst, rows=True)
        jets, c = self.basis.jets(boundary), self.coefficients
        outwards = np.einsum("kbc,ck->cb", jets[1:], boundary)
        moves = -jets[0].T / np.maximum(outwards @ c, 0.2)[:, None]
        shares = 10 ** self._rng.uniform(-2, 0, (len(boundary), 1))
        within = self.basis.values(np.vstack([shares * boundary, (1 - shares * 0.9) * boundary]))
        within /= np.vstack([shares, 1 - shares * 0.9]) ** 2
        bounds = [
            (within, FLATTEST, 1.0),
            (-within, -STEEPEST, 0.1),
            (outwards, 0.4, 0.3),
            (self.basis.values(outside), ABOVE, 1.0),
            (self.basis.values(self._faces(faces)), 1.003, 1.0),
        ]
        G = np.vstack([falling, *(weight * rows for rows, _, weight in bounds)])
        h = np.concatenate(
            [-slack, *(weight * (least - rows @ c) for rows, least, weight in bounds)]
        )
        changes = np.vstack(
            [
                moves,
                0.3 * within / np.maximum(within @ c, FLATTEST)[:, None],
                0.1 * outwards / np.maximum(outwards @ c, 0.2)[:, None],
            ]
        )
        root = linalg.cholesky(changes.T @ changes / len(moves) + RIDGE * np.eye(len(c)))
        pull = growth * (self._shares @ moves / self._shares.sum()) - RIDGE * DECAY * c
        inverse = linalg.solve_triangular(root, np.eye(len(c)))
        G = G[known := np.isfinite(h)] @ inverse
        weights = STIFFNESS / np.maximum(1, np.linalg.norm(G, axis=1) / 300)
        step = soft_minimum(
            np.eye(len(c)), pull @ inverse, weights[:, None] * G, weights * h[known], NEWTON_STEPS
        )
        self.coefficients = c + inverse @ step * min(1, LONGEST / np.linalg.norm(step))
        self.slack = slack.min()
        self._choose_gains()


RIDGE, DECAY, LONGEST = 1e-8, 0.01, 0.15
