"""The first estimate, and the box of starts about its rest point."""

import itertools
from fractions import Fraction

import numpy as np
from flint import fmpq

from uclf_checker.design import Bounds
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import Chart
from uclf_model.numeric import floats
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.sos.terms import significant


def first_estimate(problem: Problem, chart: Chart) -> tuple[fmpq, ...]:
    """That of `[simulation]`, or else the centre of Θ, in the estimated quantities."""
    at = dict(zip(chart.problem.parameters, problem.plant.Theta.centre, strict=True))
    at |= {str(name): float(x) for name, x in problem.simulation.get("estimate", {}).items()}
    model, found = chart.frame.model, []
    for name, (low, high) in chart.plant.parameters.items():
        value = Fraction(f"{floats(model.lumps[name], at) if model else at[name]:.12g}")
        ends = [end.value for end in (low, high) if end.op == "number"]
        exact = fmpq(value.numerator, value.denominator)
        found.append(sorted([exact, *ends])[1] if len(ends) == 2 else exact)
    return tuple(found)


def wanted_corners(plant: ScaledPlant, first: Array) -> Array:
    """The corners of the specification's starts, as scaled offsets from the first rest point."""
    if not plant.chart.problem.starts:
        return np.zeros((0, plant.n))
    return np.unique(list(itertools.product(*_wanted(plant, first))), axis=0)


def box_of_starts(plant: ScaledPlant, P: Array, first: Array) -> tuple[Bounds, ...]:
    """A large box in {eᵀPe ≤ 1} that holds the wanted starts. Raises `Rejected` if none does."""
    chart, wanted, axes = plant.chart, _wanted(plant, first), np.diag(P) ** -0.5
    # The rest point is known only to lie between its bounds if it has no formula.
    faces = np.array(chart.inner, float) if chart.c else _offsets(plant, first, chart.frame.region)
    for size in np.geomspace(1, 1e-3, 200):
        box = np.clip(size * np.outer(axes, [-1, 1]), *(0.999 * faces.T[:, :, None]))
        slack = np.array([-1e-9, 1e-9])
        box = np.stack(
            [np.minimum(box, wanted + slack)[:, 0], np.maximum(box, wanted + slack)[:, 1]], 1
        )
        corners = np.array(list(itertools.product(*box)))
        if np.sum(corners @ P * corners, axis=1).max() < 0.9999:
            sides = zip(box, chart.frame.scale, strict=True)
            return tuple(
                (significant(a, 44) * scale, significant(b, 44) * scale) for (a, b), scale in sides
            )
    raise Rejected("the starts of the specification are not covered")


def _wanted(plant: ScaledPlant, first: Array) -> Array:
    starts, states = plant.chart.problem.starts, plant.chart.plant.states
    sides = [[floats(end) for end in starts[x]] if x in starts else [np.nan] * 2 for x in states]
    return np.nan_to_num(_offsets(plant, first, sides))


def _offsets(plant: ScaledPlant, first: Array, box: object) -> Array:
    rest = plant.rest(np.append(first, np.zeros(len(plant.chart.s)))[None])[0, : plant.n]
    scale = np.array(plant.chart.frame.scale, float)
    return np.asarray((np.array(box, float) - rest[:, None]) / scale[:, None])
