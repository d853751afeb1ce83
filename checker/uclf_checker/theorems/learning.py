"""The conditions under which a quadratic uclf covers a loop that learns by least squares.

The parameters and equations fall into *groups* that share none of either. In a group let ε be the
measured rate less the model's, and let a matrix D and D·F be affine in θ, as a mass matrix and its
forces are. Then D(θ)·ε = Y·(p − p̂) exactly, where Y = D(θ̂)·∂F/∂p. A lone equation may instead have
a Y that is free of θ; a mean of D then takes the place of D(θ). With the weights S, the law is

    dp̂/dτ = Proj(Γ·YᵀSᵀSε),      dΓ⁻¹/dτ = Σⱼ wⱼ·yⱼᵀyⱼ,      Γ(0) = diag(σ²),

where yⱼ is a row of SY, and wⱼ = max(0, 1 − ρ/yⱼΓyⱼᵀ) stops the gain's fall at the floor ρ.
If ‖I − SDS⁻¹‖ < δ < 1, then (p − p̂)ᵀΓ⁻¹(p − p̂) falls at the rate (1 − δ²)|Sε|², so ∫|Sε|² is at
most the `energy` E. The gain's fall pays for the estimate's travel. With b parameters and r rows,

    ∫|dp̂ᵢ/dτ| ≤ σᵢ·√(E·(2ᵇ⁻¹ + rρT))   over any time T.

A lone parameter never moves away from the truth, so it travels no farther than its error.
Moving p̂ᵢ moves the rest point, and so √V, by at most Lᵢ for each unit. That gives the `jump`. From
√V ≤ r₀, then, √V stays below r₀ + ΣE/2r₀ + Σ jump, if V's own decay pays for the floors. Any input
within the limits may be used under an envelope that keeps that reserve. If Lᵢ depends on the set
points, they move only as far as the fallen gains leave that reserve. The manual has the proof.

A loop with a level of its own needs no jump: `anchor` proves a set that no travel can leave.
"""

import itertools
from collections.abc import Iterator

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.bounds import at_most
from uclf_checker.algebra.expression import KINKS, ZERO, Expr, add, nodes
from uclf_checker.algebra.guards import guards_of
from uclf_checker.design import Design, Group, Learner, Loop, Quadratic
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart, to_unit
from uclf_checker.frames.lumps import is_inside
from uclf_checker.frames.validity import require_variables
from uclf_checker.proofs.matrices import MatrixClaim
from uclf_checker.theorems.anchor import anchored_claims
from uclf_checker.theorems.quadratic import above_root, length_claim, matrices_of
from uclf_checker.theorems.specification import check_first_estimate, check_starts

MAX_STATES = 12


def check_learner(chart: Chart, learner: Learner) -> None:
    """The learner fits the plant. With no `Loop` beside it, nothing more is claimed of it."""
    plant, n, m = chart.plant, len(chart.e), len(chart.v)
    found = [(set(g.parameters), set(g.states)) for g in learner.groups]
    listed = [name for g in learner.groups for name in g.parameters + g.states]
    right = found == [(set(a), set(b)) for a, b in groups_of(chart)]
    require(right and len(set(listed)) == len(listed), "the learner's groups are not the plant's")
    for group in learner.groups:
        b, r = len(group.parameters), len(group.states)
        squares = (group.weights, *([] if group.divisor is None else [group.divisor]))
        fits = all(len(M) == r and all(len(row) == r for row in M) for M in squares)
        fits = fits and len(group.deviations) == len(group.slopes) == b
        require(fits and fmpq_mat(group.weights).det(), "a group's matrices do not fit it")
        positive = min(group.deviations) > 0 and group.floor >= 0
        require(positive and 0 <= group.spread < 1, "a number of the learner is out of range")
        require_variables("a slope", group.slopes, [f"@{s}" for s in chart.s])
        plain = all(at_most(0, slope, chart.surroundings) for slope in group.slopes)
        require(plain and not add(*group.slopes).holds("sign"), "a slope is negative, or jumps")
        entries = sum(group.divisor or (), ())
        require_variables("a divisor", entries, {*plant.states, *group.parameters})
        require(all(map(chart.meets, guards_of(*entries))), "a divisor is not defined on the set")
    tables = (learner.gain, learner.on_error, learner.on_rate)
    fits = all(len(rows) == m and all(len(row) == n for row in rows) for rows in tables)
    require(fits and learner.integral_rate >= 0, "the learner's feedback does not fit the plant")
    require_variables("the learner's feedback", sum(sum(tables, ()), ()), chart.known)
    require(len(learner.offset) in (0, m), "the offset does not fit the plant")
    defined = all(map(chart.meets, guards_of(*learner.offset)))
    require(defined and not add(*learner.offset).holds("sign"), "the offset is not continuous")
    require(is_inside(plant, learner.estimate), "the first estimate is outside Θ")
    check_first_estimate(chart, learner.estimate)


def groups_of(chart: Chart) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
    """The least sets of parameters, each with the states whose equations hold any of them."""
    plant, sets = chart.plant, list[set[str]]()
    for F in plant.dynamics.values():
        if used := set(F.variables.intersection(plant.parameters)):
            sets = [s for s in sets if not s & used] + [used.union(*(s for s in sets if s & used))]
    return [
        (
            tuple(theta for theta in plant.parameters if theta in s),
            tuple(x for x, F in plant.dynamics.items() if F.has(*s)),
        )
        for s in sets
    ]


def rest_parameters(chart: Chart) -> set[str]:
    """The parameters with which the rest point or its input moves."""
    rests = chart.frame.equilibrium + chart.frame.inputs
    solved = add(*chart.imbalances) if add(*rests).has(*(f"@{c}" for c in chart.c)) else ZERO
    return {
        theta
        for theta, p in zip(chart.plant.parameters, chart.p, strict=True)
        if solved.has(f"@{p}") or not all(chart.is_zero(x.derivative(theta)) for x in rests)
    }


def learning_obstacle(chart: Chart) -> str | None:
    """The hypothesis of the theorem that the problem itself fails, if there is one."""
    problem = chart.problem
    if problem.measurements:
        return "the controller is not given every state"
    wanted = {**problem.fixed, **{name: add(*sides) for name, sides in problem.targets.items()}}
    # A rest value in lumps may equal its target only while their estimates agree with some θ.
    rests = dict(zip(problem.states, chart.frame.equilibrium, strict=True))
    for name, value in wanted.items():
        slopes = (rests.get(name, ZERO).derivative(theta) for theta in chart.plant.parameters)
        if value.has(*problem.parameters) or not all(map(chart.is_zero, slopes)):
            return f"the target of {name} depends on a parameter, whose estimate need not converge"
    grouped = {theta for thetas, _ in groups_of(chart) for theta in thetas}
    return None if rest_parameters(chart) <= grouped else "the rest point moves with no equation"


def scaled_rates(chart: Chart, states: tuple[str, ...]) -> list[Expr]:
    """These states' equations in the plant's names, for each unit of scale and of scaled time."""
    scales = dict(zip(chart.plant.states, chart.frame.scale, strict=True))
    return [chart.plant.dynamics[x] / (scales[x] * chart.frame.rate) for x in states]


def is_affine(chart: Chart, group: Group) -> bool:
    """Whether D and D·F are affine in the group's parameters, or a lone D·∂F/∂θ is free of them."""
    thetas, D, F = group.parameters, group.divisor or (), scaled_rates(chart, group.states)
    parts = [*sum(D, ()), *(add(*map(Expr.__mul__, row, F)) for row in D)]
    if not D or any(n.op in (*KINKS, "root", "asin") and n.has(*thetas) for n in nodes(*parts)):
        return False
    pairs = list(itertools.product(thetas, repeat=2))
    if all(chart.is_zero(a.derivative(i).derivative(j)) for a in parts for i, j in pairs if i <= j):
        return True
    bends = ((D[0][0] * F[0].derivative(i)).derivative(j) for i, j in pairs)
    return len(F) == 1 and all(map(chart.is_zero, bends))


def energy(chart: Chart, learner: Learner, group: Group) -> fmpq:
    """The bound on ∫|Sε|², for the truth that is farthest from the first estimate."""
    first = dict(zip(chart.plant.parameters, learner.estimate, strict=True))
    errors = (1 + abs(to_unit(first[x], chart.ranges[x][1]).value) for x in group.parameters)
    squares = ((error / size) ** 2 for error, size in zip(errors, group.deviations, strict=True))
    return sum(squares, fmpq(0)) / (1 - group.spread**2)


def jump(chart: Chart, learner: Learner, group: Group) -> fmpq:
    """The most that the travel for which the gain's fall pays can add to √V, at the start."""
    sides = zip(chart.s, chart.plant.setpoints.values(), chart.frame.setpoints, strict=True)
    middles = {f"@{s}": to_unit(add(*ends) / 2, side) for s, ends, side in sides}
    size = add(*map(Expr.__mul__, group.slopes, group.deviations)).substitute(middles)
    require(size.op == "number", "a slope is not rational at the default set points")
    return size.value * travel(chart, learner, group)


def needs_default_setpoints(learner: Learner) -> bool:
    """Whether the reserve grows with the set points, which must then start at their middles."""
    return any(slope.variables for group in learner.groups for slope in group.slopes)


def travel(chart: Chart, learner: Learner, group: Group) -> fmpq:
    """How far an estimate can yet travel, for each unit of the square root of its gain."""
    b = len(group.parameters)
    return above_root(
        energy(chart, learner, group) * (2 ** (b - 1) if b > 1 else 1 - group.spread**2)
    )


def floor_cost(chart: Chart, learner: Learner, group: Group) -> fmpq:
    """The rate at which each unit of the floor can raise √V."""
    b = len(group.parameters)
    # Wherever the governor takes the set points, it keeps the jump that is left below 1.
    most = fmpq(1) if add(*group.slopes).variables else jump(chart, learner, group)
    return most * len(group.states) / 2**b if b > 1 else fmpq(0)


def needed_groups(chart: Chart, learner: Learner) -> list[Group]:
    """The groups that move the rest. V falls whatever is estimated in the others."""
    moving = rest_parameters(chart)
    return [group for group in learner.groups if not moving.isdisjoint(group.parameters)]


def error_matrix(chart: Chart, learner: Learner) -> fmpq_mat:
    """G, which is (SᵀS)⁻¹ on the rows of each needed group."""
    states, G = chart.plant.states, fmpq_mat(len(chart.e), len(chart.e))
    for group in needed_groups(chart, learner):
        S = fmpq_mat(group.weights)
        block = (S.transpose() * S).inv()
        for (i, x), (j, y) in itertools.product(enumerate(group.states), repeat=2):
            G[states.index(x), states.index(y)] = block[i, j]
    return G


def spread_claim(chart: Chart, group: Group) -> MatrixClaim:
    """‖I − SDS⁻¹‖ < δ on the region and Θ, as a matrix of two blocks that must be definite."""
    S, r = fmpq_mat(group.weights), len(group.states)
    size, zeros = range(2 * r), [[0] * r] * r
    constant = [[group.spread * (i == j) + (abs(i - j) == r) for j in size] for i in size]
    left = fmpq_mat((-S).tolist() + zeros)
    right = fmpq_mat(zeros + S.inv().transpose().tolist()).transpose()
    box = dict(zip(chart.plant.states, chart.frame.region or (), strict=True))
    box |= {name: side for name, (_, side) in chart.ranges.items()}
    return MatrixClaim(fmpq_mat(constant), left, group.divisor or (), right, box)


def learning_claims(chart: Chart, design: Design) -> Iterator[tuple[str, MatrixClaim]]:
    """Check the loop's hypotheses, and yield those that need a stored proof."""
    f, learner, loop = design.function, design.learner, design.loop
    assert isinstance(f, Quadratic) and learner is not None and loop is not None
    why = learning_obstacle(chart)
    require(why is None, f"the learning loop is not proved: {why}")
    plain = Loop(
        (), loop.start_level, estimate=learner.estimate, level=loop.level, starts=loop.starts
    )
    require(loop == plain and (loop.start_level or 0) > 0, "the learning loop is not in plain form")
    P, needed = matrices_of(chart, f)[0], needed_groups(chart, learner)
    for k, group in enumerate(learner.groups, 1):
        if group in needed or group.divisor is not None:
            require(is_affine(chart, group), "a group's equations are not affine in its estimates")
            yield f"spread {k}", spread_claim(chart, group)
    for group in needed:
        for theta, slope in zip(group.parameters, group.slopes, strict=True):
            if claim := slope_claim(chart, P, theta, slope):
                yield f"slope {chart.ranges[theta][0]}", claim
    if loop.level is None:
        require(not learner.offset, "only an anchored loop has an offset")
        kept = ceiling(chart, design) ** 2 >= loop.start_level
        require(kept, "a start could leave the certified set")
        rates = (group.floor * floor_cost(chart, learner, group) for group in needed)
        paid = sum(rates, fmpq(0)) ** 2 <= f.decay**2 * loop.start_level
        require(paid, "V's decay does not pay for the gains' floors")
    else:
        reserve = sum((energy(chart, learner, group) for group in needed), fmpq(0))
        require(loop.start_level + reserve <= loop.level, "a start could leave the loop's set")
        # The claim takes every other parameter at its true value, which the controller has not.
        known = [chart.ranges[theta][0] for group in needed for theta in group.parameters]
        require_variables("the offset", learner.offset, [f"@{x}" for x in (*known, *chart.s)])
        yield from anchored_claims(chart, f, loop, learner.offset, error_matrix(chart, learner))
    if loop.starts is not None:
        require(len(chart.e) <= MAX_STATES, "the box of starts has too many corners to check")
        check_starts(chart, loop)
        for corner in itertools.product(*loop.starts):
            e = fmpq_mat([[a / size] for a, size in zip(corner, chart.frame.scale, strict=True)])
            require((e.transpose() * P * e)[0, 0] <= loop.start_level, "a start is above its level")


def headroom(chart: Chart, design: Design) -> fmpq:
    """1 − ΣE/2r₀: the highest √V that is safe once the estimates have no travel left."""
    learner, loop = design.learner, design.loop
    assert learner is not None and loop is not None and loop.start_level is not None
    total = sum((energy(chart, learner, g) for g in needed_groups(chart, learner)), fmpq(0))
    return 1 - total / 2 * above_root(1 / loop.start_level)


def ceiling(chart: Chart, design: Design) -> fmpq:
    """The highest √V that is safe at the start, or 0."""
    learner = design.learner
    assert learner is not None
    jumps = (jump(chart, learner, group) for group in needed_groups(chart, learner))
    return max(headroom(chart, design) - sum(jumps, fmpq(0)), fmpq(0))


def slope_claim(chart: Chart, P: fmpq_mat, theta: str, slope: Expr) -> MatrixClaim | None:
    """A unit of this scaled parameter moves the rest point by a d with dᵀPd < L², unless d is 0."""
    (p, (low, high)), drifts = chart.ranges[theta], chart.meanings("drift")
    d = [drifts[f"drift {p} {e}"] * (high - low) / 2 for e in chart.e]
    return length_claim(chart, P.inv(), d, slope)
