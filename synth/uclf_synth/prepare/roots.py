"""Numerical equilibria: finding them all, and choosing the one that the user means."""

from collections.abc import Mapping, Sequence

import numpy as np

from uclf_checker.algebra.expression import Expr
from uclf_checker.errors import InputError
from uclf_checker.statement import Range, Statement
from uclf_model.sampling import Array
from uclf_synth.prepare.elimination import Equations, Point
from uclf_synth.prepare.numeric import jacobian, matrix_of, value_of, values_of
from uclf_synth.prepare.structure import independent

STARTS, ITERATIONS = 120, 80


def floats(ranges: Mapping[str, Range]) -> dict[str, tuple[float, float]]:
    return {x: (float(value_of(a, {})), float(value_of(b, {}))) for x, (a, b) in ranges.items()}


def chosen_root(
    plant: Statement, system: Equations, typical: Point, nearest: bool = False
) -> Point:
    """The one equilibrium in the region, or the `nearest` to 0, with a value for every name."""
    region, limits = floats(plant.region), floats(plant.limits)
    equations, ranges = list(system.equations.values()), region | limits
    unknowns = list(dict.fromkeys(u for u, _ in system.pairs()))
    known = typical | {u: sum(ranges.get(u, (0, 0))) / 2 for u in system.unknowns}
    found = []
    for root in all_roots(equations, unknowns, known, ranges):
        point = known | dict(zip(unknowns, root.tolist(), strict=True))
        found.append(
            point | {x: float(value_of(value, point)) for x, value in system.solved.items()}
        )
    if not found:
        names = ", ".join(f"`{x}`" for x in system.equations)
        raise InputError(
            f"found no point at which the equation of {names} is 0. Check the equations, or fix "
            "other states under [equilibrium]."
        )
    inside = [point for point in found if nearest or _within(point, region)]
    allowed = [point for point in inside if _within(point, limits)] or inside
    if len(allowed) == 1 or nearest:
        return allowed[0]
    if allowed and len(independent(matrix_of(jacobian(equations, unknowns), allowed[-1]))) < len(
        unknowns
    ):
        moving = [x for x in plant.states if np.ptp([point[x] for point in allowed]) > 1e-6]
        if not moving:
            return allowed[0]
        if len(allowed) > STARTS / 10:
            raise InputError(
                "the rest points form a continuum, along which "
                f"{', '.join(f'`{x}`' for x in moving)} can vary. "
                f"Fix {'it' if len(moving) == 1 else 'one of them'} "
                "under [equilibrium]."
            )
    listing = "; ".join(
        ", ".join(f"{x} = {round(point[x], 9) + 0:.6g}" for x in plant.states)
        for point in (allowed or found)[:6]
    )
    if allowed:
        raise InputError(
            f"there are several equilibria: {listing}. Give a [region] that holds only the one "
            "that you want, or fix more states under [equilibrium]."
        )
    raise InputError(
        f"of those that were found, no equilibrium is inside [region]. Move it to hold one of: "
        f"{listing}."
    )


def _within(point: Point, ranges: Mapping[str, tuple[float, float]]) -> bool:
    return all(low < point[name] < high for name, (low, high) in ranges.items())


def all_roots(
    equations: Sequence[Expr],
    unknowns: Sequence[str],
    known: Point,
    ranges: Mapping[str, tuple[float, float]],
) -> list[Array]:
    """Distinct solutions, nearest to 0 first, from seeded starts inside and outside the ranges."""
    rng = np.random.default_rng(0)
    starts = rng.normal(size=(STARTS, len(unknowns))) * np.geomspace(0.01, 300, STARTS)[:, None]
    for i, unknown in enumerate(unknowns):
        if unknown in ranges:
            starts[::2, i] = rng.uniform(*ranges[unknown], STARTS // 2)
    ends, solved = newton(equations, unknowns, known, starts)
    roots: list[Array] = []
    for end in ends[solved]:
        if not any(np.allclose(end, root, rtol=1e-3, atol=1e-4) for root in roots):
            roots.append(end)
    return sorted(roots, key=lambda root: float(np.linalg.norm(root)))


def newton(
    equations: Sequence[Expr], unknowns: Sequence[str], known: Mapping[str, object], starts: Array
) -> tuple[Array, np.ndarray]:
    """Damped Gauss-Newton steps from each row of `starts`, and which of them reached a root."""
    slopes = [entry for row in jacobian(equations, unknowns) for entry in row]

    def sampled(expressions: Sequence[Expr], z: Array) -> Array:
        values = values_of(expressions, {**known, **dict(zip(unknowns, z.T, strict=True))})
        return np.array([value + np.zeros(len(z)) for value in values]).T

    z, damping = starts.copy(), np.ones((len(starts), 1))
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS):
            F, J = sampled(equations, z), sampled(slopes, z).reshape(len(z), len(equations), -1)
            J = np.nan_to_num(J, posinf=0, neginf=0) * (np.abs(z) + 1e-3)[:, None]
            sizes = np.abs(J).max(axis=2) + 1e-300
            before = np.linalg.norm(F / sizes, axis=1)
            step = np.linalg.pinv(J / sizes[..., None], 1e-12) @ np.nan_to_num(F / sizes)[..., None]
            step = step[..., 0] * (np.abs(z) + 1e-3)
            better = np.linalg.norm(sampled(equations, z - damping * step) / sizes, axis=1) < before
            z[better] -= (damping * step)[better]
            damping = np.where(better[:, None], np.minimum(2 * damping, 1), damping / 4)
            if not np.any((before > 1e-15) & (damping[:, 0] > 1e-9)):
                break
        # A residual that only fades toward infinity is no root.
        steep = np.abs(sampled(equations, 2 * z + 1.1)).max(axis=1) != 0
        return z, ((before < 1e-9) | np.all(F == 0, axis=1)) & steep & (
            np.abs(z).max(axis=1) < 1e12
        )
