"""One convex program for V = zᵀW⁻¹z, its feedback v = YW⁻¹z, and the adaptation gains.

In y = W⁻¹z every condition on the set {V ≤ 1} is a linear matrix inequality. For each scenario,

    decrease    AW + BY + (AW + BY)ᵀ + Σ cᵢTᵢ + 2αW + EEᵀ/(2αℓ) ⪯ 0,
    limits      (aW + bY)W⁻¹(aW + bY)ᵀ ≤ slack²,
    reserve     ρᵢ ≥ 1/(2cᵢ),   and   RᵢᵀW⁻¹Rᵢ/ρᵢ ≤ swing²,
    starts      xᵀW⁻¹x ≤ t,   covered if t + Σρᵢ < 1,
    margin      the bounded real lemma for the sensitivity, if no damping can follow,
    cost        AW + BY + (AW + BY)ᵀ + (WQW + YᵀRY)/β ⪯ 0.

The floor of gain i is cᵢϑᵢ², and its transient yᵀTᵢy is free of W. E is the flow at rest, and
{V ≤ ℓ} the ultimate set. Y is affine in the parameters. It may also slide, with V, from a high
gain at the centre to a lower one at the edge, which spares the limits as saturation would.

W is near I, so tr W⁻¹ stands for −log det W, with which it shares its gradient there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from uclf_model.sampling import Array, Integers
from uclf_synth.methods.quadratic.aims import Aims
from uclf_synth.methods.quadratic.lmi import Family, bordered, transposed
from uclf_synth.methods.quadratic.scenarios import AT_REST, Scenarios, Slopes

# At the edge of the set V falls at this share of the rate α, or at this share while a gain is on
# its floor. There a disturbance may use up this share of the decrease.
EDGE_RATE, FLOOR_RATE, EDGE_DISTURBANCE = 0.5, 0.25, 0.7
# The starts and the reserve should take no more of the level than this. An integrator
# needs room for a calmer gain than the program's.
FULL, FULL_IF_LOADED = 0.95, 0.88
# The weights, in the objective, of missing the starts and of straying from LQR's gain.
MISS_PRICE, LQR_PRICE = 200.0, 60.0
# Those of the squared gain, and of the unknowns that nothing else holds down.
SPEED_PRICE, IDLE_PRICE = 0.1, 1e-4
# That of the ultimate level, beside the size of the set.
ULTIMATE_PRICE = 0.33
# No gain is spent on a lower ultimate level, which a proof would hardly resolve.
LEAST_ULTIMATE = 1e-4
# The peak sensitivity of a design that cannot be damped afterwards.
UNDAMPED_PEAK = 1.6
# Away from rest an estimate may swing this much faster, as that does not last.
PASSING_SWING = 4


@dataclass(frozen=True)
class Unknowns:
    """Two leading axes make room for many values of them, and for many scenarios."""

    W: Array
    inverse: Array
    Y: Array
    floors: Array
    shares: Array
    ultimate: Array
    starts: Array
    miss: Array
    bound: Array
    stray: Array
    speed: Array
    scale: Array


@dataclass(frozen=True)
class QuadraticProgram:
    """`rate` is α, and `fastest` bounds the poles. The set may reach `reach` times as far as the
    unit ball in the `nonlinear` states. ℓ and β are in units of `ultimate` and `bound`."""

    aims: Aims
    plant: Scenarios
    shape: Array
    rate: float
    nonlinear: list[int]
    reach: float
    ultimate: float
    bound: float
    start_level: float

    @cached_property
    def _sizes(self) -> list[tuple[int, ...]]:
        n, m, p = len(self.shape), self.plant.flow.by_input.shape[-1], len(self.aims.moving)
        gains = (1 + self.aims.sliding, 1 + len(self.aims.scheduled), m, n)
        return [(n * (n + 1) // 2,)] * 2 + [gains, (p,), (p,)] + [(1, 1)] * 7

    @property
    def count(self) -> int:
        return sum(int(np.prod(size)) for size in self._sizes)

    def unknowns(self, x: Array) -> Unknowns:
        ends, n = np.cumsum([np.prod(size) for size in self._sizes]), len(self.shape)
        parts = zip(np.split(x, ends[:-1], axis=1), self._sizes, strict=True)
        W, inverse, *rest = (part.reshape(len(x), 1, *size) for part, size in parts)
        place = np.zeros((n, n), int)
        place[np.tril_indices(n)] = np.arange(W.shape[-1])
        place = np.maximum(place, place.T)
        return Unknowns(W[..., place], inverse[..., place], *rest)

    def cost(self, x: Array) -> Array:
        u, aims, n = self.unknowns(x), self.aims, len(self.shape)
        size, reserve = np.trace(u.inverse, axis1=2, axis2=3) / n, u.shares.sum(axis=2)
        wishes = (1 if aims.stiff else ULTIMATE_PRICE) * u.ultimate + u.bound + LQR_PRICE * u.stray
        # Every unknown needs a price, or it could drift without bound.
        size = size + IDLE_PRICE * (u.floors.sum(axis=2) + (u.starts + u.miss + u.scale)[..., 0, 0])
        wishes = wishes + SPEED_PRICE / (10 if aims.disturbed else 1) * u.speed
        if aims.starts is None:
            size = size + aims.start_weight * reserve / self.start_level
        else:
            room = (size / 20 + reserve + u.starts[..., 0, 0]) / (4 if aims.stiff else 1)
            rows = self.shape[aims.targets]
            spread = np.einsum("ki,xsij,kj->xs", rows, u.W, rows) / np.sum(rows**2)
            size, wishes = room + aims.stiff * spread, wishes + MISS_PRICE * u.miss
        return np.asarray(size + wishes[..., 0, 0])

    def families(self) -> dict[str, Family]:
        aims, everywhere = self.aims, len(self.plant.radius)
        limits, p = self.plant.slacks.offset.shape[1], len(aims.moving)
        table: dict[str, tuple[Callable[[Unknowns, Integers], Array], int]] = {
            "inverse": (lambda u, _: bordered(u.inverse, np.eye(len(self.shape)), u.W), 1),
            "sides": (self._sides, len(self.shape)),
            "reach": (self._reach, bool(self.nonlinear)),
            "signs": (self._signs, 1),
            "decrease": (partial(self._decrease, adapting=False), everywhere),
            "floors": (partial(self._decrease, adapting=True), everywhere * any(aims.moving)),
            "poles": (self._poles, AT_REST),
            "speed": (self._speed, everywhere),
            "sensitivity": (self._sensitivity, AT_REST * aims.undamped),
            "limits": (self._limits, (everywhere - AT_REST) * limits),
            "reserve": (self._reserve, p),
            "swing": (self._swing, everywhere * p),
            "load": (self._load, AT_REST * p * aims.loaded),
            "starts": (self._starts, 0 if aims.starts is None else len(aims.starts)),
            "cost": (self._cost, everywhere * aims.costed),
            "lqr": (self._near_lqr, AT_REST * aims.costed),
        }
        return {
            name: Family(lambda x, k, rule=rule: rule(self.unknowns(x), k), int(size))  # type: ignore[misc]
            for name, (rule, size) in table.items()
            if size
        }

    def _Y(self, u: Unknowns, k: Integers) -> Array:
        edge = self.plant.radius[k] ** 2
        slide = np.column_stack([1 - edge, edge]) if self.aims.sliding else np.ones((len(k), 1))
        terms = np.column_stack([np.ones(len(k)), self.plant.box[k][:, self.aims.scheduled]])
        weights = (slide[:, :, None] * terms[:, None]).reshape(len(k), -1)
        flat = u.Y.reshape(len(u.Y), weights.shape[1], -1)
        return np.asarray(weights @ flat).reshape(len(flat), len(k), *u.Y.shape[-2:])

    def _image(self, rows: Slopes, u: Unknowns, k: Integers) -> Array:
        return np.asarray(rows.by_state[k] @ u.W + rows.by_input[k] @ self._Y(u, k))

    def _fall(self, u: Unknowns, k: Integers) -> Array:
        image = self._image(self.plant.flow, u, k)
        return np.asarray(-image - transposed(image))

    def _decrease(self, u: Unknowns, k: Integers, adapting: bool) -> Array:
        edge = self.plant.radius[k, None, None] ** 2
        rate = self.rate * (1 - (1 - EDGE_RATE) * edge)
        fall = self._fall(u, k)
        if adapting:
            fall = fall - np.einsum(
                "xp,spij->xsij", u.floors[:, 0, self.aims.floor_of], self.plant.transients[k]
            )
            rate = rate * (1 if self.aims.disturbed else FLOOR_RATE)
        fall = fall / (2 * rate) - u.W
        if not self.aims.disturbed:
            return np.asarray(fall)
        unit = self.ultimate * (1 - edge) + EDGE_DISTURBANCE * edge
        level = (self.ultimate * u.ultimate * (1 - edge) + EDGE_DISTURBANCE * edge) / unit
        return bordered(fall, self.plant.flow.offset[k] / (2 * rate * unit**0.5), level)

    def _poles(self, u: Unknowns, k: Integers) -> Array:
        image = self._image(self.plant.flow, u, k)
        return bordered(u.W, image / self.aims.fastest(self.rate), u.W)

    def _speed(self, u: Unknowns, k: Integers) -> Array:
        image = self._image(self.plant.flow, u, k) / self.aims.fastest(self.rate)
        return bordered(u.speed * np.eye(len(self.shape)), image, u.W)

    def _sensitivity(self, u: Unknowns, k: Integers) -> Array:
        """The bounded real lemma for S = I + K(sI − A − BK)⁻¹B, with V/`scale` as its storage."""
        efforts, B = self.plant.efforts, self.plant.flow.by_input[k]
        Y = np.linalg.pinv(efforts.by_input[k]) @ self._image(efforts, u, k)
        unit = u.scale * np.eye(B.shape[-1])
        passed = bordered(self._fall(u, k), -u.scale * B, UNDAMPED_PEAK**2 * unit)
        output = np.concatenate([Y, unit + 0 * Y[..., :1]], axis=3)
        return bordered(unit, output, passed)

    def _limits(self, u: Unknowns, k: Integers) -> Array:
        slacks = self.plant.slacks
        row, point = np.divmod(k, len(self.plant.radius) - AT_REST)
        point = point + AT_REST
        room = np.maximum(slacks.offset[point, row, None], 1e-9) * (1 - self.aims.sliding / 100)
        image = self._image(slacks, u, point)[:, np.arange(len(k)), row, None]
        return bordered(np.ones((1, 1)), image * self.plant.radius[point, None, None] / room, u.W)

    def _sides(self, u: Unknowns, k: Integers) -> Array:
        rows = (self.shape / self.aims.sides[:, None])[k, None]
        return np.asarray(1 - rows @ u.W @ transposed(rows))

    def _reach(self, u: Unknowns, _: Integers) -> Array:
        rows = np.linalg.qr(self.shape[self.nonlinear].T)[0].T
        return np.asarray(np.eye(len(rows)) - rows @ u.W @ rows.T / self.reach**2)

    def _signs(self, u: Unknowns, _: Integers) -> Array:
        full = FULL_IF_LOADED if self.aims.loaded else FULL
        spare = full - u.starts - u.shares.sum(axis=2)[..., None, None] + u.miss
        least = LEAST_ULTIMATE / self.ultimate * self.aims.disturbed
        scalars = [u.ultimate - least, u.starts, u.miss, u.bound, u.stray, u.speed, u.scale]
        for each in (u.floors, u.shares):
            scalars += [each[..., k, None, None] for k in range(each.shape[-1])]
        scalars += [4 - u.speed] + [spare] * (self.aims.starts is not None)
        return np.asarray(np.concatenate(scalars, axis=3) * np.eye(len(scalars)))

    def _reserve(self, u: Unknowns, k: Integers) -> Array:
        """Estimates that a cut of Θ mixes share one floor."""
        floors = u.floors[:, 0, self.aims.floor_of[k], None, None]
        shares = u.shares[:, 0, k, None, None]
        return bordered(shares, np.full((1, 1), 0.5**0.5), floors)

    def _swing(self, u: Unknowns, k: Integers) -> Array:
        p, point = np.divmod(k, len(self.plant.radius))
        passing = self.plant.radius[point, None, None] > 0
        swing = self.aims.swing(self.rate) * np.where(passing, PASSING_SWING, 1)
        regressor = self.plant.regressors[point, p, None] / swing
        return bordered(u.shares[:, 0, p, None, None], regressor, u.W)

    def _load(self, u: Unknowns, k: Integers) -> Array:
        """An estimate that is held at a wrong value is a disturbance, and ℓ measures its effect."""
        p, point = np.divmod(k, AT_REST)
        load = self.plant.regressors[point, p, :, None] / (2 * self.rate * self.ultimate**0.5)
        return bordered(self._fall(u, point) / (2 * self.rate) - u.W, load, u.ultimate)

    def _starts(self, u: Unknowns, k: Integers) -> Array:
        assert self.aims.starts is not None
        return bordered(
            u.starts, np.linalg.solve(self.shape, self.aims.starts[k].T).T[:, None], u.W
        )

    def _cost(self, u: Unknowns, k: Integers) -> Array:
        aims, fall = self.aims, self._fall(u, k)
        states = np.broadcast_to((aims.state_weights[:, None] * self.shape) @ u.W, fall.shape)
        inputs = aims.input_weights[:, None] * self._image(self.plant.efforts, u, k)
        terms = np.concatenate([states, inputs], axis=2) / self.bound**0.5
        return bordered(u.bound * np.eye(terms.shape[2]), terms, fall)

    def _near_lqr(self, u: Unknowns, k: Integers) -> Array:
        """The gain at rest is within √stray of each corner's own optimum, relative to its size."""
        if (optimal := self._lqr) is None:
            return np.asarray(u.stray + 0 * self.plant.radius[k, None, None])
        efforts, weights = self.plant.efforts, self.aims.input_weights[:, None]
        error = weights * (self._image(efforts, u, k) - optimal[k] @ u.W)
        size = np.linalg.norm(weights * optimal[k], axis=(1, 2), keepdims=True) + 1e-12
        return bordered(u.stray * np.eye(len(weights)), error / size, u.W)

    @cached_property
    def _lqr(self) -> Array | None:
        gains = self.aims.optimal_gains
        return None if gains is None else gains @ self.shape
