"""Numerical equilibria: finding them all, and choosing the one that the user means."""

from collections.abc import Mapping, Sequence

import numpy as np

from uclf_checker.algebra.expression import Expr
from uclf_checker.errors import InputError
from uclf_checker.statement import Range, Statement
from uclf_model.numeric import floats
from uclf_model.numerics.roots import newton
from uclf_model.numerics.values import jacobian, matrix_of
from uclf_model.sampling import Array
from uclf_synth.prepare.elimination import Equations, Point
from uclf_synth.prepare.structure import independent

STARTS = 120


def float_ranges(ranges: Mapping[str, Range]) -> dict[str, tuple[float, float]]:
    return {x: (float(floats(a, {})), float(floats(b, {}))) for x, (a, b) in ranges.items()}


def chosen_root(
    plant: Statement, system: Equations, typical: Point, nearest: bool = False
) -> Point:
    """The one equilibrium in the region, or the `nearest` to 0, with a value for every name."""
    region, limits = float_ranges(plant.region), float_ranges(plant.limits)
    equations, ranges = list(system.equations.values()), region | limits
    unknowns = list(dict.fromkeys(u for u, _ in system.pairs()))
    known = typical | {u: sum(ranges.get(u, (0, 0))) / 2 for u in system.unknowns}
    found = []
    for root in all_roots(equations, unknowns, known, ranges):
        point = known | dict(zip(unknowns, root.tolist(), strict=True))
        found.append(point | {x: float(floats(value, point)) for x, value in system.solved.items()})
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
