"""The lines of a specification that are proved: the box of starts, and the bound on the cost.

If dV/dt + Στ ≤ −μ·cost, then ∫cost dt ≤ (V(0) + reserve)/μ. Constraints are claims like limits.
"""

from collections.abc import Sequence

from flint import fmpq

from uclf_checker.algebra.bounds import at_most, enclose, within
from uclf_checker.algebra.expression import TIME, ZERO, Expr, add, symbol
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import Loop
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart, to_unit
from uclf_checker.frames.rows import Rows
from uclf_checker.problem import Reader
from uclf_checker.proofs.squares import Claim, Domain

# The share of its interval by which a first estimate may be drawn into Θ.
EDGE_ROUNDING = fmpq(1, 1000)


def running_cost(rows: Rows) -> Poly:
    """Σ q·(x − x*)² + Σ r·(u − u*)², per unit of scaled time."""
    chart, plant = rows.chart, rows.chart.plant
    states = zip(plant.states, chart.e, chart.frame.scale, strict=True)
    inputs = zip(plant.inputs, chart.v, strict=True)
    terms = [
        (plant.state_cost[x], size * rows.variable(e))
        for x, e, size in states
        if x in plant.state_cost
    ]
    terms += [
        (plant.input_cost[u], rows[f"effort {v}"]) for u, v in inputs if u in plant.input_cost
    ]
    weighted = (_rounded_up(weight) / chart.frame.rate * x for weight, x in terms)
    return rows.dot(weighted, (x for _, x in terms))


def _rounded_up(weight: Expr) -> fmpq:
    bounds = enclose(weight)
    require(bounds is not None and bounds[0] >= 0, "a weight of the cost is negative")
    assert bounds is not None
    return bounds[1] if weight.op == "number" else fmpq((bounds[1] * 2**40).ceil(), 2**40)


def first_rest(chart: Chart, loop: Loop) -> list[Expr]:
    """The rest point at t = 0, for the first estimate and the middle of each set point."""
    at = dict(zip(chart.plant.parameters, loop.estimate or (), strict=True))
    at |= {s: add(*side) / 2 for s, side in chart.plant.setpoints.items()}
    return [rest.substitute(at | {TIME: ZERO}) for rest in chart.frame.equilibrium]


def check_first_estimate(chart: Chart, estimate: Sequence[fmpq]) -> None:
    """The proof's first estimate is the default of every controller. So where `[simulation]`
    gives one, the proof's must be that, but for rounding on the edge of Θ."""
    problem, model = chart.problem, chart.frame.model
    if "simulation" not in problem.table:
        return
    given = Reader(problem.table)
    values = given.each("parameters", given.scalar, "simulation", "estimate")
    for name, value, (low, high) in zip(
        chart.plant.parameters, estimate, chart.frame.parameters, strict=True
    ):
        wanted = (model.lumps[name] if model else symbol(name)).substitute(values)
        slack = (high - low) * EDGE_ROUNDING
        near = wanted.variables or within(wanted - value, {}, (-slack, slack))
        require(near, f"the proof's first estimate of {name} is not that of [simulation]")


def check_starts(chart: Chart, loop: Loop) -> None:
    starts, frame = loop.starts or (), chart.frame
    fits = loop.estimate is not None and len(starts) == len(chart.e)
    require(fits and all(a <= b for a, b in starts), "the box of starts does not fit the plant")
    for rest, (a, b), (low, high) in zip(
        first_rest(chart, loop), starts, frame.region or (), strict=False
    ):
        origin, box = ZERO if frame.tracking else rest, chart.surroundings
        inside = at_most(low, origin + a, box) and at_most(origin + b, high, box)
        require(inside, "the box of starts leaves the region")


def starts_claim(rows: Rows, V: Poly, loop: Loop) -> Claim:
    """V ≤ start_level on the box of starts, over which each e here runs from −1 to 1."""
    chart, frame = rows.chart, rows.chart.frame
    sides = zip(chart.e, loop.starts or (), frame.scale, strict=True)
    at = {e: (a + b + (b - a) * rows.variable(e)) / (2 * size) for e, (a, b), size in sides}
    estimate = zip(chart.p, loop.estimate or (), frame.parameters, strict=True)
    at |= {p: to_unit(value, side).value for p, value, side in estimate}
    middles = zip(chart.s, chart.plant.setpoints.values(), frame.setpoints, strict=True)
    at |= {
        s: x.value
        for s, ends, side in middles
        if (x := to_unit(add(*ends) / 2, side)).op == "number"
    }
    return Claim(loop.start_level - rows.substituted(V, at), Domain(chart.e + chart.s + chart.w))


def meets_starts(chart: Chart, loop: Loop | None) -> bool:
    """Whether the proved starts hold those of the specification."""
    wanted, box = chart.problem.starts, chart.surroundings
    if not wanted or (loop and loop.start_level is None and chart.frame.region is None):
        return True
    if loop is None or loop.starts is None:
        return False
    for x, rest, (a, b) in zip(
        chart.plant.states, first_rest(chart, loop), loop.starts, strict=True
    ):
        low, high = wanted.get(x, (rest, rest))
        if not (at_most(rest + a, low, box) and at_most(high, rest + b, box)):
            return False
    return True
