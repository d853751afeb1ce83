"""The truth and the first estimate, from what a user gives in the declared parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.uclfs.base import Uclf
from uclf_control.values import Each
from uclf_model.parameter_set import Array, ParameterSet
from uclf_model.problem import Problem


def true_parameters(problem: Problem, truth: Each | None) -> Array:
    Theta = problem.plant.Theta
    return layered(problem, "truth", truth, Theta.pulled_in(Theta.box @ [0.2, 0.8]))


def first_estimate(uclf: Uclf, estimate: Each | None, default: Array | None = None) -> Array:
    """The estimate of the lumps. What `estimate` leaves out is as in `default`, if given."""
    problem, Theta = uclf.problem, uclf.plant.Theta
    if default is None:
        proved = uclf.loop.estimate if uclf.loop else None
        usual = uclf.lumped(problem.plant.Theta.centre) if proved is None else proved
        default = np.clip(np.array(usual, dtype=float), *Theta.box.T)
        if proved is None:
            default = first_estimate(uclf, problem.simulation.get("estimate"), default)
    if estimate is None:
        return default
    if uclf.lumped.trivial:
        return _inside(Theta, values.each("estimate", estimate, Theta.symbols, default, problem))

    declared, own = problem.plant.Theta, {}
    if isinstance(estimate, Mapping):
        symbols = [*declared.symbols, *(p for p in Theta.symbols if p not in declared.symbols)]
        named = {symbols[i]: v for i, v in values.table("estimate", estimate, symbols).items()}
        own = {p.name: v for p, v in named.items() if p not in declared.symbols}
        estimate = {p.name: v for p, v in named.items() if p in declared.symbols}
    elif np.shape(estimate) == default.shape != declared.centre.shape:
        own, estimate = dict(zip(map(str, Theta.symbols), np.ravel(estimate), strict=True)), {}
    if not isinstance(estimate, Mapping) or estimate:
        theta = values.each("estimate", estimate, declared.symbols, declared.centre, problem)
        default = np.clip(uclf.lumped(_inside(declared, theta)), *Theta.box.T)
    return _inside(Theta, values.each("estimate", own, Theta.symbols, default, problem))


def declared_guess(uclf: Uclf, estimate: Array) -> Array:
    """The declared parameters whose lumps are nearest to `estimate`. None need give it exactly."""
    declared, widths = uclf.problem.plant.Theta, np.ptp(uclf.plant.Theta.box, axis=1)
    if uclf.lumped.trivial:
        return estimate
    centre, spans = declared.centre, np.ptp(declared.box, axis=1)

    def misses(offset: Array) -> Array:
        return (uclf.lumped(centre + offset * spans) - estimate) / np.where(widths, widths, 1)

    if np.abs(misses(0 * centre)).max(initial=0) < 1e-12:
        return centre
    from scipy.optimize import least_squares

    bounds = np.where(spans, (declared.box.T - centre) / np.where(spans, spans, 1), [[-1], [1]])
    fit = least_squares(misses, 0 * centre, bounds=tuple(bounds), method="dogbox", gtol=1e-15)
    guess = np.clip(centre + fit.x * spans, *declared.box.T)
    return guess if declared.contains(guess) else declared.pulled_in(guess)


def declared_estimate(uclf: Uclf, estimate: Array) -> dict[str, float | None]:
    """The estimate in the declared parameters, with None for one that the lumps do not determine.

    A parameter is determined if every change that leaves the lumps alone leaves it alone too.
    """
    declared = uclf.problem.plant.Theta
    names, spans = list(map(str, declared.symbols)), np.ptp(declared.box, axis=1)
    if not (len(estimate) and np.isfinite(estimate).all()):
        return dict.fromkeys(names)
    # A point with no symmetry, since the rank may drop at the centre.
    inside = declared.box[:, 0] + spans * np.random.default_rng(0).uniform(0.3, 0.7, len(spans))
    at, widths = declared.pulled_in(inside), np.ptp(uclf.plant.Theta.box, axis=1)
    slopes = np.array([uclf.lumped(at + h) - uclf.lumped(at - h) for h in np.diag(1e-5 * spans)])
    slopes /= np.where(widths, widths, 1)
    seen = (np.diag(slopes @ np.linalg.pinv(slopes, 1e-7)) > 1 - 1e-6) | (spans == 0)
    rows = zip(names, declared_guess(uclf, estimate).tolist(), seen, strict=True)
    return {name: value if determined else None for name, value, determined in rows}


def layered(problem: Problem, key: str, given: Any, default: Array) -> Array:
    """The values `given`, else those of `[simulation]`, else the `default`."""
    symbols = problem.plant.states if key == "start" else problem.plant.parameters
    from_file = values.each(key, problem.simulation.get(key), symbols, default, problem)
    return np.asarray(values.each(key, given, symbols, from_file, problem))


def _inside(Theta: ParameterSet, theta: Array) -> Array:
    for symbol, value, (low, high) in zip(Theta.symbols, theta, Theta.box, strict=True):
        if not low <= value <= high:
            raise InputError(
                f"the first estimate of {symbol} is {value:g}, outside Θ. "
                f"Give a value in [{low:g}, {high:g}]."
            )
    if not Theta.contains(theta):
        raise InputError(
            f"the first estimate {theta.tolist()} is outside Θ: it breaks an inequality of "
            f"[parameter_set]. The point {Theta.centre.round(6).tolist()} is inside."
        )
    return theta
