"""Where the equilibrium lies, and how much room the region and the limits leave around it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.bounds import enclose, within
from uclf_checker.algebra.expression import TIME, Expr
from uclf_checker.algebra.guards import first_unproved, guards_of
from uclf_checker.design import Bounds, Frame
from uclf_checker.errors import InputError
from uclf_checker.frames.chart import Chart, own
from uclf_model.problem import Problem
from uclf_synth.prepare.equilibrium import Equilibrium
from uclf_synth.prepare.implicit import NoRest
from uclf_synth.prepare.modelling import Modelled
from uclf_synth.prepare.numeric import value_of
from uclf_synth.prepare.rational_bounds import covering, inside, outward
from uclf_synth.sos.terms import significant

BOXES = 2000


def unit_frame(problem: Problem, model: Modelled, rest: Equilibrium, tracking: bool) -> Frame:
    """The frame with unit scales, no region, and u = u* + v."""
    plant, n = model.plant, len(model.plant.states)
    frame = Frame(
        equilibrium=rest.states,
        inputs=tuple(u + own(f"v{j + 1}") for j, u in enumerate(rest.inputs)),
        scale=(fmpq(1),) * n,
        rate=fmpq(1),
        parameters=model.box,
        region=None,
        roots=rest.roots,
        limits={u: inside(side) for u, side in plant.limits.items()},
        setpoints=tuple(map(covering, plant.setpoints.values())),
        disturbances=tuple(map(covering, plant.disturbances.values())),
        witness=tuple(significant(x, 40) for x in problem.plant.Theta.centre)
        if problem.statement.cuts
        else (),
        model=model.model,
        tracking=tracking,
    )
    chart = Chart(problem.statement, frame)
    if guard := first_unproved(guards_of(*rest.states, *rest.inputs), chart.surroundings):
        samples = _samples(chart)
        values = value_of(guard.argument, samples)
        if not tracking and np.ndim(values) and guard.condition != "nonzero" and values.min() < 0:
            used = (x for x in chart.ranges if guard.argument.has(x))
            raise NoRest({x: samples[x][values.argmin()] for x in used})
        raise InputError(
            f"the {'reference' if tracking else 'equilibrium'} needs `{guard.term}`, which has no "
            "value for some parameters. Narrow their intervals, or fix other states."
        )
    zero = (fmpq(0), fmpq(0))
    return replace(
        frame, rests=tuple(zero if tracking else value_range(chart, x) for x in rest.states)
    )


def value_range(chart: Chart, value: Expr) -> Bounds:
    """Short and close bounds on a rest value, over all parameters and times."""
    if (loose := enclose(value, chart.surroundings)) is None:
        raise InputError(
            f"`{value.text(chart.problem.scope)}` is not bounded, so no region or limit can hold "
            "it. Narrow the parameters' intervals, or leave that limit out."
        )
    if loose[0] == loose[1] or max(end.height_bits() for end in loose) < 40:
        return loose
    values = value_of(value, _samples(chart))
    width = max(float(np.ptp(values)), 1e-12 * float(np.abs(values).max()), 1e-300)
    bits = 12 + int(np.log2(1 + np.abs(values).max() / width))
    ends = (
        significant(np.min(values) - width / 200, 53),
        significant(np.max(values) + width / 200, 53),
    )
    close = outward((max(ends[0], loose[0]), min(ends[1], loose[1])), bits)
    return close if within(value, chart.surroundings, close, BOXES) else outward(loose, bits)


def _samples(chart: Chart) -> Mapping[str, np.ndarray]:
    """Points of the surroundings, half of them at corners."""
    rng, samples = np.random.default_rng(0), {}
    for name, side in chart.surroundings.items():
        low, high = (0.0, 100.0) if name == TIME else (float(side.low), float(side.high))
        shares = np.append(rng.random(1000), rng.random(1000).round())
        samples[name] = low + (high - low) * shares
    return samples


def given_sides(chart: Chart) -> dict[int, Bounds]:
    """The sides of the user's region, by the state's index. On a reference they are offsets."""
    sides, plant = {}, chart.plant
    for k, (x, rest) in enumerate(zip(plant.states, chart.frame.equilibrium, strict=True)):
        if x in plant.region:
            low, high = value_range(chart, rest) if chart.frame.tracking else chart.rests[k]
            a, b = inside(plant.region[x])
            if not a < low <= high < b:
                raise InputError(
                    f"`{x}` rests at {_span(low, high)}, which is not strictly inside its "
                    f"[region] of [{float(a):g}, {float(b):g}]. Widen the region."
                )
            sides[k] = (a - low, b - high) if chart.frame.tracking else (a, b)
    return sides


def input_sizes(chart: Chart, rest: Equilibrium) -> dict[str, fmpq]:
    """For each limited input, nearly the distance from its rest value to the nearer limit."""
    sizes = {}
    for u, v, value in zip(chart.plant.inputs, chart.v, rest.inputs, strict=True):
        if u in chart.frame.limits:
            (low, high), (a, b) = value_range(chart, value), chart.frame.limits[u]
            if not a < low <= high < b:
                raise InputError(
                    f"holding the equilibrium takes `{u}` = {_span(low, high)}, which leaves "
                    f"no room inside its limits of [{float(a):g}, {float(b):g}]. Widen "
                    "[input_limits], or move the equilibrium."
                )
            sizes[v] = significant(0.998 * float(min(low - a, b - high)), 10)
    return sizes


def _span(low: fmpq, high: fmpq) -> str:
    return " to ".join(dict.fromkeys(f"{float(end):.3g}" for end in (low, high)))
