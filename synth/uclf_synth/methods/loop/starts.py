"""The first estimate, and a box of starts inside {V ≤ start_level}."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import ZERO
from uclf_checker.design import Bounds, Loop, Lyapunov
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.lumps import is_inside
from uclf_checker.frames.rows import Rows
from uclf_checker.proofs.squares import Domain
from uclf_checker.theorems.specification import first_rest
from uclf_model.numeric import floats
from uclf_model.problem import Problem
from uclf_model.sampling import Array, box_grid
from uclf_synth.methods.loop.samples import box_points, evaluator
from uclf_synth.prepare.rational_bounds import covering
from uclf_synth.sos.terms import significant

# A proof may not reach the box that the samples allow, so it is tried at these sizes.
SIZES = (0.99, 0.93, 0.8, 0.6)
# A state with no target of its own, such as a speed, gets this share of its room in the box.
UNTARGETED = 0.5


def first_estimate(problem: Problem, rows: Rows) -> tuple[fmpq, ...] | None:
    """The estimate of `[simulation]`, or else the centre of Θ, in the estimated quantities."""
    chart, Theta = rows.chart, problem.plant.Theta
    at = dict(zip(chart.problem.parameters, Theta.centre, strict=True))
    at |= {str(name): float(x) for name, x in problem.simulation.get("estimate", {}).items()}
    lumps = chart.frame.model.lumps if chart.frame.model else None
    wanted = np.array([floats(lumps[k], at) if lumps else at[k] for k in chart.plant.parameters])
    low, high = _floats(chart.frame.parameters).T
    centre = low + (high - low) * (1 + box_points(rows, 500).mean(axis=0)[: len(low)]) / 2
    # Rounding may take a point on the edge of Θ out of it.
    for pull in (0, 1e-9, 1e-3, 0.1, 1):
        point = (Fraction(f"{x:.12g}") for x in wanted + pull * (centre - wanted))
        if is_inside(chart.plant, estimate := tuple(fmpq(*x.as_integer_ratio()) for x in point)):
            return estimate
    return None


def wanted_starts(chart: Chart, estimate: tuple[fmpq, ...] | None) -> tuple[Bounds, ...] | None:
    """The specification's starts, as offsets from the first rest point."""
    if not chart.problem.starts or estimate is None:
        return None
    rests = first_rest(chart, Loop((), None, estimate=estimate))
    sides = []
    for x, rest in zip(chart.plant.states, rests, strict=True):
        low, high = (end - rest for end in chart.problem.starts.get(x, (rest, rest)))
        roots = {f"@{c}": side for c, side in zip(chart.c, chart.frame.roots, strict=True)}
        ends = [
            covering((low.substitute(at), high.substitute(at)))
            for k in (0, 1)
            for at in [{c: ZERO + side[k] for c, side in roots.items()}]
        ]
        sides.append((min(a for a, _ in ends), max(b for _, b in ends)))
    return tuple(sides)


def scaled_box(chart: Chart, box: tuple[Bounds, ...]) -> Array:
    return np.asarray(_floats(box) / np.array(list(map(float, chart.frame.scale)))[:, None])


def box_corners(sides: Array, per_side: int = 2, most: int = 256) -> Array:
    unit = box_grid(Domain(), [""] * len(sides), per_side, most)
    points: Array = sides.mean(axis=1) + unit * (sides[:, 1] - sides[:, 0]) / 2
    return np.asarray(np.unique(points, axis=0))


def highest_on(rows: Rows, f: Lyapunov, estimate: tuple[fmpq, ...], sides: Array) -> float:
    """About the most that V is on a box of scaled states, at the first estimate."""
    chart = rows.chart
    low, high = _floats(chart.frame.parameters).T
    p = (2 * np.array(list(map(float, estimate))) - low - high) / (high - low)
    states = np.vstack([box_corners(sides, 2, 1024), box_corners(sides, 5)])
    points = np.hstack([states, np.tile(p, (len(states), 1))])
    return float(evaluator(rows, [f.V], chart.e + chart.p)(points).max())


def start_boxes(rows: Rows, f: Lyapunov, loop: Loop, shape: Array) -> Iterator[tuple[Bounds, ...]]:
    """Ever smaller boxes that seem to be safe, the specification's first."""
    chart, estimate = rows.chart, loop.estimate
    if estimate is None or loop.start_level is None:
        return
    level, wanted = float(loop.start_level), wanted_starts(chart, estimate)
    if wanted is None:
        targeted = np.isin(chart.plant.states, list(chart.problem.fixed))
        reach = np.where(targeted, 1, UNTARGETED) / np.linalg.norm(np.linalg.inv(shape), axis=0)
        sides = np.outer(reach, [-1, 1])
    elif highest_on(rows, f, estimate, sides := scaled_box(chart, wanted)) <= level:
        yield wanted
    low, high = 0.0, 1.0
    for _ in range(12):
        size = (low + high) / 2
        fits = highest_on(rows, f, estimate, size * sides) <= level
        low, high = (size, high) if fits else (low, size)
    for size in SIZES if low else ():
        yield tuple(
            (significant(a, 10) * scale, significant(b, 10) * scale)
            for (a, b), scale in zip(size * low * sides, chart.frame.scale, strict=True)
        )


def _floats(box: tuple[Bounds, ...]) -> Array:
    return np.array([[float(a), float(b)] for a, b in box]).reshape(-1, 2)
