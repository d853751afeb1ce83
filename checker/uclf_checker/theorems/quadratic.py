"""A quadratic uclf with a linear feedback, proved on the plant's Jacobian.

Let V = eᵀPe, W = P⁻¹ and v = Ke. The flow is 0 at e = 0, so by the mean value theorem it is
J̄·[I; K]·e, where J̄ is a mean of its Jacobian J in (e, v) along the ray to e. Suppose that

    J·[I; K]·W + (J·[I; K]·W)ᵀ + 2λW + G ≺ 0

for all of Θ's box and every set point, wherever V ≤ 1. Then dV/dτ ≤ −2λV there. If ε is added to
the flow, and G = (SᵀS)⁻¹ on the rows that it enters, then dV/dτ ≤ −2λV + |Sε|².

J̄ is also a mean of (J(t·e) + J((1 − t)·e))/2 over t in [0, ½], so that may stand for J. It
varies less than J does. In this *paired* form, a term that has an exact secant is given that.

Rows that are typed as E·de/dτ = forces keep that form. In zᵀ(…)z their terms are bᵀ·J·[I; K]·W·z,
with J the forces' Jacobian and Eᵀb the rows' part of z. So it is enough that the form is negative
in (z, b) once 2·(that part − Eᵀb)ᵀ·Z·(z, b) is added, for any multiplier Z (Finsler's lemma).

The ellipsoid reaches √Wₖₖ along eₖ. Each face of the region lies beyond that, or else no input
within the limits can carry the state across it.
"""

import itertools
from collections.abc import Sequence

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.bounds import at_most, box_of, holds, sign_on, within
from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import TIME, ZERO, Expr, add, nodes, number, symbol
from uclf_checker.algebra.guards import guards_of
from uclf_checker.algebra.interval import Bounds, Box
from uclf_checker.algebra.polynomial import Poly, moved, total, variable
from uclf_checker.algebra.secants import secants, split
from uclf_checker.design import UNCLEARED, Quadratic
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.validity import require_variables
from uclf_checker.proofs.matrices import MatrixClaim
from uclf_checker.proofs.squares import is_semidefinite

WHOLE = (fmpq(-1), fmpq(1))
# The mark on a variable of E, which is taken at e while J is taken on the way there.
ELSEWHERE = "'"
# The variable that moves a pair of points from the middle of the ray to its ends.
PAIR = "@pair"


def quadratic_obstacle(chart: Chart) -> str | None:
    """The hypothesis of the theorem that the plant itself fails, if there is one."""
    plant, frame = chart.plant, chart.frame
    flow = add(*plant.dynamics.values())
    if chart.d or flow.holds("sign"):
        return "the plant has a disturbance, a hidden parameter or a jump"
    if frame.tracking or frame.signals or add(flow, *frame.inputs).has(TIME):
        return "the plant or its target varies with time"
    return "the problem has constraints" if plant.constraints else None


def quadratic_claim(chart: Chart, f: Quadratic, level: fmpq | None, G: fmpq_mat) -> MatrixClaim:
    """The inequality above, once the ellipsoid is shown to keep the region and the limits."""
    why = quadratic_obstacle(chart)
    require(why is None, f"a quadratic V's theorem does not apply: {why}")
    plain = not (chart.frame.confined or f.damping or f.floor or f.dissipation or f.coordinates)
    plain = plain and chart.frame.denominator is UNCLEARED
    require(plain and level == 1 and f.decay > 0, "the quadratic V is not in its plain form")
    P, K = matrices_of(chart, f)
    W, n = P.inv(), len(chart.e)
    lift = fmpq_mat([[int(i == j) for j in range(n)] for i in range(n)] + K)
    shape = lift * W * lift.transpose()
    names = tuple(f"@{x}" for x in chart.e + chart.v)
    reaches = [above_root(shape[k, k]) for k in range(len(names))]
    _check_limits(chart, reaches[n:])
    check_faces(chart, reaches[:n])
    rows = implicit_rows(chart) if f.multiplier else []
    r, size = len(rows), range(n + len(rows))
    fits = len(f.multiplier) == r and all(len(row) == n + r for row in f.multiplier)
    require(fits, "the multiplier does not fit the plant's mass matrix")
    entries, directions = claimed_entries(chart, rows, f.paired)
    entries = under_feedback(entries, names, K) if f.paired else entries
    box = {name: (-reach, reach) for name, reach in zip(names, reaches, strict=True)}
    box |= {name + ELSEWHERE: side for name, side in box.items()}
    box |= dict.fromkeys(directions, WHOLE) | surroundings(chart)
    places = [n + rows.index(k) if k in rows else k for k in range(n)]
    left = fmpq_mat([[-int(i == place) for place in places] for i in size])
    right = fmpq_mat([row + [0] * r for row in (lift * W).tolist()] + [*map(list, f.multiplier)])
    half = fmpq_mat([row + [0] * r for row in (f.decay * W + G / 2).tolist()] + [[0] * (n + r)] * r)
    for k, row in zip(rows, f.multiplier, strict=True):
        for j in size:
            half[k, j] += row[j]
    return MatrixClaim(-half - half.transpose(), left, entries, right, box, names, shape)


def under_feedback(
    entries: list[list[Expr]], names: Sequence[str], K: list[list[fmpq]]
) -> list[list[Expr]]:
    """The entries with Ke for v, if they hold every state already. That saves the cells a side."""
    n = len(names) - len(K)
    if not set(names[:n]) <= add(*itertools.chain(*entries)).variables:
        return entries
    inputs = (add(*map(Expr.__mul__, map(symbol, names), row)) for row in K)
    values = dict(zip(names[n:], inputs, strict=True))
    return [[a.substitute(values) for a in row] for row in entries]


def implicit_rows(chart: Chart) -> list[int]:
    """The places of the states whose rates are typed as solve(M, forces)."""
    keys = () if chart.frame.model else chart.problem.solved
    return [chart.plant.states.index(x) for key in keys for x in key]


def claimed_entries(
    chart: Chart, rows: list[int], paired: bool
) -> tuple[list[list[Expr]], list[str]]:
    """As `jacobian`, but each of the implicit `rows` has its force's slopes, then its row of −E."""
    flow, frame = list(chart.meanings("flow").values()), chart.frame
    masses = [[ZERO] * len(rows) for _ in flow]
    elsewhere = {f"@{x}": symbol(f"@{x}{ELSEWHERE}") for x in chart.e + chart.v}
    for key, system in chart.problem.solved.items() if rows else ():
        places = [chart.plant.states.index(x) for x in key]
        for k, row, (force,) in zip(places, system.matrix, system.right, strict=True):
            flow[k] = chart.scaled(force)
            for j, mass in zip(places, map(chart.scaled, row), strict=True):
                masses[k][rows.index(j)] = -frame.scale[j] * frame.rate * mass.substitute(elsewhere)
    slopes, directions = jacobian(chart, flow)
    # A length's direction could differ between the two points.
    if paired and not directions:
        slopes, directions = [_paired_slopes(F, list(elsewhere)) for F in flow], [PAIR]
    return [a + b for a, b in zip(slopes, masses, strict=True)], directions


def _paired_slopes(F: Expr, names: list[str]) -> list[Expr]:
    exact, other = split(F, names)
    offset = (1 + symbol(PAIR)) / 4
    near, far = ({x: (fmpq(1, 2) + a) * symbol(x) for x in names} for a in (-offset, offset))
    return [
        secant + ((a.substitute(near) + a.substitute(far)) / 2 if a.has(*names) else a)
        for secant, a in zip(secants(exact, names), map(other.derivative, names), strict=True)
    ]


def length_claim(chart: Chart, W: fmpq_mat, d: Sequence[Expr], L: Expr) -> MatrixClaim | None:
    """dᵀW⁻¹d < L² and L > 0, by the matrix [[L·W, d], [dᵀ, L]]. None if d is 0."""
    if all(entry is ZERO for entry in d):
        return None
    n, size = len(d), range(len(d) + 1)
    entries = [[L * int(i == j) for j in size] + [entry] for i, entry in enumerate([*d, ZERO])]
    left = fmpq_mat([[int(i == j) for j in size] for i in size])
    half = [[*row, 0] for row in (W / 2).tolist()]
    right = fmpq_mat([*half, [0] * n + [fmpq(1, 2)], [0] * n + [1]])
    return MatrixClaim(0 * left, left, entries, right, surroundings(chart))


def surroundings(chart: Chart) -> dict[str, Bounds]:
    """The range of each parameter, set point and root."""
    roots = zip((f"@{c}" for c in chart.c), chart.frame.roots, strict=True)
    return {f"@{x}": WHOLE for x in chart.known} | dict(roots)


def matrices_of(chart: Chart, f: Quadratic) -> tuple[fmpq_mat, list[list[fmpq]]]:
    """P and the rows of K."""
    require_variables("a quadratic V or its feedback", [f.V, *f.feedback], chart.e)
    require(len(f.feedback) == len(chart.v), "the controller does not fit the plant")
    ring = chart.ring

    def coefficients(linear: Poly) -> list[fmpq]:
        row = [linear[variable(ring, e).monoms()[0]] for e in chart.e]
        terms = (c * variable(ring, e) for c, e in zip(row, chart.e, strict=True))
        require(linear == total(ring, terms), "V is not quadratic, or its feedback not linear")
        return row

    V = moved(f.V, ring)
    P = fmpq_mat([coefficients(V.derivative(e) / 2) for e in chart.e])
    definite = is_semidefinite(P) and P.det() > 0 and not V[(0,) * ring.nvars()]
    require(definite, "V is not positive definite")
    return P, [coefficients(moved(k, ring)) for k in f.feedback]


def jacobian(chart: Chart, flow: Sequence[Expr] = ()) -> tuple[list[list[Expr]], list[str]]:
    """The flow's slopes in e and v, and the further variables in [−1, 1] that they hold.

    The slope of a length √Σaᵢ² is Σnᵢ·aᵢ′ with each |nᵢ| ≤ 1, which is true at 0 as well.
    """
    flow, names = (
        flow or list(chart.meanings("flow").values()),
        [f"@{x}" for x in chart.e + chart.v],
    )
    lengths = [node for node in nodes(*flow) if _is_length(node) and node.has(*names)]
    masks = {node: symbol(f"@l{k}") for k, node in enumerate(lengths)}
    values = {mask.value: node for node, mask in masks.items()}
    directions = {
        mask.value: {f"@n{k}_{i}": a.args[0] for i, a in enumerate(node.args[0].args)}
        for k, (node, mask) in enumerate(masks.items())
    }

    def slope(F: Expr, x: str) -> Expr:
        masked = F.replace(masks)
        through = (
            masked.derivative(mask) * symbol(n) * part.derivative(x)
            for mask, parts in directions.items()
            for n, part in parts.items()
        )
        return add(masked.derivative(x), *through).substitute(values)

    entries = [[slope(F, x) for x in names] for F in flow]
    return entries, [n for parts in directions.values() for n in parts]


def _is_length(node: Expr) -> bool:
    if node.op != "root" or node.value != 2 or node.args[0].op != "+":
        return False
    return all(a.op == "^" and a.value == 2 for a in node.args[0].args)


def above_root(square: fmpq) -> fmpq:
    """A rational above the square root, by less than a millionth of it."""
    unit = fmpq(2) ** ((square.p.bit_length() - square.q.bit_length()) // 2 - 24)
    return ((square / unit**2).ceil().isqrt() + 1) * unit


def input_size(chart: Chart, u: Expr, v: str) -> fmpq:
    """The k in u = u* + k·v, where u* holds no state and no new input. 0 for any other form."""
    size, rest = u.derivative(v), u.substitute({v: ZERO})
    plain = size.op == "number" and not rest.has(*chart.plant.states, *(f"@{x}" for x in chart.v))
    return size.value if plain and chart.is_zero(u - rest - size * symbol(v)) else fmpq(0)


def _check_limits(chart: Chart, reaches: Sequence[fmpq]) -> None:
    frame, new = chart.frame, [f"@{v}" for v in chart.v]
    for name, u, v, reach in zip(chart.plant.inputs, frame.inputs, new, reaches, strict=True):
        # With a size of 0, guards would be proved only at the holding input of the true θ.
        size = input_size(chart, u, v)
        require(size != 0, f"{name} is not its rest value plus a multiple of one new input")
        if name in frame.limits:
            (low, high), swing = frame.limits[name], abs(size) * reach
            kept = within(u.substitute({v: ZERO}), chart.surroundings, (low + swing, high - swing))
            require(kept, f"the feedback takes {name} past its limits")


def check_faces(chart: Chart, reaches: Sequence[fmpq]) -> None:
    require(chart.inner is not None, "a quadratic V needs a region")
    for k, (x, reach) in enumerate(zip(chart.plant.states, reaches, strict=True)):
        for side, face in enumerate((chart.inner or ())[k]):
            kept = reach < abs(face) or is_uncrossable(chart, k, side)
            require(kept, f"the state can cross a face of the region in {x}")


def is_uncrossable(chart: Chart, k: int, side: int) -> bool:
    """Whether the flow points inward on a face, for every parameter and input within the limits.

    It may be tangent, as a lag's is when its command is at the limit. So the test is exact at the
    corners of the variables in which the flow is linear. A tangent flow must also be Lipschitz in
    the state, or a solution could leave, as one of dx/dt = −√|x| leaves 0. That is not needed if
    the equation has no value beyond the face, as a tank's has none below empty.
    """
    plant, region = chart.plant, chart.frame.region or ()
    sides: dict[str, Bounds] = dict(zip(plant.states, region, strict=True))
    sides |= {name: ends for name, (_, ends) in chart.ranges.items()}
    sides |= {
        u: (a.value, b.value) for u, (a, b) in plant.limits.items() if a.op == b.op == "number"
    }
    x = plant.states[k]
    inward = (1 - 2 * side) * plant.dynamics[x].substitute({x: region[k][side]})
    if not inward.variables <= set(sides):
        return False
    box = box_of(sides, sides.values())
    regular = _ends_at(chart, x, region[k][side], side) or _is_lipschitz(chart, x, box)
    if not (regular and holds(inward, box, lambda _: True, 200)):
        return False
    inward = expand(inward)
    rough = add(*(node for node in nodes(inward) if node.args and node.op not in ("+", "*")))
    linear = sorted(inward.variables - rough.variables)[:6]
    corners = itertools.product(*(map(number, sides[name]) for name in linear))
    return all(
        at_most(0, inward.substitute(dict(zip(linear, c, strict=True))), box) for c in corners
    )


def _ends_at(chart: Chart, x: str, face: fmpq, side: int) -> bool:
    """Whether x's equation, as typed, has a root of a positive multiple of the way to this face."""
    way = (1 - 2 * side) * (symbol(x) - face)
    for node in nodes(chart.problem.dynamics[x]):
        if node.op == "root" and node.args[0].variables == {x}:
            factor = node.args[0].derivative(x) * (1 - 2 * side)
            inward = factor.op == "number" and factor.value > 0
            if inward and chart.is_zero(node.args[0] - factor * way):
                return True
    return False


def _is_lipschitz(chart: Chart, x: str, box: Box) -> bool:
    """Whether no root or arcsine of the states in x's equation reaches the edge of its domain."""
    edges = (
        guard.argument
        for guard in guards_of(chart.plant.dynamics[x])
        if guard.condition == "nonnegative" and guard.argument.has(*chart.plant.states)
        if not (isinstance(guard.term, Expr) and _is_length(guard.term))
    )
    return all(sign_on(edge, box, 200) > 0 for edge in edges)
