"""The largest invariant ellipsoid of a linear feedback, on samples of the true plant.

With e = Lz and v = Yz, the set is |z| ≤ 1 and V = |z|². The program is

    maximise log det L,   with  z·L⁻¹F(Lz, Yz) ≤ −α|z|²  and every limit kept, for all |z| ≤ 1.

Each round climbs to the worst points z, and takes a step on the constraints there. The step is in
LLᵀ at a fixed ∂V/∂e, in which a linear plant's constraints are linear (Boyd, El Ghaoui, Feron and
Balakrishnan, Linear Matrix Inequalities in System and Control Theory). So old points stay useful,
as cutting planes do.
"""

import numpy as np

from uclf_checker.algebra.expression import symbol
from uclf_model.rays import ball_volume, unit
from uclf_model.sampling import Array
from uclf_synth.methods.sampled.hinge import soft_minimum
from uclf_synth.methods.sampled.plant import FREE_INPUT, Points, SampledPlant

CLIMBS, STIFFNESS = 4, 3.0
# Nominal seconds for one operation on one point, and for one multiplication in a step.
PER_OPERATION, PER_PRODUCT = 3e-9, 1e-10


class Ellipsoid:
    """Each state stays within its `reach`. α goes from `centre` there to `edge` on the boundary."""

    def __init__(self, plant: SampledPlant, reach: Array, centre: float, edge: float) -> None:
        assert plant.regulator is not None
        P, K, _ = plant.regulator
        self.plant, self.n, self._rng = plant, len(P), np.random.default_rng(0)
        self._faces, self.decays = reach, (centre, edge)
        free = [symbol(v) for v in plant.inputs if not any(g.has(v) for g in plant.rooms.values())]
        caps = [FREE_INPUT + side * v for v in free for side in (1, -1)]
        self._rooms = plant.paired([*plant.rooms.values(), *caps])
        self.L = np.linalg.cholesky(np.linalg.inv(P))
        self.L /= 2 * np.linalg.norm(np.vstack([self.L / reach[:, None], K @ self.L]), axis=1).max()
        self.Y, self._count = K @ self.L, 60 + 15 * self.n
        self.nonlinear, self._linear = plant.nonlinear, [*map(plant.linearised, plant.scenarios)]
        self._pool = self._fresh(self._count)
        unknowns = self.n * (self.n + 1) // 2 + self.Y.size
        climbing = CLIMBS * (plant.field.size + 150 * self.n) * (self.n * self._count + 1500)
        self.work = PER_OPERATION * climbing + PER_PRODUCT * 300 * self._count * unknowns**2 / 3

    @property
    def volume(self) -> float:
        return ball_volume(self.n) * abs(float(np.linalg.det(self.L)))

    def grow(self, growth: float) -> None:
        """One round, which tries to enlarge LLᵀ by this share."""
        order = np.argsort(-self._rates(self._pool)[0] - self._decay(self._pool), kind="stable")
        seeds = self._pool[order[: 2 * self._count : 2]] + self._fresh(self._count)
        self._pool = pool = (
            self._climbed(seeds) + self._slowest() + self._pool[order[: 10 * self._count]]
        )
        rates, a, b, _ = self._rates(pool)
        r = np.linalg.norm(pool.z, axis=1, keepdims=True)
        scale = STIFFNESS / self.decays[1]
        falling = -scale * self._rows(pool.z / r, a / r, b / r, rates)
        rooms, keeping = self._limits()
        G = np.vstack([falling, 100 * STIFFNESS * keeping])
        h = np.r_[scale * (rates + self._decay(pool)), -100 * STIFFNESS * rooms]
        known = np.isfinite(h + G.sum(axis=1))
        i, j = np.triu_indices(self.n)
        goal = np.r_[(i == j) * (growth if known.all() else -0.2), np.zeros(self.Y.size)]
        step = soft_minimum(goal, G[known], h[known])
        S = np.zeros((self.n, self.n))
        S[i, j] = S[j, i] = step[: len(i)] / np.where(i == j, 1, np.sqrt(2))
        values, vectors = np.linalg.eigh(S)
        length = 1 / max(1, -2 * values[0], values[-1])
        root = vectors * np.sqrt(1 + length * values) @ vectors.T
        Y = self.Y + length * step[len(i) :].reshape(self.Y.shape)
        self.L, self.Y = self.L @ root, Y @ np.linalg.inv(root)
        self._pool = Points(r * unit(pool.z @ root), pool.scenario)

    def radius(self, decay: float) -> float:
        """The largest radius up to 1 within which no sample breaks a limit or decays slower."""
        scales = 0.998 ** np.r_[1:5, 5:50:5, 50:2000:40]
        for scale in scales * min(1, (self._faces / np.linalg.norm(self.L, axis=1)).min()):
            pool = Points(scale * self._pool.z, self._pool.scenario)
            if self._limits(scale)[0].min() > 0 and self._rates(pool)[0].max() < -decay:
                fresh = self._fresh(4 * self._count)
                worst = self._climbed(Points(scale * fresh.z, fresh.scenario))
                if self._rates(worst)[0].max() < -decay:
                    return float(scale)
                self._pool += Points(worst.z / scale, worst.scenario)
        return 0.0

    def _decay(self, points: Points) -> Array:
        centre, edge = self.decays
        return np.asarray(centre + (edge - centre) * np.sum(points.z**2, axis=1))

    def _at(self, points: Points) -> Array:
        z = points.z
        return np.hstack([z @ self.L.T, z @ self.Y.T, self.plant.scenarios[points.scenario]])

    def _rates(self, points: Points) -> tuple[Array, Array, Array, Array]:
        """z·ż/|z|²; the gradients of z·ż by way of the flow's e and of its v; and ż."""
        covectors = points.z @ (inverse := np.linalg.inv(self.L))
        flow, slopes = self.plant.field(self._at(points), covectors)
        rates = np.sum(covectors * flow, axis=1) / (np.sum(points.z**2, axis=1) + 1e-300)
        return rates, slopes[:, : self.n] @ self.L, slopes[:, self.n :], flow @ inverse.T

    def _rows(self, z: Array, a: Array, b: Array, rates: Array | float = 0.0) -> Array:
        """How a function with the gradients a and b moves with a step, for unit vectors z."""
        a = a - (np.sum((a + b @ self.Y) * z, axis=1) + rates)[:, None] / 2 * z
        i, j = np.triu_indices(self.n)
        shape = (a[:, i] * z[:, j] + a[:, j] * z[:, i]) / np.where(i == j, 2, np.sqrt(2))
        return np.hstack([shape, (b[:, :, None] * z[:, None]).reshape(len(z), self.Y.size)])

    def _limits(self, radius: float = 1.0) -> tuple[Array, Array]:
        """The share of each face's and each limit's room that is left at worst, and its row."""
        shares = 1 - radius * np.linalg.norm(self.L, axis=1) / self._faces
        faces = self._rows(unit(self.L), -self.L / self._faces[:, None], 0 * self.Y.T)
        rooms, scenarios = self._rooms, len(self.plant.scenarios)
        if not rooms.count:
            return shares, faces
        which = np.tile(np.eye(rooms.count), (max(scenarios, 3), 1))
        scenario = np.arange(len(which)) // rooms.count % scenarios
        z = self._rng.normal(size=(len(which), self.n))
        which /= np.sum(which * rooms.values(self._at(Points(0 * z, scenario))), axis=1)[:, None]
        for _ in range(5):
            z = unit(z)
            left, slopes = rooms(self._at(Points(radius * z, scenario)), which)
            a, b = slopes[:, : self.n] @ self.L, slopes[:, self.n :]
            rows, z = self._rows(z, a, b), 1e-12 * z - a - b @ self.Y
        return np.r_[shares, np.sum(left * which, axis=1)], np.vstack([faces, rows])

    def _slices(self) -> tuple[Array, Array]:
        """Orthonormal bases of the z that move the nonlinear states, and of those that do not."""
        basis, count = (
            np.linalg.qr(self.L[self.nonlinear].T, mode="complete")[0],
            len(self.nonlinear),
        )
        return basis[:, :count], basis[:, count:]

    def _fresh(self, count: int) -> Points:
        """Points that are spread evenly over the nonlinear states, mostly on the boundary."""
        rng, (across, along) = self._rng, self._slices()
        z = unit(rng.normal(size=(count, self.n)))
        if across.size and along.size:
            share = rng.uniform(size=(count, 1)) ** (1 / across.shape[1])
            z = (
                share * unit(z @ across) @ across.T
                + np.sqrt(1 - share**2) * unit(z @ along) @ along.T
            )
        radii = np.clip(rng.uniform(0.1, 2.5, (count, 1)), 0, 1)
        return Points(radii * z, rng.integers(len(self.plant.scenarios), size=count))

    def _slowest(self) -> Points:
        """The worst points near the centre, which are eigenvectors of the linearised loops."""
        closed = [np.linalg.solve(self.L, A @ self.L + B @ self.Y) for A, B in self._linear]
        vectors = np.linalg.eigh([M + M.T for M in closed])[1].swapaxes(1, 2).reshape(-1, self.n)
        return Points(1e-3 * vectors, np.arange(len(vectors)) // self.n)

    def _slopes(self, points: Points) -> tuple[Array, Array]:
        """The rates, and the whole gradient of z·ż."""
        rates, a, b, velocity = self._rates(points)
        return rates, a + b @ self.Y + velocity

    def _worst_in_slice(self, points: Points) -> Points:
        """With the nonlinear states and |z| held, z·ż is quadratic, and its maximum is known."""
        along = self._slices()[1]
        if not (k := along.shape[1]):
            return points
        held = points.z @ along
        base, steps = points.z - held @ along.T, np.vstack([np.zeros(self.n), along.T])
        probes = Points((base[:, None] + steps).reshape(-1, self.n), points.scenario.repeat(k + 1))
        slopes = np.nan_to_num(self._slopes(probes)[1] @ along).reshape(-1, k + 1, k)
        best = _maximum_on_sphere(slopes[:, 1:] - slopes[:, :1], slopes[:, 0], held)
        return Points(base + best @ along.T, points.scenario)

    def _climbed(self, points: Points) -> Points:
        """Ascent of the rate, over each point's own sphere and the scenarios."""
        r = np.linalg.norm(points.z, axis=1, keepdims=True)
        z, scenario, uphill = points.z.copy(), points.scenario.copy(), np.zeros_like(points.z)
        best, lengths = np.full(len(z), -np.inf), 0.1 * self._rng.uniform(size=r.shape)
        for k in range(CLIMBS):
            others = self._rng.integers(len(self.plant.scenarios), size=len(z))
            moved = Points(r * unit(z / r + lengths * uphill), others if k == 1 else scenario)
            trial = self._worst_in_slice(moved)
            rates, slope = self._slopes(trial)
            slope -= trial.z * np.sum(slope * trial.z, axis=1, keepdims=True) / r**2
            better = ~(rates <= best)
            z[better], scenario[better] = trial.z[better], trial.scenario[better]
            best[better], uphill[better] = rates[better], unit(np.nan_to_num(slope[better]))
            lengths *= np.where(better[:, None], 1.2, 0.35)
        return Points(z, scenario)


def _maximum_on_sphere(H: Array, g: Array, now: Array) -> Array:
    """Maximises ½yᵀHy + gᵀy over |y| = |now|: the trust-region subproblem, by bisection."""
    values, vectors = np.linalg.eigh(H)
    g, gaps = np.einsum("cij,ci->cj", vectors, g), values[:, -1:] - values
    radius = np.linalg.norm(now, axis=1, keepdims=True) + 1e-12
    shift = np.linalg.norm(g, axis=1, keepdims=True) / radius + 1e-100
    for power in range(4, -8, -1):
        lower = shift * 0.5 ** (2.0**power)
        inside = np.linalg.norm(g / (gaps + lower), axis=1, keepdims=True) < radius
        shift = np.where(inside, lower, shift)
    y = g / (gaps + shift)
    y[:, -1] = np.copysign(
        np.sqrt(np.abs(radius[:, 0] ** 2 - np.sum(y[:, :-1] ** 2, axis=1))), y[:, -1]
    )
    return np.asarray(np.einsum("cij,cj->ci", vectors, y))
