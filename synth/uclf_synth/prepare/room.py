"""Where the equilibrium lies, and how much room the region and the limits leave around it."""

from dataclasses import replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.bounds import enclose, within
from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.guards import Guard, first_unproved, guards_of
from uclf_checker.design import Bounds, Frame
from uclf_checker.frames.chart import Chart, own
from uclf_checker.statement import Range
from uclf_model.problem import Problem
from uclf_synth.prepare.equilibrium import Equilibrium
from uclf_synth.prepare.modelling import Modelled
from uclf_synth.prepare.rational_bounds import covering, inside, outward, width_of
from uclf_synth.prepare.refusals import Unproved, outside, span_text, typed, undefined_rest
from uclf_synth.prepare.samples import (
    Samples,
    box_samples,
    column,
    covered_samples,
    declared_samples,
)
from uclf_synth.sos.terms import significant

BOXES = 1000
# What is added to each end of a sampled range, as a share of its width, until it can be proved.
PADS = (0.005, 0.04, 0.25)
# A bound may give up this share of the room that the region leaves.
SPARE = 0.02


def unit_frame(problem: Problem, model: Modelled, rest: Equilibrium, tracking: bool) -> Frame:
    """The frame with unit scales, no region, and u = u* + v."""
    chart = bare_chart(problem, model, rest, tracking)
    if guard := first_unproved(guards_of(*rest.states, *rest.inputs), chart.surroundings):
        raise undefined_rest(chart, guard)
    zero = (fmpq(0), fmpq(0))
    pairs = zip(rest.states, map(model.plant.region.get, model.plant.states), strict=True)
    rests = (zero if tracking else value_range(chart, x, side) for x, side in pairs)
    return replace(chart.frame, rests=tuple(rests))


def bare_chart(problem: Problem, model: Modelled, rest: Equilibrium, tracking: bool) -> Chart:
    """The chart of that frame before anything is proved of it, and so with no `rests`."""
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
    return Chart(problem.statement, frame)


def value_range(chart: Chart, value: Expr, side: Range | None = None) -> Bounds:
    """Short and close bounds on a rest value, over all parameters and times.

    They need be no closer than its `side` of the region can tell, and looser ones are quicker.
    """
    loose = enclose(value, chart.surroundings)
    if loose and loose[0] == loose[1]:
        return loose
    values = column(value, samples := box_samples(chart.surroundings))
    if np.isfinite(values).all():
        width = max(float(np.ptp(values)), 1e-12 * float(np.abs(values).max()), 1e-300)
        bits = 12 + int(np.log2(1 + np.abs(values).max() / width))
        room = _room(value, inside(side), samples) * float(width_of(inside(side))) if side else 0
        for pad in sorted({max(share * width, SPARE * room) for share in PADS}):
            low = significant(values.min() - pad, 53)
            high = significant(values.max() + pad, 53)
            if loose and low <= loose[0] and loose[1] <= high:
                short = max(end.height_bits() for end in loose) < 40
                return loose if short else outward(loose, bits)
            ends = (max(low, loose[0]), min(high, loose[1])) if loose else (low, high)
            if within(value, chart.surroundings, close := outward(ends, bits), BOXES):
                return close
        if loose:
            return outward(loose, bits)
    raise Unproved(
        f"no bound on `{typed(chart, value)}` was proved, so no region can be shown to hold it. "
        "Narrow the parameters' intervals, or leave that side of [region] out."
    )


def given_sides(chart: Chart) -> dict[int, Bounds]:
    """The sides of the user's region, by the state's index. On a reference they are offsets."""
    sides, plant, samples = {}, chart.plant, covered_samples(chart)
    for k, (x, rest) in enumerate(zip(plant.states, chart.frame.equilibrium, strict=True)):
        if x in plant.region:
            a, b = side = inside(plant.region[x])
            if _room(rest, side, samples) <= 0:
                raise outside(chart, x, rest, side, samples)
            low, high = value_range(chart, rest) if chart.frame.tracking else chart.rests[k]
            if not a < low <= high < b:
                raise Unproved(
                    f"at every sample `{x}` rests inside its [region] of [{float(a):g}, "
                    f"{float(b):g}], but the closest bound that was proved, on the whole box of "
                    f"the intervals, is {span_text(float(low), float(high), side)}. Widen the "
                    "region, or narrow the intervals."
                )
            sides[k] = (a - low, b - high) if chart.frame.tracking else side
    return sides


def input_sizes(chart: Chart, rest: Equilibrium) -> dict[str, fmpq]:
    """For each limited input, nearly the distance from its rest value to the nearer limit.

    Samples are enough, since a size is only a scale and each proof has its own claim for a limit.
    """
    sizes, samples = {}, covered_samples(chart)
    for u, v, value in zip(chart.plant.inputs, chart.v, rest.inputs, strict=True):
        if side := chart.frame.limits.get(u):
            if (room := _room(value, side, samples)) <= 0:
                refusal = outside(chart, u, value, side, samples)
                if chosen := ", ".join(f"`{x}`" for x in rest.chosen):
                    caveat = (
                        f"The search chose the value of {chosen}, which the problem leaves free."
                    )
                    raise type(refusal)(f"{refusal} {caveat}")
                raise refusal
            sizes[v] = width_of(side) * significant(0.998 * room, 10)
    return sizes


class _Unguarded(Chart):
    """For samples only. Proving that every term is defined can take half a minute to fail."""

    def meets(self, guard: Guard) -> bool:
        return True


def room_kept(chart: Chart, rest: Equilibrium) -> float:
    """The least share of the declared plant's room that the box of the lumps leaves."""
    chart = _Unguarded(chart.problem, chart.frame)
    plant, box, declared = chart.plant, box_samples(chart.surroundings), declared_samples(chart)
    values = dict(zip(plant.states + plant.inputs, rest.states + rest.inputs, strict=True))
    box |= {f"@{c}": declared[f"@{c}"] for c in chart.c}
    rooms = (
        [_room(values[x], inside(side), samples) for samples in (box, declared)]
        for x, side in {**plant.region, **plant.limits}.items()
    )
    return min((kept / whole for kept, whole in rooms if whole > 0), default=1.0)


def _room(value: Expr, side: Bounds, samples: Samples) -> float:
    """The least sampled distance from the value to an end, as a share of the side's width."""
    values, (a, b) = column(value, samples), map(float, side)
    return float(np.fmin.reduce(np.minimum(values - a, b - values))) / (b - a)
