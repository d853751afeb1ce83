"""The true plant in a frame's scaled variables, for evaluation on many points at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from uclf_checker.algebra.expression import Expr, add, symbol
from uclf_checker.algebra.interval import Box
from uclf_checker.frames.rows import ExactRows
from uclf_checker.theorems.lyapunov import input_rooms
from uclf_model.numerics.lqr import unit_lqr
from uclf_model.numerics.values import Vectorised
from uclf_model.rays import reach
from uclf_model.sampling import Array, Integers
from uclf_synth.methods.sampled.variables import free_variables
from uclf_synth.sos.terms import dyadic

SCENARIOS = 64
# An input with no limits may be this large, in the frame's units.
FREE_INPUT = 4


@dataclass(frozen=True)
class Points:
    """Points z, each with the index of a scenario."""

    z: Array
    scenario: Integers

    def __add__(self, more: "Points") -> "Points":
        return Points(np.vstack([self.z, more.z]), np.r_[self.scenario, more.scenario])

    def __getitem__(self, chosen: Integers) -> "Points":
        return Points(self.z[chosen], self.scenario[chosen])


class Paired:
    """Expressions F(e, v, others), with the gradient of ξ·F in (e, v) for any covector ξ."""

    def __init__(self, rows: Sequence[Expr], moving: Sequence[str], others: Sequence[str]) -> None:
        covector = [f"ξ{i}" for i in range(len(rows))]
        paired = add(*(symbol(name) * F for name, F in zip(covector, rows, strict=True)))
        slopes = [paired.derivative(x) for x in moving]
        self.values = Vectorised(rows, [*moving, *others])
        self._both = Vectorised([*rows, *slopes], [*moving, *others, *covector])
        self.count, self.size = len(rows), self._both.size

    def __call__(self, points: Array, covectors: Array) -> tuple[Array, Array]:
        both = self._both(np.hstack([points, covectors]))
        return both[:, : self.count], both[:, self.count :]


@dataclass(frozen=True)
class SampledPlant:
    """de/dτ = flow(e, v, others), with each of `rooms` nonnegative and e within `inner`.

    The other variables lie within `sides`, where each of `cuts` is nonnegative.
    """

    flow: Mapping[str, Expr]
    inputs: tuple[str, ...]
    rooms: Mapping[str, Expr]
    cuts: tuple[Expr, ...]
    sides: Box
    inner: Array

    @staticmethod
    def of(rows: ExactRows) -> "SampledPlant":
        system, inner = rows.system, np.array(rows.chart.inner, dtype=float)
        cuts = tuple(system.domain.hypotheses.values())
        return SampledPlant(system.flow, system.inputs, input_rooms(rows), cuts, rows.sides, inner)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.flow)

    @cached_property
    def others(self) -> tuple[str, ...]:
        used = add(*self.flow.values(), *self.rooms.values(), *self.cuts).variables
        return tuple(sorted(used.difference(self.states, self.inputs)))

    def paired(self, rows: Sequence[Expr]) -> Paired:
        return Paired(rows, self.states + self.inputs, self.others)

    @cached_property
    def field(self) -> Paired:
        return self.paired(list(self.flow.values()))

    @cached_property
    def nonlinear(self) -> list[int]:
        """The states that must be held to make the flow affine, under any linear feedback."""
        mixture = add(*map(symbol, self.states))
        weighted = (int(k * k + 1) * F for k, F in enumerate(self.flow.values()))
        closed = add(*weighted).substitute(dict.fromkeys(self.inputs, mixture))
        free = free_variables([mixture * closed], self.states)
        return [k for k, e in enumerate(self.states) if e not in free]

    @cached_property
    def scenarios(self) -> Array:
        """Values of the other variables: their centre, then extremes, and some points between."""
        if not self.others:
            return np.zeros((1, 0))
        sides = [(float(self.sides[x].low), float(self.sides[x].high)) for x in self.others]
        low, high = np.transpose(sides)
        rng = np.random.default_rng(0)
        directions = rng.normal(size=(SCENARIOS, len(low)))
        extremes: Array = low + (directions > 0) * (high - low)
        if self.cuts:
            slacks = Vectorised(self.cuts, self.others)
            extremes = np.array([_farthest(d, slacks, low, high) for d in directions])
        extremes = np.unique(extremes.round(9), axis=0)
        shares = rng.dirichlet(np.full(len(extremes), 2 / len(extremes)), 2 + len(extremes) // 2)
        return np.vstack([extremes.mean(axis=0), extremes, shares @ extremes])

    @cached_property
    def input_matrix(self) -> list[list[Expr]]:
        """For each input, ∂flow/∂v at v = 0 in the central scenario."""
        at = {x: dyadic(value, 20) for x, value in zip(self.others, self.scenarios[0], strict=True)}
        at |= dict.fromkeys(self.inputs, 0)
        return [[F.derivative(v).substitute(at) for F in self.flow.values()] for v in self.inputs]

    @cached_property
    def input_bounds(self) -> Array | None:
        """An interval for each v, a hair inside its limits, if that is all that `rooms` ask."""
        bounds = np.tile([-np.inf, np.inf], (len(self.inputs), 1))
        for room in self.rooms.values():
            used = [v for v in self.inputs if room.has(v)]
            if room.has(*self.states) or len(used) != 1 or room.derivative(used[0]).has(*used):
                return None
            parts = [room.substitute({used[0]: 0}), room.derivative(used[0])]
            left, slope = Vectorised(parts, self.others)(self.scenarios).T
            row, end = bounds[self.inputs.index(used[0])], -0.9999 * left / slope
            row[:] = end[slope > 0].max(initial=row[0]), end[slope < 0].min(initial=row[1])
        return np.asarray(np.nan_to_num(bounds, posinf=FREE_INPUT, neginf=-FREE_INPUT))

    @property
    def rests_undisturbed(self) -> bool:
        """Whether e = 0 is at rest in every scenario."""
        at_rest = np.pad(self.scenarios, ((0, 0), (len(self.states + self.inputs), 0)))
        return bool(np.abs(self.field.values(at_rest)).max() < 1e-10)

    def anywhere(self, count: int, rng: np.random.Generator) -> Array:
        return rng.uniform(self.inner[:, 0], self.inner[:, 1], (count, len(self.inner)))

    def reach(self, directions: Array) -> Array:
        """The multiple of each that lies on a face of the region, as a column."""
        return reach(directions, self.inner.tolist())

    def linearised(self, scenario: Array) -> tuple[Array, Array]:
        n = len(self.states)
        at_rest = np.r_[np.zeros(n + len(self.inputs)), scenario]
        jacobian = self.field(np.tile(at_rest, (n, 1)), np.eye(n))[1]
        return jacobian[:, :n], jacobian[:, n:]

    @cached_property
    def regulator(self) -> tuple[Array, Array, float] | None:
        """P and K of the LQR design for the central scenario, and its slowest rate."""
        A, B = self.linearised(self.scenarios[0])
        try:
            P, K = unit_lqr(A, B)
        except np.linalg.LinAlgError:
            return None
        slowest = -float(np.linalg.eigvals(A + B @ K).real.max())
        return (P, K, slowest) if slowest > 1e-9 else None

    @cached_property
    def fastest(self) -> float:
        """The fastest pole of the plant at rest, on its own or under the LQR design."""
        assert self.regulator is not None
        A, B = self.linearised(self.scenarios[0])
        return float(np.abs(np.linalg.eigvals([A, A + B @ self.regulator[1]])).max())


def _farthest(direction: Array, slacks: Vectorised, low: Array, high: Array) -> Array:
    def cost(x: Array) -> float:
        return -float(direction @ x)

    convex: Any = {"type": "ineq", "fun": lambda x: slacks(x[None])[0]}
    found = optimize.minimize(
        cost,
        (low + high) / 2,
        method="SLSQP",
        bounds=list(zip(low.tolist(), high.tolist(), strict=True)),
        constraints=convex,
    )
    return np.asarray(found.x)
