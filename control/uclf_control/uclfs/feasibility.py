"""A numerical check that the plant can follow a reference, at samples of Θ."""

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.uclfs.base import Target, middles
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.symbols import TIME

# Internal states this many times their first size count as unbounded.
ESCAPE = 1e4


def check_feasible(problem: Problem, target: Target, duration: float) -> None:
    """Refuse a trajectory that is undefined, unbounded, or needs too much input."""
    plant, times = problem.plant, np.linspace(0, duration, 2001)
    path = sp.Tuple(*target.states, *(target.inputs or ()), *target.efforts)
    path = path.xreplace(middles(plant.setpoints))
    if path.has(sp.DiracDelta):
        raise InputError("the plant cannot follow a reference with a corner. Make it smooth.")
    # A pole falls between the samples, but there a divisor changes sign.
    divisors = [power.base for power in path.atoms(sp.Pow) if power.exp.is_negative]
    divisors += [sp.cos(term.args[0]) for term in path.atoms(sp.tan)]
    evaluate = sp.lambdify(
        [TIME, target.internal, plant.parameters], [*path, *divisors], dummify=True
    )

    for theta in (plant.Theta.centre, *plant.Theta.grid(most=8)):
        case = "".join(f", {p} = {v:g}" for p, v in zip(plant.parameters, theta, strict=True))
        with np.errstate(all="ignore"):
            z = _internal_states(problem, target, times, theta)
            if z.shape[-1] < len(times):
                raise InputError(
                    f"the plant cannot follow the reference: its other states grow without "
                    f"bound{case}. Give the reference for another state."
                )
            rows = np.array(np.broadcast_arrays(times, *evaluate(times, z, theta))[1:])
        signs = np.sign(rows[len(path) :])
        faults = {
            "it would be undefined": ~np.isfinite(rows).all(0) | (signs != signs[:, :1]).any(0)
        }
        for u, row in zip(plant.inputs, rows[len(plant.states) :], strict=False):
            low, high = map(float, problem.limits.get(u, (-np.inf, np.inf)))
            faults[f"{u} would be past its limits"] = (row < low) | (row > high)
        if target.efforts:
            efforts = rows[len(path) - len(target.efforts) : len(path)]
            beyond = "the input would leave the range for which the metric is proved"
            faults[beyond] = (np.abs(efforts) > 1).any(axis=0)
        for fault, when in faults.items():
            if when.any():
                raise InputError(
                    f"the plant cannot follow the reference: {fault} at "
                    f"t = {times[when.argmax()]:g}{case}. Make the reference smaller or slower."
                )


def _internal_states(problem: Problem, target: Target, times: Array, theta: Array) -> Array:
    """A column for each time, as far as they stay bounded."""
    from scipy.integrate import solve_ivp

    if not target.internal:
        return np.empty((0, len(times)))
    known = dict(zip(problem.plant.parameters, map(sp.Float, theta), strict=True))
    formulas = [rate.xreplace(known) for rate in target.internal_rates]
    rates = sp.lambdify([TIME, target.internal], formulas, dummify=True)
    start = np.array(target.internal_start)
    if not np.isfinite(rates(times[0], start)).all():
        return np.full((len(start), len(times)), np.nan)

    def escape(t: float, z: Array) -> float:
        return float(ESCAPE * (1 + np.abs(start).max()) - np.abs(z).max())

    escape.terminal = True  # type: ignore[attr-defined]
    return np.asarray(solve_ivp(rates, (0, times[-1]), start, t_eval=times, events=escape).y)
