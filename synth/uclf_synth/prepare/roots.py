"""Numerical equilibria: finding them all, choosing the one that the user means, and refining it."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp
from flint import fmpq

from uclf_checker.design import Bounds
from uclf_checker.errors import InputError
from uclf_model.conversion import exact
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_model.symbols import TIME
from uclf_synth.prepare.numeric import value_of

Point = dict[sp.Symbol, float]
STARTS = 60


def chosen_root(
    problem: Problem,
    equations: Mapping[sp.Symbol, sp.Expr],
    solved: Mapping[sp.Symbol, sp.Expr],
    unknowns: Sequence[sp.Symbol],
) -> Point:
    """The one equilibrium in the region, for a typical θ, with a value for every symbol."""
    plant = problem.plant
    typical = 0.9 * plant.Theta.centre + 0.1 * plant.Theta.sample(np.random.default_rng(0))
    known = dict(zip(plant.parameters, typical, strict=True)) | {TIME: 0.37}
    involved = [u for u in unknowns if any(F.has(u) for F in equations.values())]
    known |= {u: float(plant.near.get(u, 0)) for u in unknowns if u not in involved}
    found = []
    for root in _roots(problem, list(equations.values()), involved, known):
        point = known | dict(zip(involved, root, strict=True))
        found.append(point | {s: float(value_of(v, point)) for s, v in solved.items()})
    if not found:
        names = ", ".join(f"`{x}`" for x in equations)
        raise InputError(
            f"found no point at which the equation of {names} is 0. Check the equations, or fix "
            "other states under [equilibrium]."
        )
    inside = [point for point in found if _within(point, problem.region)]
    allowed = [point for point in inside if _within(point, problem.limits)] or inside
    if len(allowed) == 1:
        return allowed[0]
    listing = "; ".join(
        ", ".join(f"{x} = {round(point[x], 9) + 0:.6g}" for x in plant.states)
        for point in (allowed or found)[:6]
    )
    if allowed:
        raise InputError(
            f"there are several equilibria: {listing}. Give a [region] that holds only the one "
            "that you want, or fix more states under [equilibrium]."
        )
    raise InputError(f"no equilibrium is inside [region]. Move it to hold one of: {listing}.")


def _within(point: Point, ranges: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]) -> bool:
    return all(float(low) < point[s] < float(high) for s, (low, high) in ranges.items())


def _roots(
    problem: Problem, equations: list[sp.Expr], unknowns: list[sp.Symbol], known: Point
) -> list[Array]:
    """Distinct solutions, nearest to 0 first, from seeded starts inside and outside the region."""
    from scipy.optimize import least_squares

    def residuals(z: Array) -> Array:
        point = known | dict(zip(unknowns, z, strict=True))
        values = np.array([value_of(F, point) for F in equations])
        return np.asarray(np.clip(np.nan_to_num(values / sizes, nan=1e6), -1e30, 1e30))

    rng, ranges = np.random.default_rng(0), {**problem.region, **problem.limits}
    starts = rng.normal(size=(STARTS, len(unknowns))) * np.geomspace(0.01, 300, STARTS)[:, None]
    for i, unknown in enumerate(unknowns):
        if np.all(np.isfinite(bounds := np.array(ranges.get(unknown, np.inf), dtype=float))):
            starts[::2, i] = rng.uniform(bounds[0], bounds[1], STARTS // 2)
    sizes = np.ones(len(equations))
    sizes = np.median([np.abs(residuals(z)) for z in starts[: STARTS // 2]], axis=0) + 1e-300
    roots: list[Array] = []
    for start in starts:
        try:
            with np.errstate(all="ignore"):
                fit = least_squares(
                    residuals, start, xtol=1e-15, ftol=1e-15, max_nfev=80, gtol=None
                )
        except ValueError:
            # From this start the steps overflowed.
            continue
        new = not any(np.allclose(fit.x, root, rtol=1e-3, atol=1e-4) for root in roots)
        # A residual that only fades toward infinity is no root.
        if new and np.abs(fit.fun).max() < 1e-11 < np.abs(residuals(2 * fit.x + 1.1)).max():
            roots.append(fit.x)
    return sorted(roots, key=lambda root: float(np.linalg.norm(root)))


def bracketed(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], guess: Point
) -> tuple[Bounds, ...]:
    """Intervals about a simple root, far narrower than a float can tell, or none if it is not."""
    if len(equations) != len(unknowns):
        return ()
    F = sp.Matrix(equations)
    J, z = F.jacobian(unknowns), sp.Matrix([sp.Float(guess[u], 50) for u in unknowns])
    try:
        for _ in range(6):
            at = dict(zip(unknowns, z, strict=True))
            z -= J.xreplace(at).evalf(50).LUsolve(F.xreplace(at).evalf(50))
    except (ValueError, ZeroDivisionError):
        return ()
    units = [fmpq(2) ** (int(np.log2(abs(float(value)) + 1e-9)) - 108) for value in z]
    middles = [(exact(sp.Rational(v)) / unit).floor() for v, unit in zip(z, units, strict=True)]
    return tuple(((k - 8) * unit, (k + 8) * unit) for k, unit in zip(middles, units, strict=True))
