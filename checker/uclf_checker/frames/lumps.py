"""Checks that Θ is convex and not empty, and that a model in lumps covers the plant as typed.

With φ = h(θ), the model G must satisfy G(x, u, h(θ), θ) = F(x, u, θ), and the lumps' set must
hold h(Θ). What is then proved for every φ and every hidden θ holds for the true pair.
"""

from collections.abc import Sequence
from dataclasses import replace

from uclf_checker.algebra.bounds import MAX_BOXES, Accept, at_most, enclosure, subdivide
from uclf_checker.algebra.expression import Expr, add, switch, symbol
from uclf_checker.algebra.guards import Guard, Meets, guards_of
from uclf_checker.algebra.identity import is_zero, on_branches
from uclf_checker.algebra.interval import Box
from uclf_checker.design import Model
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart, box_around, hidden_names
from uclf_checker.problem import is_concave_quadratic
from uclf_checker.statement import Statement


def is_inside(plant: Statement, theta: Sequence[object]) -> bool:
    """Whether the rational point is in the plant's Θ."""
    at = dict(zip(plant.parameters, theta, strict=False))
    if len(theta) != len(plant.parameters):
        return False
    boxed = all(at_most(a, at[k]) and at_most(at[k], b) for k, (a, b) in plant.parameters.items())
    return boxed and all(at_most(0, g.substitute(at)) for g in plant.cuts)


def check_parameter_set(chart: Chart) -> None:
    problem = chart.problem
    found = not problem.cuts or is_inside(problem, chart.frame.witness)
    require(found, "Θ is not shown to hold any parameters")
    for g in problem.cuts + chart.plant.cuts:
        require(is_concave_quadratic(g), f"`{g} ≥ 0` is not shown to bound a convex set")


def check_model(chart: Chart, model: Model, meets: Meets) -> None:
    """`meets` proves a guard wherever the model is used."""
    problem, plant = chart.problem, chart.plant
    for name, (low, high) in plant.parameters.items():
        h = model.lumps[name]
        require(h.variables <= set(problem.parameters), f"the lump {name} is not constant")
        require(_is_defined(problem, h), f"the lump {name} is not defined for every parameter")
        if h.op == "variable":
            a, b = problem.parameters[h.value]
            covered = at_most(low, a) and at_most(b, high)
        else:
            covered = holds_on_theta(problem, h - low) and holds_on_theta(problem, high - h)
        require(covered, f"the interval of the lump {name} misses some parameters")
    for g in model.cuts:
        covered = g.variables <= set(model.lumps)
        covered = covered and holds_on_theta(problem, g.substitute(model.lumps))
        require(covered, f"the lumps' inequality `{g} ≥ 0` misses some parameters")

    def side_of(kink: Expr) -> int:
        gaps = ((k, switch(kink) - k * b) for b in model.branches for k in (1, -1))
        return next((k for k, gap in gaps if is_zero(gap, None, meets)), 0)

    q, meets = hidden_names(problem), on_theta(chart, model, meets)
    lumps = {name: h.substitute(q) for name, h in model.lumps.items()}
    require(not add(*model.branches).has(*lumps), "a branch may not depend on a lump")
    for x, F in problem.dynamics.items():
        gap = on_branches(F.substitute(q), side_of) - plant.dynamics[x].substitute(lumps)
        require(is_zero(gap, chart.box, meets), f"the lumps do not give the equation of {x}")


def on_theta(chart: Chart, model: Model, meets: Meets) -> Meets:
    """Proves a guard at the true lumps h(θ): as it stands, or else in the lumps or on Θ."""
    problem, q = chart.problem, hidden_names(chart.problem)
    lumps = {name: h.substitute(q) for name, h in model.lumps.items()}
    declared = {hidden.value: symbol(name) for name, hidden in q.items()}
    in_lumps = guards_of(*model.dynamics, *chart.frame.equilibrium)
    origins = {g.argument.substitute(lumps): g.argument for g in in_lumps}

    def proves(guard: Guard) -> bool:
        origin = origins.get(guard.argument)
        if meets(guard) or (origin is not None and meets(replace(guard, argument=origin))):
            return True
        constant = guard.argument.variables <= declared.keys()
        return constant and _accepted(problem, guard.argument.substitute(declared), guard.accepts)

    return proves


def holds_on_theta(problem: Statement, slack: Expr, budget: int = MAX_BOXES) -> bool:
    box = box_around(problem.parameters.items())
    if any(is_zero(slack - g, box) for g in problem.cuts):
        return True
    return _accepted(problem, slack, lambda value: value.low >= 0, budget)


def _is_defined(problem: Statement, h: Expr) -> bool:
    return all(_accepted(problem, guard.argument, guard.accepts) for guard in guards_of(h))


def _accepted(problem: Statement, h: Expr, accept: Accept, budget: int = MAX_BOXES) -> bool:
    """Whether a function of the parameters is defined on Θ, with values that `accept` takes."""

    def test(piece: Box) -> bool:
        outside = any(enclosure(g, {**box, **piece}).high < 0 for g in problem.cuts)
        return outside or bool(accept(enclosure(h, piece)))

    box = box_around(problem.parameters.items())
    return subdivide(test, h, box, budget)
