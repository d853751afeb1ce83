"""The first estimate, and the starts about its rest point: their level, and a box of them."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import Expr
from uclf_checker.design import Bounds, Design, Loop
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import Chart
from uclf_checker.theorems import learning
from uclf_model.numeric import floats
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.learning.anchor import START_SHARE
from uclf_synth.sos.terms import significant

# If the reserve grows with the set points, the starts get this share, and its growth the rest.
LEFT_TO_STARTS = 0.6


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


def with_reserve(chart: Chart, design: Design) -> Design:
    """The design with the highest start level, and then floors, that the reserve allows."""
    learner = design.learner
    assert learner is not None
    needed = learning.needed_groups(chart, learner)
    left = 1 - sum(float(learning.jump(chart, learner, group)) for group in needed)
    energy = sum(float(learning.energy(chart, learner, group)) for group in needed)
    if left <= 0 or left**2 < 2 * energy:
        raise Rejected("no start is left")
    start = 0.999 * (left + np.sqrt(left**2 - 2 * energy)) / 2
    start *= LEFT_TO_STARTS if learning.needs_default_setpoints(learner) else 1
    costly = [group for group in needed if learning.floor_cost(chart, learner, group)]
    rate = sum(float(learning.floor_cost(chart, learner, group)) for group in costly)
    floor = significant(0.98 * float(design.function.decay) * start / (rate + 1e-9))
    groups = (replace(g, floor=min(g.floor, floor)) if g in costly else g for g in learner.groups)
    loop = Loop((), significant(start**2, 16), estimate=learner.estimate)
    return replace(design, learner=replace(learner, groups=tuple(groups)), loop=loop)


def with_anchor(design: Design, top: float, offset: tuple[Expr, ...]) -> Design:
    """The design with a loop that keeps V, at the first estimate, below `top`."""
    assert design.learner is not None
    start, level = (significant(share * top, 16) for share in (1.02 * START_SHARE, 1))
    loop = Loop((), start, estimate=design.learner.estimate, level=level)
    return replace(design, loop=loop, learner=replace(design.learner, offset=offset))


def with_box(plant: ScaledPlant, design: Design, P: Array, first: Array) -> Design:
    assert design.loop is not None
    starts = _box_of_starts(plant, P / float(design.loop.start_level or 1), first)
    return replace(design, loop=replace(design.loop, starts=starts))


def _box_of_starts(plant: ScaledPlant, P: Array, first: Array) -> tuple[Bounds, ...]:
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
