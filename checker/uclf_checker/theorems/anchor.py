"""A set that holds the learning loop however the estimates travel: one about the first rest point.

Let V₀ = ξᵀPξ, where ξ is the offset from the rest point of the first estimate. The current
estimate's rest point has the offset δ(p, s), so e = ξ − δ. It must lie inside {V₀ ≤ ℓ}, where ℓ is
the start level. Let μ be that set's gauge about δ, which is e over the way to its edge. The backup
feedback is v = Ke + min(μ, 1)·w, where the `offset` w(p, s) lets the input keep its limits wherever
the rest point goes. With J, Λ = [I; K], W and G as in `quadratic`, and b = J·([0; w] − Λδ), suppose
that wherever V₀ ≤ top,

    ⎡ JΛW + (JΛW)ᵀ + 2λW + G     b  ⎤
    ⎣           bᵀ             −2λℓ ⎦  ≺ 0.

Then dV₀/dτ ≤ −2λ(V₀ − ℓ) + |Sε|² where V₀ ≥ ℓ, whatever the estimates do. The set points move ξ's
origin, so the governor must hold them there. So V₀ stays below ℓ plus the groups' energies, which
must be at most top. Inside, the flow is μ times a flow on the edge, so μ falls, and that gives
convergence as in `learning`.
"""

from collections.abc import Iterator, Sequence

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.bounds import at_most, within
from uclf_checker.algebra.expression import ZERO, Expr, add, number, symbol
from uclf_checker.design import Loop, Quadratic
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart
from uclf_checker.proofs.matrices import MatrixClaim
from uclf_checker.theorems import quadratic

# The variable that stands for min(μ, 1).
GAUGE = "@gauge"


def has_formula(chart: Chart) -> bool:
    """Whether the rest state has one. A root's value at the first estimate is not known exactly."""
    return not add(*chart.frame.equilibrium).has(*(f"@{c}" for c in chart.c))


def rest_offsets(chart: Chart, estimate: Sequence[fmpq]) -> tuple[list[Expr], list[Expr]]:
    """This first estimate's rest point in the user's units, and δ."""
    first, frame = dict(zip(chart.plant.parameters, estimate, strict=True)), chart.frame
    anchor = [chart.scaled(rest.substitute(first)) for rest in frame.equilibrium]
    return anchor, [
        (chart.scaled(rest) - origin) / scale if rest.has(*first) else ZERO
        for rest, origin, scale in zip(frame.equilibrium, anchor, frame.scale, strict=True)
    ]


def anchored_claims(
    chart: Chart, f: Quadratic, loop: Loop, offset: Sequence[Expr], G: fmpq_mat
) -> Iterator[tuple[str, MatrixClaim]]:
    """The claims above, once the set is shown to keep the region and the limits."""
    top, level = loop.level, loop.start_level
    assert top is not None and level is not None and loop.estimate is not None
    require(has_formula(chart), "the first rest point has no formula")
    P, K = quadratic.matrices_of(chart, f)
    W, n, names = P.inv(), len(chart.e), tuple(f"@{x}" for x in chart.e + chart.v)
    lift = fmpq_mat([[int(i == j) for j in range(n)] for i in range(n)] + K)
    shape = top * lift * W * lift.transpose()
    reaches = [quadratic.above_root(shape[k, k]) for k in range(len(names))]
    anchor, delta = rest_offsets(chart, loop.estimate)
    carried = [add(*map(Expr.__mul__, delta, row)) for row in lift.tolist()]
    w = [ZERO] * n + list(offset or [ZERO] * len(K))
    shifts = [a - b for a, b in zip(carried, w, strict=True)]
    _check_rooms(chart, anchor, shifts[n:], reaches)
    if claim := quadratic.length_claim(chart, W * level, delta, number(1)):
        yield "anchor", claim

    slopes, directions = quadratic.claimed_entries(chart, [], f.paired)
    parts = zip(names, carried, w, strict=True)
    moved = {name: symbol(name) - a + symbol(GAUGE) * b for name, a, b in parts}
    slopes = [[a.substitute(moved) for a in row] for row in slopes]
    slopes = quadratic.under_feedback(slopes, names, K) if f.paired else slopes
    entries = [[*row, add(*map(Expr.__mul__, row, shifts))] for row in slopes]
    box = {name: (-reach, reach) for name, reach in zip(names, reaches, strict=True)}
    box |= dict.fromkeys(directions, quadratic.WHOLE) | quadratic.surroundings(chart)
    box[GAUGE] = fmpq(0), fmpq(1)
    constant = [[*row, 0] for row in (-2 * f.decay * W - G).tolist()]
    constant.append([0] * n + [2 * f.decay * level])
    left = fmpq_mat([[-int(i == j) for j in range(n)] for i in range(n + 1)])
    right = fmpq_mat([[*row, 0] for row in (lift * W).tolist()] + [[0] * n + [-1]])
    yield "loop", MatrixClaim(fmpq_mat(constant), left, entries, right, box, names, shape)


def _check_rooms(chart: Chart, anchor: list[Expr], shifts: list[Expr], reaches: list[fmpq]) -> None:
    frame, around = chart.frame, chart.surroundings
    for k, (origin, (low, high)) in enumerate(zip(anchor, frame.region or (), strict=True)):
        reach = reaches[k] * frame.scale[k]
        for side, (a, b) in enumerate(((low, origin - reach), (origin + reach, high))):
            kept = at_most(a, b, around) or quadratic.is_uncrossable(chart, k, side)
            require(kept, f"the loop can cross a face of the region in {chart.plant.states[k]}")
    inputs = zip(
        chart.plant.inputs, frame.inputs, chart.v, shifts, reaches[len(anchor) :], strict=True
    )
    for name, u, v, shift, reach in inputs:
        if name in frame.limits:
            (low, high), swing = frame.limits[name], abs(u.derivative(f"@{v}").value) * reach
            kept = within(
                chart.scaled(u.substitute({f"@{v}": -shift})), around, (low + swing, high - swing)
            )
            require(kept, f"the loop takes {name} past its limits")
