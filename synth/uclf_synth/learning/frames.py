"""Frames for the learning design. Each state and input is scaled by half of its allowed range."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expansion import as_fraction, from_atoms
from uclf_checker.algebra.expression import KINKS, ZERO, Expr, add, nodes, switch, symbol
from uclf_checker.algebra.identity import cancels
from uclf_checker.design import Frame, Model
from uclf_checker.errors import InputError
from uclf_checker.frames.chart import Chart, own
from uclf_checker.statement import Statement
from uclf_checker.theorems.quadratic import is_uncrossable, quadratic_obstacle
from uclf_model.numeric import values_of
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.prepare.equilibrium import solve_equilibrium
from uclf_synth.prepare.framing import Framer
from uclf_synth.prepare.lump_basis import lump_name
from uclf_synth.prepare.modelling import Estimates, modelled
from uclf_synth.prepare.rational_bounds import inside, outward
from uclf_synth.prepare.room import unit_frame, value_range
from uclf_synth.sos.terms import power_of_two, significant

# The reach, in half-widths, of a state with no face to respect, and of an input with no limit.
FREE_STATE, FREE_INPUT = 1.5, 20.0
# The share of its room that a state or an input may take, and that a kink's argument may.
FILL, KINK_FILL = 0.9999, 0.9
# The certified region is this much wider than the set.
REGION_MARGIN = 1.01
# The corners of a face at which the flow is tried, before any proof that it points inward.
FACE_SAMPLES = 64


def plants_of(framer: Framer) -> Iterator[ScaledPlant]:
    """The plant in its declared parameters, in some of their reciprocals, and then in lumps."""
    statement = framer.problem.statement
    for frame in _frames(framer):
        if frame and not quadratic_obstacle(Chart(statement, frame)):
            yield _in_half_widths(framer, frame)


def _frames(framer: Framer) -> Iterator[Frame | None]:
    """A model of its own would only settle the kinks, and those are left to the proof."""
    problem, frame, model = framer.problem, framer.chart.frame, framer.chart.frame.model
    lumped = model and (framer.chart.d or any(h.op != "variable" for h in model.lumps.values()))
    with suppress(InputError):
        if lumped:
            frame = _declared_frame(problem)
        yield replace(frame, model=None)
        yield _with_reciprocals(problem.statement, frame)
    if model and lumped:
        yield replace(framer.chart.frame, model=replace(model, cuts=()))


def _with_reciprocals(plant: Statement, frame: Frame) -> Frame | None:
    """With 1/θ for each θ that divides only a part of an equation, as a resistance does."""
    lumps, values, box = dict[str, Expr](), {}, []
    for name, (low, high) in zip(plant.parameters, frame.parameters, strict=True):
        theta, rows = symbol(name), [F for F in plant.dynamics.values() if F.has(name)]
        divides = rows and not add(*rows).replace({theta**-1: ZERO + 1}).has(name)
        whole = any(cancels((theta * F).derivative(name)) for F in rows)
        if divides and not whole and low * high > 0:
            lumps[new := lump_name(theta**-1, {*plant.scope, *lumps})] = theta**-1
            # Intervals can show only that a lump is strictly within its bounds.
            values[name], slack = symbol(new) ** -1, (1 / low - 1 / high) / 2**20
            box.append((1 / high - slack, 1 / low + slack))
        else:
            lumps[name] = theta
            box.append((low, high))
    if not values:
        return None
    dynamics, equilibrium, inputs = (
        tuple(x.substitute(values) for x in part)
        for part in (plant.dynamics.values(), frame.equilibrium, frame.inputs)
    )
    model = Model(lumps, (), dynamics)
    frame = replace(
        frame, model=model, equilibrium=equilibrium, inputs=inputs, parameters=tuple(box)
    )
    chart = Chart(plant, frame)
    return replace(frame, rests=tuple(value_range(chart, x) for x in equilibrium))


def declared_plant(framer: Framer) -> ScaledPlant:
    """The plant in its declared parameters, whether or not a quadratic V's theorem applies."""
    frame = framer.chart.frame
    return _in_half_widths(framer, _declared_frame(framer.problem) if frame.model else frame)


def _declared_frame(problem: Problem) -> Frame:
    declared = modelled(problem, False, Estimates.DECLARED)
    rest = solve_equilibrium(declared.plant, declared.typical)
    return replace(unit_frame(problem, declared, rest, False), model=None)


def _in_half_widths(framer: Framer, frame: Frame) -> ScaledPlant:
    plant = framer.problem.statement
    sides = zip(plant.states, framer.region, strict=True)
    region = tuple(inside(plant.region[x]) if x in plant.region else side for x, side in sides)
    frame = replace(frame, region=region, scale=tuple((b - a) / 2 for a, b in region))
    frame = replace(frame, equilibrium=tuple(map(_with_offset_apart, frame.equilibrium)))
    sizes = {u: (high - low) / 2 for u, (low, high) in frame.limits.items()}
    if len(sizes) < len(plant.inputs):
        # An input with no limit gets the size that moves the states at the plant's own rate.
        unit = ScaledPlant(Chart(plant, frame))
        pushes = np.linalg.norm(unit.linearised(unit.corners[:1])[1][0], axis=0)
        rate = float(framer.exact_rows(framer.region).chart.frame.rate)
        natural = (significant(rate / (push or rate)) for push in pushes)
        sizes = dict(zip(plant.inputs, natural, strict=True)) | sizes
    new = {f"@v{j}": sizes[u] * own(f"v{j}") for j, u in enumerate(plant.inputs, 1)}
    return ScaledPlant(
        Chart(plant, replace(frame, inputs=tuple(u.substitute(new) for u in frame.inputs)))
    )


def _with_offset_apart(rest: Expr) -> Expr:
    """(40a + b)/a as 40 + b/a, so that an offset in a state's units does not widen intervals."""
    above, below, atoms = as_fraction(rest)
    whole, remainder = divmod(above, below)
    apart = from_atoms(whole, atoms) + from_atoms(remainder, atoms) / from_atoms(below, atoms)
    return apart if whole.is_constant() and apart.size < rest.size else rest


def at_rate(plant: ScaledPlant, rate: float) -> ScaledPlant:
    """The same plant, with this many of its units of time in one."""
    frame = plant.chart.frame
    return ScaledPlant(
        Chart(plant.chart.problem, replace(frame, rate=significant(float(frame.rate) * rate)))
    )


def rooms_of(plant: ScaledPlant, crossing: bool = False) -> Array:
    """How far each state and input may stray from rest, whatever θ.

    With `crossing`, a face that the set may pass is no limit.
    """
    chart, frame = plant.chart, plant.chart.frame
    rooms = []
    for k, faces in enumerate(chart.inner or ()):
        free = [crossing and may_pass(plant, k, side) for side in (0, 1)]
        rooms.append(
            min(FREE_STATE if f else abs(float(a)) for a, f in zip(faces, free, strict=True))
        )
    for name, u, v in zip(chart.plant.inputs, frame.inputs, plant.names[plant.n :], strict=True):
        if name in frame.limits:
            (low, high), (a, b) = value_range(chart, u.substitute({v: 0})), frame.limits[name]
            rooms.append(float(min(low - a, b - high) / u.derivative(v).value))
        else:
            rooms.append(FREE_INPUT)
    return np.array([FILL * room for room in rooms])


def may_pass(plant: ScaledPlant, k: int, side: int) -> bool:
    """Whether a set may reach beyond this face: the flow cannot cross it, and has secants there."""
    if k not in _smooth_states(plant):
        return False
    # Most faces are plainly crossed, which intervals would take seconds to find.
    chart, rng = plant.chart, np.random.default_rng(0)
    sides = dict(zip(chart.plant.states, chart.frame.region or (), strict=True))
    sides |= {name: ends for name, (_, ends) in chart.ranges.items()} | dict(chart.frame.limits)
    points = {name: rng.choice(np.array(ends, float), FACE_SAMPLES) for name, ends in sides.items()}
    x = chart.plant.states[k]
    points[x] = np.full(FACE_SAMPLES, float(sides[x][side]))
    if not chart.plant.dynamics[x].variables <= set(points):
        return False
    inward = (1 - 2 * side) * values_of([chart.plant.dynamics[x]], points)[0]
    return bool(np.min(inward) >= -1e-9 * np.abs(inward).max()) and is_uncrossable(chart, k, side)


def _smooth_states(plant: ScaledPlant) -> list[int]:
    """The places of the states that enter the equations only in polynomials and square roots."""
    dynamics = plant.chart.plant.dynamics
    rough = add(
        *(
            a
            for a in nodes(*dynamics.values())
            if a.args and a.op not in ("+", "*") and not _has_secant_everywhere(a)
        )
    )
    return [k for k, x in enumerate(dynamics) if not rough.has(x)]


def _has_secant_everywhere(node: Expr) -> bool:
    return bool((node.op == "^" and node.value > 0) or (node.op == "root" and node.value == 2))


def kink_limits(plant: ScaledPlant) -> Array:
    """Rows c for which |c·(e, v)| ≤ 1 keeps each saturation of an input on its branch at rest."""
    flow, inputs = plant.chart.meanings("flow").values(), plant.names[plant.n :]
    points, rows = plant.at(plant.corners), []
    for gap in (switch(k) for k in nodes(*flow) if k.op in KINKS and k.has(*inputs)):
        values = plant.values([gap, *map(gap.derivative, plant.names)], points)
        if (room := np.abs(values[:, 0]).min()) > 1e-9:
            rows.append(values[0, 1:] / (KINK_FILL * room))
    return np.reshape(rows, (-1, len(plant.names)))


def fitted(plant: ScaledPlant, reaches: Sequence[float]) -> tuple[ScaledPlant, Array]:
    """The plant on the part of its region that these reaches need, and each scale's ratio."""
    frame = plant.chart.frame
    ratios = [min(power_of_two(reach), fmpq(1)) for reach in reaches]
    region = []
    for (a, b), (low, high), scale, reach in zip(
        frame.region or (), frame.rests, frame.scale, reaches, strict=True
    ):
        size = significant(REGION_MARGIN * reach, 12) * scale
        bits = 10 + int(np.log2(1 + float(max(abs(a), abs(b)) / size)))
        left, right = outward((low - size, high + size), bits)
        region.append((max(a, left), min(b, right)))
    scales = tuple(a * b for a, b in zip(frame.scale, ratios, strict=True))
    chart = Chart(plant.chart.problem, replace(frame, region=tuple(region), scale=scales))
    return ScaledPlant(chart), np.array(ratios, float)
