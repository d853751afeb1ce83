"""The linear designs that the adaptive controller is compared with.

u = clip(u₀ − K·(e, z)) and dz/dt = Ce, where e = x − x₀, and (x₀, u₀) is one θ's rest point or
path. The weights are the specification's, or else Bryson's: one over the square of each state's
half-width in the region and of each input's half-width in its limits. If another θ needs another
rest point or input, C picks states whose own rest values stay put, at most one for each input.
"""

from functools import cached_property

import numpy as np

from uclf_control.analysis.bench import Bench
from uclf_control.analysis.linear import plant_matrices
from uclf_control.analysis.loop import Floats, Step
from uclf_model.numerics.lqr import Regulator, lqr
from uclf_model.parameter_set import Array


class Linear:
    """(u − u₀, dz/dt) = `matrix`·(e, z), about the rest point of `truth`, with u then clipped.

    If each input's `room` is given, z stops while an input is saturated, or it would wind up.
    """

    def __init__(
        self, bench: Bench, truth: Array, matrix: Array, size: Array, room: Array | None = None
    ) -> None:
        problem, self.size, self.cost = bench.plant.problem, size, 10_000
        self._nominal, self._matrix = bench.operating_point(truth), matrix
        self._n, self._m = bench.plant.n, bench.plant.m
        self._fixed = None if bench.plant.time_varying else self._nominal(0.0).tolist()
        sides = [problem.limits.get(v, (-np.inf, np.inf)) for v in problem.plant.inputs]
        rooms = np.full(self._m, np.inf) if room is None else room
        self._limits = np.column_stack([np.array(sides, float), rooms]).tolist()

    def rates(self, x: Floats, t: Floats, memory: Floats, /) -> list[float]:
        nominal = self._fixed or self._nominal(t[0]).tolist()
        error = [a - b for a, b in zip(x, nominal, strict=False)]
        out, share = self._matrix.dot([*error, *memory]).tolist(), 1.0
        for j, (low, high, room) in enumerate(self._limits):
            asked = nominal[self._n + j] + out[j]
            out[j] = min(max(asked, low), high)
            share = min(share, max(0.0, 1 - 20 * abs(asked - out[j]) / room))
        return [*out[: self._m], *(share * rate for rate in out[self._m :])]

    def inputs(self, x: Floats, t: Floats, memory: Floats, /) -> list[float]:
        return self.rates(x, t, memory)[: self._m]

    def first_memory(self, x: Array) -> Array:
        return np.zeros(len(self.size))

    def sampler(self, x: Array) -> Step:
        memory = self.first_memory(x)

        def step(x: list[float], t: float, dt: float) -> Array:
            out = np.array(self.rates(x, (t,), memory.tolist()))
            memory[:] += dt * out[self._m :]
            return out[: self._m]

        return step


class Designer:
    """LQRs for one set of weights, `q` on the states and `r` on the inputs, in the user's units.

    An input with no limits takes its entry of `effort` as its room. A design that does not exist
    raises LinAlgError.
    """

    def __init__(self, bench: Bench, effort: Array) -> None:
        self._bench, plant, problem = bench, bench.plant, bench.plant.problem
        states, inputs, wanted = problem.plant.states, problem.plant.inputs, problem.specification
        self.room = _halves([problem.limits.get(u) for u in inputs], np.where(effort, effort, 1))
        self.q = _halves([problem.region.get(x) for x in states], plant.scale) ** -2.0
        self.r = self.room**-2.0
        self.specified = bool(wanted.state_cost or wanted.input_cost)
        if self.specified:
            self.q = np.array([float(wanted.state_cost.get(x, 0)) for x in states]) + 1e-9 * self.q
            pairs = zip(inputs, self.r, strict=True)
            self.r = np.array([float(wanted.input_cost.get(u, 0)) or usual for u, usual in pairs])
        self._linearised: dict[bytes, tuple[Array, Array]] = {}
        self._regulators: dict[tuple[bytes, float], Regulator] = {}

    def design(self, truth: Array, pace: float = 0.0) -> Linear:
        """The LQR for `truth`. With a `pace`, it also weighs that rate times each integral."""
        plant, chosen = self._bench.plant, self.integrated if pace else []
        k, C, K = len(chosen), np.eye(plant.n)[chosen], self._regulator(truth, pace).K
        size = plant.scale[chosen] / (pace or 1)
        matrix = np.vstack([-K / np.append(plant.scale, size), np.pad(C, ((0, 0), (0, k)))])
        return Linear(self._bench, truth, matrix, size, self.room)

    def slowest(self, truth: Array) -> float:
        """The rate of the slowest mode under the LQR for `truth`."""
        return -float(self._regulator(truth, 0.0).poles.real.max())

    @cached_property
    def integrated(self) -> list[int]:
        """The states that get an integrator."""
        bench, plant = self._bench, self._bench.plant
        points = np.array([bench.operating_point(truth)(0.0) for truth in bench.truths[:16]])
        shifts = np.ptp(points, axis=0) / np.append(plant.scale, self.room)
        if not (shifts.max() > 1e-6 or plant.rest_moves):
            return []
        problem, chosen, (A, B) = plant.problem, list[int](), self._matrices(plant.Theta.centre)
        asked = [s in problem.fixed or s in problem.reference for s in problem.plant.states]
        still = np.flatnonzero(shifts[: plant.n] <= 1e-6).tolist()
        for i in sorted(still, key=lambda i: not asked[i]):
            rows = np.vstack(
                [np.hstack([A, B * self.room]), np.eye(plant.n + plant.m)[[*chosen, i]]]
            )
            # With less than full rank no constant input could hold these states at their values.
            if np.linalg.matrix_rank(rows, rtol=1e-7) == len(rows):
                chosen.append(i)
        return chosen

    def _regulator(self, truth: Array, pace: float) -> Regulator:
        if (key := (truth.tobytes(), pace)) not in self._regulators:
            plant, (A, B) = self._bench.plant, self._matrices(truth)
            C, q = np.eye(plant.n)[self.integrated if pace else []], self.q * plant.scale**2
            A = np.pad(np.vstack([A, pace * C]), ((0, 0), (0, len(C))))
            weights = np.diag(np.append(q, C @ q)), np.diag(self.r)
            self._regulators[key] = lqr(A, np.pad(B, ((0, len(C)), (0, 0))), *weights)
        return self._regulators[key]

    def _matrices(self, truth: Array) -> tuple[Array, Array]:
        if (key := truth.tobytes()) not in self._linearised:
            plant = self._bench.plant
            x, u = np.split(self._bench.operating_point(truth)(0.0), [plant.n])
            self._linearised[key] = plant_matrices(plant, truth, x, u, self.room)
        return self._linearised[key]


def _halves(boxes: list[tuple[float, float] | None], otherwise: Array) -> Array:
    halves = np.array([float(box[1] - box[0]) / 2 if box else np.inf for box in boxes])
    return np.where(np.isfinite(halves), halves, otherwise)
