"""Checks that Θ is convex and not empty, and that a model in lumps covers the plant as typed.

With φ = h(θ), the model G must satisfy G(x, u, h(θ), θ) = F(x, u, θ), and the lumps' set must
hold h(Θ). What is then proved for every φ and every hidden θ holds for the true pair.
"""

from collections.abc import Sequence

from uclf_checker.algebra.bounds import MAX_BOXES, at_most, enclosure, subdivide
from uclf_checker.algebra.expression import Expr, add, switch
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


def check_model(chart: Chart, model: Model) -> None:
    problem, plant = chart.problem, chart.plant
    for name, (low, high) in plant.parameters.items():
        h = model.lumps[name]
        require(h.variables <= set(problem.parameters), f"the lump {name} is not constant")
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
        return next((k for k, gap in gaps if is_zero(gap)), 0)

    q = hidden_names(problem)
    lumps = {name: h.substitute(q) for name, h in model.lumps.items()}
    require(not add(*model.branches).has(*lumps), "a branch may not depend on a lump")
    for x, F in problem.dynamics.items():
        gap = on_branches(F.substitute(q), side_of) - plant.dynamics[x].substitute(lumps)
        require(is_zero(gap, chart.box), f"the lumps do not give the equation of {x}")


def holds_on_theta(problem: Statement, slack: Expr, budget: int = MAX_BOXES) -> bool:
    def test(piece: Box) -> bool:
        outside = any(enclosure(g, {**box, **piece}).high < 0 for g in problem.cuts)
        return outside or bool(enclosure(slack, piece).low >= 0)

    box = box_around(problem.parameters.items())
    return any(is_zero(slack - g) for g in problem.cuts) or subdivide(test, slack, box, budget)
