"""Damping that needs no proof of its own (Sepulchre, Janković and Kokotović's L_gV control).

If the flow is affine in v and bⱼ = ∂(dV/dτ)/∂vⱼ, then moving vⱼ from the certified feedback towards
kⱼ − κⱼbⱼ can only lower dV/dτ. Saturation shortens that move, so the limits hold too.
"""

from uclf_checker.algebra.bounds import sign_on
from uclf_checker.algebra.expression import Expr, add, nodes
from uclf_checker.design import Design, Lyapunov
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.loop import is_bounded, moving_parameters


def input_matrix(chart: Chart) -> list[list[Expr]]:
    """For each input, the undisturbed ∂flow/∂v."""
    flow = chart.meanings("flow").values()
    return [[F.derivative(f"@{v}").substitute(chart.nominal) for F in flow] for v in chart.v]


def may_damp(rows: Rows, design: Design) -> bool:
    chart, loop, f = rows.chart, design.loop, design.function
    plant, new = chart.plant, [f"@{v}" for v in chart.v]
    if not isinstance(f, Lyapunov) or chart.frame.confined or (loop and loop.cost_weight):
        return False
    # Nothing else that is proved may depend on the input.
    others = [*plant.constraints, *(guard.argument for guard in plant.guards)]
    if loop and (moving := moving_parameters(rows, f.V)):
        pairs = zip(chart.p, plant.parameters, strict=True)
        mixed = rows.coupled if set(moving) & set(rows.coupled) else ()
        thetas = [theta for p, theta in pairs if p in moving or p in mixed]
        others += [F.derivative(theta) for F in plant.dynamics.values() for theta in thetas]
    flow = [*chart.meanings("flow").values()]
    rough = (node for node in nodes(*flow, *chart.frame.inputs) if node.has(*new))
    if add(*others).has(*plant.inputs) or any(
        node.op not in ("+", "*", "variable") for node in rough
    ):
        return False
    if plant.limits and any(
        u.variables & set(new) != {v} for u, v in zip(chart.frame.inputs, new, strict=True)
    ):
        return False
    affine = all(
        chart.is_zero(F.derivative(a).derivative(b))
        for F in (*flow, *chart.frame.inputs)
        for a in new
        for b in new
    )
    columns = zip(new, input_matrix(chart), strict=True)
    return affine and all(_is_known(chart, [F.derivative(v) for F in flow], B) for v, B in columns)


def _is_known(chart: Chart, true: list[Expr], nominal: list[Expr]) -> bool:
    """Whether a column of B is bounded, and its undisturbed value times a positive number."""
    if not all(is_bounded(chart, b) and not b.holds("sign") for b in true):
        return False
    is_zero = chart.is_zero
    pairs = [(a, b) for a, b in zip(true, nominal, strict=True) if not (is_zero(a) and is_zero(b))]
    if all(is_zero(a - b) for a, b in pairs):
        return True
    first, usual = pairs[0]
    parallel = all(is_zero(a * usual - b * first) for a, b in pairs)
    return parallel and sign_on(first * usual, chart.box, 200) > 0
