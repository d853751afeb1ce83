"""The design that adaptation is compared with: LQR for the centre of Θ, with integral action.

u = clip(u₀ − K·(e, z)) and dz/dt = Ce, where e = x − x₀, and (x₀, u₀) is the central θ's rest
point or path. The weights are the specification's, or else Bryson's: one over the square of each
state's room in the region and of each input's room in its limits. If another θ needs another rest
point or input, C picks states whose own rest values stay put, at most one for each input.
"""

import numpy as np
from scipy.linalg import solve_continuous_are

from uclf_control.analysis.bench import Bench
from uclf_control.analysis.linear import plant_matrices
from uclf_control.analysis.loop import Floats, Step
from uclf_model.parameter_set import Array

# An integrator's time constant, in those of the slowest mode without it.
INTEGRAL_TIME = 2.0


class Lqr:
    """An input with no limits takes its entry of `effort` as its room.

    `integrated` are the states with an integrator. Raises LinAlgError if there is no design.
    """

    def __init__(self, bench: Bench, effort: Array) -> None:
        self._bench, plant, problem = bench, bench.plant, bench.plant.problem
        self._nominal = bench.operating_point(plant.Theta.centre)
        x, u = np.split(self._nominal(0.0), [plant.n])
        sides = [problem.limits.get(v, (-np.inf, np.inf)) for v in problem.plant.inputs]
        self._low, self._high = np.array(sides, dtype=float).T
        self._room = np.minimum(self._high - u, u - self._low)
        self._room = np.where(np.isfinite(self._room), self._room, np.where(effort > 0, effort, 1))
        A, B = plant_matrices(plant, plant.Theta.centre, x, u, self._room)
        q, R = self._weights(x)
        K = _gain(A, B, q, R)
        self.integrated = self._to_integrate(A, B)
        pace = -np.linalg.eigvals(A - B @ K).real.max() / INTEGRAL_TIME
        k, C = len(self.integrated), np.eye(plant.n)[self.integrated]
        A = np.pad(np.vstack([A, pace * C]), ((0, 0), (0, k)))
        K = _gain(A, np.pad(B, ((0, k), (0, 0))), np.append(q, C @ q), R)
        self.size, self.cost = plant.scale[self.integrated] / pace, 10_000
        self._K = K / np.append(plant.scale, self.size)

    def rates(self, x: Floats, t: Floats, memory: Floats, /) -> list[float]:
        nominal = self._nominal(t[0])
        error = x - nominal[: len(x)]
        asked = nominal[len(x) :] - self._K @ np.concatenate([error, memory])
        u = np.minimum(np.maximum(asked, self._low), self._high)
        # The integrators stop while an input is saturated, or they would wind up.
        share = max(0.0, 1 - 20 * float(np.abs((asked - u) / self._room).max()))
        return [*u.tolist(), *(share * error[self.integrated]).tolist()]

    def first_memory(self, x: Array) -> Array:
        return np.zeros(len(self.integrated))

    def sampler(self, x: Array) -> Step:
        memory, m = self.first_memory(x), len(self._K)

        def step(x: list[float], t: float, dt: float) -> Array:
            out = np.array(self.rates(x, (t,), memory.tolist()))
            memory[:] += dt * out[m:]
            return out[:m]

        return step

    def _weights(self, rest: Array) -> tuple[Array, Array]:
        """Q's diagonal, for states in units of their scales, and R."""
        plant = self._bench.plant
        states, wanted = plant.problem.plant.states, plant.problem.specification
        rooms = [
            min(float(sides[1]) - x, x - float(sides[0])) if sides else scale
            for sides, x, scale in zip(
                map(plant.problem.region.get, states), rest, plant.scale, strict=True
            )
        ]
        q, r = np.array(rooms) ** -2.0, self._room**-2.0
        if wanted.state_cost or wanted.input_cost:
            q = np.array([float(wanted.state_cost.get(x, 0)) for x in states]) + 1e-9 * q
            inputs = zip(plant.problem.plant.inputs, r, strict=True)
            r = np.array([float(wanted.input_cost.get(u, 0)) or usual for u, usual in inputs])
        self.weights = q, r
        return q * plant.scale**2, np.diag(r)

    def _to_integrate(self, A: Array, B: Array) -> list[int]:
        plant = self._bench.plant
        points = [self._bench.operating_point(truth)(0.0) for truth in self._bench.truths]
        shifts = np.abs(points - self._nominal(0.0)).max(axis=0) / np.append(
            plant.scale, self._room
        )
        if not (shifts.max() > 1e-6 or plant.rest_moves):
            return []
        problem, chosen = plant.problem, list[int]()
        asked = [s in problem.fixed or s in problem.reference for s in problem.plant.states]
        for i in sorted(
            np.flatnonzero(shifts[: plant.n] <= 1e-6).tolist(), key=lambda i: not asked[i]
        ):
            rows = np.vstack(
                [np.hstack([A, B * self._room]), np.eye(plant.n + plant.m)[[*chosen, i]]]
            )
            # With less than full rank no constant input could hold these states at their values.
            if np.linalg.matrix_rank(rows, rtol=1e-7) == len(rows):
                chosen.append(i)
        return chosen


def _gain(A: Array, B: Array, q: Array, R: Array) -> Array:
    return np.asarray(np.linalg.solve(R, B.T @ solve_continuous_are(A, B, np.diag(q), R)))
