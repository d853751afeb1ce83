"""The claims that make W a dual contraction metric, whose geodesic energy is a uclf.

With A and B the Jacobians of the flow, Ẇ − AW − WAᵀ − BY − YᵀBᵀ − 2λW ⪰ 0 makes the energy of the
shortest curve from the target fall at the rate 2λ (Manchester and Slotine, *Control Contraction
Metrics: Convex and Intrinsic Criteria for Nonlinear Feedback Design*).
"""

from collections.abc import Sequence

from flint import fmpq

from uclf_checker.algebra.bounds import at_most
from uclf_checker.algebra.interval import UNIT
from uclf_checker.algebra.polynomial import Poly, moved, product, total, variable, variables_of
from uclf_checker.design import UNCLEARED, Metric
from uclf_checker.errors import require
from uclf_checker.frames.rows import Rows
from uclf_checker.frames.validity import require_variables
from uclf_checker.proofs.squares import Claim, Domain
from uclf_checker.theorems.lyapunov import CLEARANCE

Matrix = Sequence[Sequence[Poly]]


def metric_claims(rows: Rows, metric: Metric, level: fmpq | None) -> dict[str, Claim]:
    _check_form(rows, metric)
    ring = rows.ring
    W, Y = ([[moved(a, ring) for a in row] for row in matrix] for matrix in (metric.W, metric.Y))
    claims = contraction_claims(rows, W, Y, metric.decay, metric.low, metric.high)
    return claims if level is None else claims | reach_claims(rows, W, Y, level)


def contraction_claims(
    rows: Rows, W: Matrix, Y: Matrix, decay: fmpq, low: Poly | fmpq, high: Poly | fmpq
) -> dict[str, Claim]:
    """Ẇ − AW − WAᵀ − BY − YᵀBᵀ − 2λW ⪰ 0 for every input, and W's bounds, as forms in y.

    Globally the bounds may widen by the factor 1 + Σe² over the states that W depends on. The
    metric is then still complete, so geodesics exist and their energy is radially unbounded.
    """
    ring, system, chart = rows.ring, rows.system, rows.chart
    y = [variable(ring, name) for name in rows.y[:-1]]
    Wy, Yy = _times(W, y), _times(Y, y)
    form, norm = _dot(y, Wy), _dot(y, y)
    jacobian = [[flow_slope(rows, e, name) for name in chart.e + chart.v] for e in chart.e]
    decrease = system.derivative(form) - 2 * _dot(y, _times(jacobian, Wy + Yy)) - 2 * decay * form
    inside = system.domain | rows.region
    driven = Domain(inside.box + chart.v, inside.hypotheses) if chart.problem.limits else inside
    varying = () if chart.outer else sorted(variables_of(form) & set(chart.e))
    growth = 1 + total(ring, (variable(ring, e) ** 2 for e in varying))
    return {
        "contraction": Claim(decrease, driven | system.bounds_in(decrease)),
        "lower bound": Claim(growth * form - low * norm, inside),
        "upper bound": Claim(high * growth * norm - form, inside),
    }


def reach_claims(rows: Rows, W: Matrix, Y: Matrix, level: fmpq) -> dict[str, Claim]:
    """No curve from the equilibrium with energy up to `level` reaches a face or makes |v| > 1.

    Along it, |Δeₖ|² ≤ energy·max Wₖₖ and |Δvⱼ|² ≤ energy·max YⱼW⁻¹Yⱼᵀ.
    """
    chart, inside = rows.chart, rows.system.domain | rows.region
    claims = {}
    for k, (e, (low, high)) in enumerate(zip(chart.e, chart.inner or (), strict=True)):
        claims[f"reach {e}"] = Claim(min(-low, high) ** 2 - CLEARANCE * level * W[k][k], inside)
    if chart.problem.limits:
        *y, last = (variable(rows.ring, name) for name in rows.y)
        for v, Yy in zip(chart.v, _times(Y, y), strict=True):
            schur = _dot(y, _times(W, y)) + 2 * last * Yy + last**2 / level
            claims[f"limit {v}"] = Claim(schur, inside)
    return claims


def flow_slope(rows: Rows, e: str, name: str) -> Poly:
    """A remainder has no known derivative, so a row with one needs its own Jacobian rows."""
    flow = rows.system.flow[e]
    if variables_of(flow) & rows.system.remainders.keys():
        return rows[f"jacobian {e} {name}"]
    return flow.derivative(name)


def _dot(left: Sequence[Poly], right: Sequence[Poly]) -> Poly:
    return total(right[0].context(), (product(a, b) for a, b in zip(left, right, strict=True)))


def _times(matrix: Matrix, vector: Sequence[Poly]) -> list[Poly]:
    return [_dot(row, vector) for row in matrix]


def _check_form(rows: Rows, metric: Metric) -> None:
    chart, W = rows.chart, metric.W
    n = len(chart.e)
    fits = len(W) == n and len(metric.Y) == len(chart.v)
    require(fits and all(len(row) == n for row in W + metric.Y), "W or Y does not fit the plant")
    require_variables("W", sum(W, ()), chart.e + chart.p + chart.s + tuple(rows.system.slopes))
    require_variables("Y", sum(metric.Y, ()), chart.e + chart.known)
    pairs = ((W[i][j], W[j][i]) for i in range(n) for j in range(i))
    symmetric = all(moved(a, rows.ring) == moved(b, rows.ring) for a, b in pairs)
    require(symmetric, "W is not symmetric")
    positive = min(metric.decay, metric.low, metric.high) > 0
    require(positive, "the metric's rate and bounds are not all positive")
    frame, plant, v = chart.frame, chart.plant, [f"@{v}" for v in chart.v]
    plain = not (chart.d or plant.constraints or frame.confined or frame.tracking or frame.narrow)
    smooth = not any(F.holds("sign") for F in plant.dynamics.values())
    require(plain and smooth, "a metric covers no disturbance, constraint or jump")
    require(frame.denominator is UNCLEARED, "a metric needs the plant's own speed")
    bends = (u.derivative(a).derivative(b) for u in frame.inputs for a in v for b in v)
    require(all(map(chart.is_zero, bends)), "the input is not affine in v")
    require(not plant.limits or chart.outer, "a global metric cannot honour input limits")
    box = {**chart.box, **dict.fromkeys(v, UNIT)}
    for name, u in zip(plant.inputs, frame.inputs, strict=True):
        low, high = plant.limits.get(name, (u, u))
        kept = at_most(low, u, box) and at_most(u, high, box)
        require(kept, f"|v| ≤ 1 does not keep {name} within its limits")
