"""From the settings that a user gives, and the defaults, to a `Tuning`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.adaptive.predicting import filter_rate
from uclf_control.adaptive.settings import MatchedLaw
from uclf_control.adaptive.shapes import OwnShape, read_shape
from uclf_control.adaptive.tuning import FEEDBACKS, LAWS, PROVED_LAWS, Defaults, Tuning
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.symbols import TIME

FLOOR = 0.1
# η/ϑ². Nearer 1, a transient takes a gain to its floor sooner.
ETA = 10.0
# The offset of `universal` over a typical V, which plays the same part there.
OFFSET = 10.0


def tune(
    problem: Problem, matched: tuple[sp.Symbol, ...], given: Mapping[str, Any], defaults: Defaults
) -> Tuning:
    """Fill in the defaults, and refuse settings that void the theory."""
    parameters = problem.plant.parameters
    span = np.ptp(problem.plant.Theta.box, axis=1)
    places = tuple(map(parameters.index, matched))

    def each(key: str, default: Array | float, low: Array | float, high: float, mend: str) -> Array:
        found = values.each(key, given.get(key), parameters, default, problem)
        bounds = np.broadcast_to(low, found.shape)
        for theta, value, bound in zip(parameters, found, bounds, strict=True):
            if not bound < value < high:
                raise InputError(f"{key} of {theta} is {value:g}. {mend.format(bound)}")
        return found

    def at_least_zero(key: str, default: float, meaning: str) -> float:
        if (value := values.number(key, given.get(key, default), problem)) < 0:
            raise InputError(f"{key} is {value:g}. Give a positive {meaning}, or 0 for none.")
        return value

    law = values.choice("law", given.get("law", defaults.law), LAWS)
    law = law if problem.plant.inputs else "none"
    feedback = values.choice("feedback", given.get("feedback", defaults.feedback), FEEDBACKS)
    composite = at_least_zero("composite", 0, "β")
    speed = at_least_zero("prediction_rate", 0 if given else defaults.prediction_rate, "rate")
    own_law = _matched_law(given.get("matched_law", {}), matched, problem)
    sigma = each("sigma", 0, -np.finfo(float).tiny, np.inf, "Give a positive σ, or 0 for none.")
    floors = defaults.floors
    usual_gain = floors if law == "constant" and floors is not None else defaults.gain
    Gamma = np.diag(each("gain", usual_gain, 0, np.inf, "A gain must be positive."))
    if "matched_gain" in given:
        Gamma[np.ix_(places, places)] = _matrix(given["matched_gain"], matched, problem)
    shape = read_shape(given.get("shape", "exponential"), problem)
    own_floor = shape.floor if isinstance(shape, OwnShape) else None

    # The proved floors and η let a gain reach its floor, which elsewhere would be a lapse.
    usual_floor, usual_eta, top = np.full(len(span), FLOOR), ETA * np.where(span, span, 1) ** 2, 1.0
    zone = at_least_zero("dead_zone", defaults.dead_zone, "level of V")
    unproved = (composite or speed) and not defaults.proves_composite
    additions = unproved or own_law or sigma.any() or np.triu(Gamma, 1).any()
    as_proved = feedback == "certified" and zone == defaults.dead_zone and not additions
    if (
        floors is not None
        and defaults.eta is not None
        and as_proved
        and law in (*PROVED_LAWS, "constant")
    ):
        usual_floor, top = np.minimum(floors / Gamma.diagonal(), 1), np.nextafter(1, 2)
        # The proof asks nothing of the η of a gain that never moves.
        usual_eta = np.where(defaults.eta > span**2, defaults.eta, usual_eta)
    mend = "Give c/γ̄, a fraction between 0 and 1."
    floor = each("floor", own_floor or usual_floor, 0, top, mend)
    if own_floor and not np.allclose(floor, own_floor):
        raise InputError(f"your shape has the floor {own_floor:g}. Leave `floor` out.")
    if law == "universal":
        # There is one gain, so the highest floor is the one that it meets.
        floor[:] = np.delete(floor, places).max(initial=0) or floor.max(initial=0)
    # η has no part in the law of a matched parameter, so one number need not suit those.
    least_eta = np.where([p in matched for p in parameters], 0, span**2)
    mend = "It must exceed ϑ² = {:g}, the square of the interval's width."
    eta = each("eta", usual_eta, least_eta, np.inf, mend)
    # Near its nominal value a gain then recovers at about the closed loop's own rate.
    leak = each("leak", defaults.rate / (2 * Gamma.diagonal()), 0, np.inf, "λ must be positive.")
    usual_offset = 1.0 if law == "log" else OFFSET * defaults.typical_V
    offset = values.positive("offset", given.get("offset", usual_offset), problem)
    if law == "log" and offset < 1:
        raise InputError(f"offset is {offset:g}, but `log` needs V + offset ≥ 1. Give 1 or more.")
    usual_pole = filter_rate(defaults.rate, speed)
    pole = values.positive("filter_rate", given.get("filter_rate", usual_pole), problem)
    return Tuning(
        names=tuple(p.name for p in parameters),
        matched=places,
        law=law,
        feedback=feedback,
        Gamma=Gamma,
        floor=floor,
        span=span,
        eta=eta,
        leak=leak,
        shape=shape,
        offset=offset,
        composite=composite,
        prediction_rate=speed,
        filter_rate=pole,
        matched_law=own_law,
        dead_zone=zone,
        sigma=sigma,
    )


def _matrix(rows: Any, matched: tuple[sp.Symbol, ...], problem: Problem) -> Array:
    q, entries = len(matched), np.array(rows, dtype=object)
    if entries.shape != (q, q) and (q or entries.size):
        names = ", ".join(map(str, matched)) or "there are none"
        raise InputError(f"matched_gain must be {q} × {q}, for the matched parameters: {names}.")
    Gamma = np.reshape([values.number("matched_gain", e, problem) for e in entries.flat], (q, q))
    if not np.allclose(Gamma, Gamma.T, rtol=1e-12, atol=0) or any(np.linalg.eigvalsh(Gamma) <= 0):
        raise InputError("matched_gain must be symmetric and positive definite.")
    return Gamma


def _matched_law(
    given: Any, matched: tuple[sp.Symbol, ...], problem: Problem
) -> Mapping[int, sp.Expr] | MatchedLaw:
    if callable(given):
        law: MatchedLaw = given
        return law
    place = problem.plant.parameters.index
    plant = problem.plant
    seen = {TIME, *plant.states, *plant.inputs, *plant.parameters, *plant.setpoints}
    scope = {name: s for name, s in problem.scope.items() if s.free_symbols <= seen}
    return {
        place(matched[i]): values.expression(f"matched_law of {matched[i]}", rate, scope)
        for i, rate in values.table("matched_law", given, matched).items()
    }
