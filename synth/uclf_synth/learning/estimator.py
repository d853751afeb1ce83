"""The numbers of the least-squares estimator. `uclf_checker.theorems.learning` names them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.arithmetic import Matrix
from uclf_checker.algebra.expansion import factored
from uclf_checker.algebra.expression import ONE, Expr, add, mul, number
from uclf_checker.design import Group
from uclf_checker.theorems.learning import groups_of, is_affine, rest_parameters
from uclf_model.numerics.lqr import on_sphere
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.sampling import Array
from uclf_synth.learning.frames import REGION_MARGIN
from uclf_synth.sos.terms import significant

SAMPLES = 400
# A rate is in units of the slowest pole of the LQR. The gain starts at this one or above, and its
# floor is at the other or below.
FIRST_RATE, FLOOR_RATE = 5000.0, 1.0
# The most by which one parameter's deviation may exceed another's in a group.
DEVIATION_RATIO = 5.0
# The factor on a sampled slope, and the share of the room above a sampled spread, for the proofs.
SLOPE_MARGIN, SPREAD_MARGIN = 1.04, 0.1
# If the reserve grows with the set points, the first deviations grow this many times as fast.
PRIOR_GROWTH = 8.0
MOST_SPREAD = 0.995


@dataclass(frozen=True)
class Sketch:
    """A group before its gains are chosen. `errors` is the shape of its block of G.

    `drifts` has the rest point's movement for each sample, parameter and state, and `misses` the
    most by which each first estimate can be wrong, in half-widths.
    """

    group: Group
    rows: list[int]
    needed: bool
    errors: Array
    drifts: Array
    misses: Array
    regressors: Array
    # If `drifts` are at the default set points only: those elsewhere, and Σ|s| for each.
    elsewhere: tuple[Array, Array] | None = None

    @property
    def travel(self) -> float:
        """The factor by which the proof overstates the movement of the rest point."""
        b, spread = len(self.group.parameters), float(self.group.spread)
        return SLOPE_MARGIN * (float(np.sqrt(2 ** (b - 1) / (1 - spread**2))) if b > 1 else 1)

    def slopes(self, P: Array) -> Array:
        return np.asarray(np.sqrt(np.sum(self.drifts @ P * self.drifts, axis=2).max(axis=0)))

    def growths(self, P: Array) -> Array:
        """How much each slope grows for each unit of Σ|s|."""
        if not self.elsewhere:
            return np.zeros(len(self.misses))
        drifts, distances = self.elsewhere
        excess = np.sqrt(np.sum(drifts @ P * drifts, axis=2)) - self.slopes(P)
        return np.asarray(np.max(excess / np.maximum(distances, 0.05)[:, None], axis=0, initial=0))

    def jump(self, P: Array) -> float:
        return self.needed * self.travel * float(self.slopes(P) @ self.misses)

    def tuned(self, P: Array, G: Array | None, energy: float, distance: Expr) -> Group:
        """The group with weights for this block of G, and priors that spend at most `energy`."""
        S, slopes = (
            np.linalg.cholesky(np.linalg.inv(self.errors if G is None else G)).T,
            self.slopes(P),
        )
        # These proportions make the jump least.
        shares = np.sqrt(np.maximum(slopes / self.misses, 1e-12))
        shape = shares.max() / np.maximum(shares, shares.max() / DEVIATION_RATIO)
        rate = np.mean(np.sum((S @ self.regressors * shape) ** 2, axis=(1, 2)))
        spent = np.sum((self.misses / shape) ** 2) / (1 - float(self.group.spread) ** 2)
        # The first moves of a set point are small, and must teach enough to allow the next.
        first = FIRST_RATE * (1 + PRIOR_GROWTH * self.travel * self.growths(P) @ self.misses) ** 2
        size = np.sqrt(max(first / (rate + 1e-300), 0 if G is None else spent / energy))
        return replace(
            self.group,
            weights=tuple(tuple(significant(a, 20) for a in row) for row in S),
            deviations=tuple(significant(a, 12) for a in np.minimum(size, 1e9) * shape),
            floor=significant(FLOOR_RATE),
            slopes=self._bounds(P, distance),
        )

    def _bounds(self, P: Array, distance: Expr) -> tuple[Expr, ...]:
        """L for each parameter, which may grow with the set points' `distance` from the default."""
        slopes, growths = self.slopes(P), self.growths(P)
        least = 1e-4 * any(slopes) + 1e-3 * growths
        pairs = zip(SLOPE_MARGIN * slopes + least, SLOPE_MARGIN**2 * growths, strict=True)
        return tuple(significant(a, 12) + significant(b, 12) * distance for a, b in pairs)


def sketches_of(
    plant: ScaledPlant, first: Array, W: Array, K: Array, growing: bool = False
) -> list[Sketch]:
    """A sketch of each group, from samples of this ellipsoid. `first` is the first estimate's p.

    If the slopes are `growing`, those that count for the starts are at the default set points.
    """
    chart, rng = plant.chart, np.random.default_rng(0)
    e = on_sphere(SAMPLES, plant.n, rng) @ np.linalg.cholesky(W).T / 2
    e = np.clip(e, *np.array(chart.inner, float).T)
    points = plant.at(plant.drawn(SAMPLES, rng), np.hstack([e, e @ K.T]))
    # The checker bounds a rest value that has no formula over its whole interval.
    loose = points | loose_roots(plant, SAMPLES, rng)
    meanings, moving = chart.meanings("regressor") | chart.meanings("drift"), rest_parameters(chart)
    low, high = np.array(chart.frame.region, float).T
    reaches = REGION_MARGIN * np.sqrt(np.diag(W)) * np.array(chart.frame.scale, float)
    rests = np.array(chart.frame.rests, float).T
    low, high = np.maximum(low, rests[0] - reaches), np.minimum(high, rests[1] + reaches)
    states = low + (high - low) * np.clip(rng.uniform(-0.5, 1.5, (SAMPLES, plant.n)), 0, 1)
    anywhere = points | dict(zip(chart.plant.states, states.T, strict=True))
    for name, (p, (a, b)) in chart.ranges.items():
        anywhere[name] = float(a + b) / 2 + float(b - a) / 2 * points[f"@{p}"]

    def table(kind: str, thetas: Sequence[str], at: dict[str, Array]) -> Array:
        ranges = map(chart.ranges.__getitem__, thetas)
        parts = [meanings[f"{kind} {p} {x}"] * (b - a) / 2 for p, (a, b) in ranges for x in chart.e]
        return plant.values(parts, at).reshape(SAMPLES, len(thetas), plant.n)

    found = []
    for thetas, names in groups_of(chart):
        rows, r = [chart.plant.states.index(x) for x in names], len(names)
        Y = np.nan_to_num(table("regressor", thetas, points)[:, :, rows].swapaxes(1, 2))
        group = Group(thetas, names, (), (), fmpq(0), (), None, fmpq(0))
        errors = np.diag(np.mean(Y**2, axis=(0, 2)) + 1e-12 * np.mean(Y**2) + 1e-100)
        for D, inertia in _divisors(plant, group):
            shape = errors if inertia is None else np.linalg.inv(inertia)
            shape = shape * np.trace(errors) / np.trace(shape)
            S = np.linalg.cholesky(np.linalg.inv(shape)).T
            values = S @ plant.values(sum(D, ()), anywhere).reshape(-1, r, r) @ np.linalg.inv(S)
            if (trial := _with_divisor(group, D, values)) and is_affine(chart, trial):
                group, errors = trial, shape
                break
        misses = 1 + np.abs(first[[list(chart.plant.parameters).index(x) for x in thetas]])
        needed = not moving.isdisjoint(thetas)
        sketch = Sketch(group, rows, needed, errors, table("drift", thetas, loose), misses, Y)
        if growing:
            default = loose | {f"@{s}": np.zeros(SAMPLES) for s in chart.s}
            far = sketch.drifts, np.abs([loose[f"@{s}"] for s in chart.s]).sum(axis=0)
            sketch = replace(sketch, drifts=table("drift", thetas, default), elsewhere=far)
        found.append(sketch)
    return found


def _with_divisor(group: Group, D: Matrix, samples: Array) -> Group | None:
    """The group with the multiple of D that centres these samples of SDS⁻¹ on the identity."""
    if not np.isfinite(samples).all():
        return None
    values = np.linalg.eigvalsh(samples + samples.swapaxes(1, 2))
    if values.min() <= 0:
        return None
    factor = significant(4 / (values.min() + values.max()))
    spread = np.linalg.norm(np.eye(len(D)) - float(factor) * samples, 2, axis=(1, 2)).max()
    if spread > MOST_SPREAD:
        return None
    divisor = tuple(tuple(factor * entry for entry in row) for row in D)
    return replace(
        group, divisor=divisor, spread=significant(spread + SPREAD_MARGIN * (1 - spread), 14)
    )


def loose_roots(plant: ScaledPlant, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Values of the roots from all over their intervals, whatever the parameters."""
    chart = plant.chart
    return {
        f"@{c}": float(low) + float(high - low) * np.clip(rng.uniform(-0.5, 1.5, count), 0, 1)
        for c, (low, high) in zip(chart.c, chart.frame.roots, strict=True)
    }


def _divisors(plant: ScaledPlant, group: Group) -> Iterator[tuple[Matrix, Array | None]]:
    """Candidates for D: the group's mass matrix, the denominators, or a lone row's slope.

    A mass matrix comes with its value at rest, in whose norm D is nearest to the identity.
    """
    chart, r = plant.chart, len(group.states)
    centre = {x: number(sum(chart.ranges[x][1]) / 2) for x in group.parameters}
    scales = np.array([float(chart.frame.scale[chart.plant.states.index(x)]) for x in group.states])
    allowed = {*group.parameters, *chart.plant.states}
    system = None if chart.frame.model else chart.problem.solved.get(group.states)
    if system and add(*sum(M := system.matrix, ())).variables <= allowed:
        at_rest = plant.values([*map(chart.scaled, sum(M, ()))], plant.at(plant.corners[:1]))
        inertia = at_rest.reshape(r, r) * np.outer(scales, scales)
        if np.allclose(inertia, inertia.T) and np.linalg.eigvalsh(inertia)[0] > 0:
            left = [[significant(a, 20) for a in row] for row in np.linalg.inv(inertia) * scales]
            right = [chart.frame.scale[chart.plant.states.index(x)] for x in group.states]
            columns = [
                [a * size for a in c] for c, size in zip(zip(*M, strict=True), right, strict=True)
            ]
            yield tuple(tuple(add(*map(mul, row, c)) for c in columns) for row in left), inertia

    def reciprocal(F: Expr, numerator: bool) -> Expr:
        """One over the factors of F that hold a parameter, as a multiple of its central value."""
        powers = ((f, k) for f, k in factored(F)[1].items() if f.has(*group.parameters))
        below = mul(*(f**-k for f, k in powers if k < 0 or numerator))
        return below / below.substitute(centre) if below.variables <= allowed else ONE

    rows = [chart.plant.dynamics[x] for x in group.states]
    diagonal = [reciprocal(F, False) for F in rows]
    yield tuple(tuple(d * int(i == j) for j in range(r)) for i, d in enumerate(diagonal)), None
    if r == 1:
        yield ((reciprocal(rows[0].derivative(group.parameters[0]), True),),), None
