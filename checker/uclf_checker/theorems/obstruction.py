"""The reasons for which a plant can be refuted, and their exact checks.

Fix one θ in Θ, a constant disturbance and a set point. A rest point is ruled out if

- its linearisation has an unstable mode that no input reaches: by Hautus's test and Lyapunov's
  first method, no continuously differentiable feedback makes it stable;
- the plant is dx/dt = B(x)(u − h(x)) with fewer independent inputs than states: by Brockett's
  condition (*Asymptotic stability and feedback stabilization*, 1983), no continuous feedback
  makes it asymptotically stable; or
- its measurements miss a motion that does not decay, in one of the ways of `theorems.unseen`.

A problem is refuted only if the reason holds at every rest point that it allows.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from flint import arb_mat, fmpq

from uclf_checker.algebra.arithmetic import Arithmetic, Matrix, matrix
from uclf_checker.algebra.bounds import PRECISION, box_of, enclose, sign_on
from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expansion import (
    as_fraction,
    as_polynomial,
    expand,
    from_atoms,
    with_canonical_atoms,
)
from uclf_checker.algebra.expression import KINKS, TIME, ZERO, Expr, add, nodes, switch, symbol
from uclf_checker.algebra.guards import Guard, Meets, first_unproved, guards_of, is_met
from uclf_checker.algebra.identity import cancels, is_zero
from uclf_checker.algebra.interval import Bounds, Box, Undefined, working_precision
from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.errors import Rejected, require
from uclf_checker.statement import Statement
from uclf_checker.theorems.unseen import UnseenMode, UnseenMotion, displaced, motion_gaps

ROOT = "@c1"
Values = Mapping[str, Expr]


@dataclass(frozen=True)
class Site:
    """A θ in Θ, a disturbance and a set point, and a state and input at which that plant rests.

    Any entry may contain ROOT: a zero of the polynomial `equation` within `bracket`.
    """

    parameters: tuple[Expr, ...]
    states: tuple[Expr, ...]
    inputs: tuple[Expr, ...]
    equation: Expr
    bracket: Bounds
    disturbances: tuple[Expr, ...] = ()
    setpoints: tuple[Expr, ...] = ()

    @property
    def box(self) -> Box:
        return box_of([ROOT], [self.bracket])

    def vanishes(self, expression: Expr, meets: Meets | None = None) -> bool:
        """Whether it is defined and 0 at the root. `meets` proves guards at other rest points."""
        return is_zero(expression, self.box, meets, self._cancels)

    def _cancels(self, expression: Expr, box: Box) -> bool:
        if expression.has(ROOT):
            above, _, atoms = as_fraction(with_canonical_atoms(expression))
            equation = as_polynomial(self.equation, ring_of(["c1"]))
            if symbol(ROOT) in atoms and equation is not None:
                above %= equation.compose(above.context().gen(atoms.index(symbol(ROOT))))
            expression = from_atoms(above, atoms)
        return cancels(expression, box)


@dataclass(frozen=True)
class UnstableMode:
    """ξ = Wx obeys dξ/dt = Mξ to first order, whatever the input: WA = MW and WB = 0.

    P has a positive diagonal entry and MᵀP + PM − 2·growth·P ≻ 0, so by the inertia theorem M
    has an eigenvalue whose real part is above growth ≥ 0.
    """

    W: Matrix
    M: Matrix
    P: Matrix
    growth: Expr


@dataclass(frozen=True)
class Driftless:
    """The inputs `holding`(x) stop the plant at every state, and there are too few to steer it."""

    holding: tuple[Expr, ...]


Reason = UnstableMode | Driftless | UnseenMode | UnseenMotion


def check_obstruction(problem: Statement, site: Site, reason: Reason, local: bool = False) -> None:
    """With `local`, the claim is about the site's state alone, as it was in version 1."""
    require(not problem.reference, "the problem asks to follow a reference, not to rest")
    require(not any(F.has(TIME) for F in problem.dynamics.values()), "the plant varies with time")
    unseen = isinstance(reason, UnseenMode | UnseenMotion)
    require(problem.measurements or not unseen, "the controller is given every state")
    outputs = list(problem.measurements.values()) if unseen else []
    try:
        at = _checked_site(problem, site)
        known = {name: at[name] for name in at if name not in (*problem.states, *problem.inputs)}
        if isinstance(reason, UnseenMotion):
            _check_motion(problem, site, reason, known)
            return
        fixed = {x: at[x] for x in (problem.states if local else problem.fixed)}
        box = _surroundings(problem, site)
        rests = _rests(problem, known | fixed, at, box)
        rows = problem.dynamics.values()
        corners = [switch(node) for node in nodes(*rows, *outputs) if node.op in KINKS]
        corners += [g.argument for g in _guards(problem) if g.condition == "nonnegative"]
        smooth = all(sign_on(corner.substitute(rests), box) for corner in corners)
        require(smooth, "the plant is not smooth wherever it may rest")
        A, B = (
            [[F.derivative(z) for z in zs] for F in rows] for zs in (problem.states, problem.inputs)
        )
        meets = _where_defined(problem, rests, box)
        if isinstance(reason, Driftless):
            _check_driftless(problem, site, reason, known, B)
            _check_rank(_at(B, at), _at(B, rests), site, box, meets)
        elif isinstance(reason, UnseenMode):
            C = [[h.derivative(x) for x in problem.states] for h in outputs]
            dual = UnstableMode(reason.V, reason.M, reason.P, reason.growth)
            _check_mode(site, dual, _transposed(_at(A, rests)), _transposed(_at(C, rests)), meets)
        else:
            _check_mode(site, reason, _at(A, rests), _at(B, rests), meets)
    except Undefined:
        raise Rejected("the witness has an entry with no finite real value") from None


def _guards(problem: Statement) -> list[Guard]:
    rows = (*problem.dynamics.values(), *problem.measurements.values(), *_misses(problem))
    return [*problem.guards, *guards_of(*rows)]


def _misses(problem: Statement) -> list[Expr]:
    """How far each target's definition is from its wanted value."""
    return [value - wanted for value, wanted in problem.targets.values()]


def _where_defined(problem: Statement, values: Values, box: Box) -> Meets:
    """Proves guards at those points of `values` at which the plant is defined, as at any rest."""
    given = (replace(g, argument=g.argument.substitute(values)) for g in _guards(problem))
    known = {(g.argument, g.condition) for g in given}
    known |= {(a, "nonzero") for a, condition in known if condition == "positive"}
    known |= {(a.args[0], "nonzero") for a, kind in known if kind == "nonzero" and a.op == "^"}

    def meets(guard: Guard) -> bool:
        return (guard.argument, guard.condition) in known or is_met(guard, box)

    return meets


def _checked_site(problem: Statement, site: Site) -> dict[str, Expr]:
    """The value of each name, once these are shown to be a rest point of the problem."""
    at: dict[str, Expr] = {}
    for part in ("parameters", "disturbances", "setpoints", "states", "inputs"):
        names, values = getattr(problem, part), getattr(site, part)
        require(len(names) == len(values), "the witness does not fit the plant")
        at |= zip(names, values, strict=True)
    equation = as_polynomial(site.equation, ring_of(["c1"]))
    if equation is None or any(guards_of(site.equation)):
        raise Rejected("the witness's equation is not a rational polynomial")
    low, high = site.bracket
    bracketed = low < high and equation(low) * equation(high) < 0
    require(bracketed, "the witness's equation has no proven root in its bracket")
    _require_numbers(at.values(), site.box)

    slacks = list(problem.cuts)
    for sides in (problem.parameters, problem.disturbances, problem.setpoints, problem.region):
        slacks += [g for z, (a, b) in sides.items() for g in (symbol(z) - a, b - symbol(z))]
    for slack in (g.substitute(at) for g in slacks):
        inside = (enclose(slack, site.box) or (-1,))[0] >= 0 or site.vanishes(slack)
        require(inside, "the witness is outside Θ or outside the region")

    rows = [*problem.dynamics.values(), *(symbol(x) - rest for x, rest in problem.fixed.items())]
    rows += _misses(problem)
    with working_precision(PRECISION):
        point = dict(zip(at, evaluate(list(at.values()), site.box), strict=True))
    defined = not first_unproved([*_guards(problem), *guards_of(*rows)], point)
    require(defined, "the plant is not smooth at the witness")
    resting = all(site.vanishes(F.substitute(at)) for F in rows)
    require(resting, "the witness is not the problem's equilibrium")
    return at


def _surroundings(problem: Statement, site: Site) -> Box:
    """A box that holds the region and the root. It leaves the inputs unbounded."""
    ends = {x: (enclose(low), enclose(high)) for x, (low, high) in problem.region.items()}
    sides = {x: (low[0], high[1]) for x, (low, high) in ends.items() if low and high}
    return {**box_of(sides, sides.values()), **site.box}


def _rests(problem: Statement, known: Values, at: Values, box: Box) -> Values:
    """Formulas that every allowed rest point obeys, in the states and inputs that they leave free.

    An equation whose slope in an unknown is nowhere 0 is solved for it, if it is linear in that
    unknown. If it has no other unknown it is monotone, and its one root is the rest point `at`.
    The other equations are dropped, which can only add points.
    """
    solved, rows = dict(known), [*problem.dynamics.values(), *_misses(problem)]
    while True:
        equations = [F.substitute(solved) for F in rows]
        pivots = (
            (i, z, slope)
            for i, F in enumerate(equations)
            if not F.holds("sign")
            for z in sorted(F.variables - {ROOT})
            if not (slope := F.derivative(z)).has(z) or F.variables <= {z, ROOT}
            if sign_on(slope, box)
        )
        if (pivot := next(pivots, None)) is None:
            return solved
        i, z, slope = pivot
        step = {z: at[z] if slope.has(z) else -equations[i].substitute({z: ZERO}) / slope}
        solved = {name: value.substitute(step) for name, value in solved.items()} | step
        del rows[i]


def _require_numbers(values: Iterable[Expr], box: Box) -> None:
    """Each value is defined at the root, so no denominator vanishes, and is known to all the
    digits that are shown."""
    for value in values:
        bounds = enclose(value, box) if value.variables <= {ROOT} else None
        if bounds is None:
            raise Undefined
        size = max(map(abs, bounds))
        sharp = size < 10**100 and (bounds[1] - bounds[0]) * 10**18 <= max(size, fmpq(1, 10**6))
        require(sharp, "an entry of the witness is too large, or its root's bracket too wide")


def _check_mode(site: Site, mode: UnstableMode, A: Matrix, B: Matrix, meets: Meets) -> None:
    W, M, P, k = mode.W, mode.M, mode.P, len(mode.W)
    _check_directions(site, W, M, len(A))
    symmetric = all(len(part) == k for part in (P, *P)) and _transposed(P) == P
    require(symmetric, "the witness's matrices are ill-formed")
    rational = all(a.op == "number" for row in (*P, [mode.growth]) for a in row)
    require(rational, "P and the growth must be rational")
    pairs = zip(_product(W, A), _product(M, W), strict=True)
    errors = [a - b for left, right in pairs for a, b in zip(left, right, strict=True)]
    unreached = all(site.vanishes(a, meets) for row in (errors, *_product(W, B)) for a in row)
    require(unreached, "the mode can be reached or seen, or differs at another rest point")
    PM, size = _product(P, M), range(k)
    rise = [[PM[i][j] + PM[j][i] - 2 * mode.growth * P[i][j] for j in size] for i in size]
    positive = any(P[i][i].value > 0 for i in size) and mode.growth.value >= 0
    require(positive and _is_definite(rise, site.box), "the mode is not shown to be unstable")


def _check_directions(site: Site, W: Matrix, M: Matrix, states: int) -> None:
    """The rows of W are independent directions, and M is a square matrix on them."""
    square = all(len(part) == len(W) for part in (M, *M))
    fits = len(W) > 0 and square and all(len(row) == states for row in W)
    require(fits, "the witness's matrices are ill-formed")
    _require_numbers((a for row in (*W, *M) for a in row), site.box)
    independent = _is_definite(_product(W, _transposed(W)), site.box)
    require(independent, "the witness's directions are not independent")


def _check_motion(problem: Statement, site: Site, motion: UnseenMotion, known: Values) -> None:
    _check_directions(site, motion.V, motion.M, len(problem.states))
    here, there = (
        _where_defined(problem, {**known, **states}, site.box)
        for states in ({}, displaced(problem, motion))
    )
    gaps = motion_gaps(problem, motion, known, (g.argument for g in _guards(problem)))
    hidden = all(site.vanishes(gap, lambda guard: here(guard) or there(guard)) for gap in gaps)
    require(hidden, "the motion can be seen, or is not shown to last")


def _check_driftless(
    problem: Statement, site: Site, reason: Driftless, known: Values, B: Sequence[Sequence[Expr]]
) -> None:
    inputs, rows = problem.inputs, problem.dynamics.values()
    require(len(reason.holding) == len(inputs), "the witness does not fit the plant")
    bent = [*(a for row in B for a in row), *(node for node in nodes(*rows) if node.op == "sign")]
    require(not any(a.has(*inputs) for a in bent), "the plant is not affine in its inputs")
    states = ring_of(f"x{i}" for i in range(len(problem.states)))
    renamed = {x: symbol(f"@x{i}") for i, x in enumerate(problem.states)}
    polynomial = all(
        as_polynomial(u.substitute(renamed), states) is not None for u in reason.holding
    )
    require(
        polynomial and not any(guards_of(*reason.holding)), "the holding input is not polynomial"
    )
    at = {**known, **dict(zip(inputs, map(expand, reason.holding), strict=True))}
    meets = _where_defined(problem, at, site.box)
    require(all(site.vanishes(F.substitute(at), meets) for F in rows), "the plant has a drift")


def _check_rank(here: Matrix, anywhere: Matrix, site: Site, box: Box, meets: Meets) -> None:
    """B has fewer columns than rows, and full rank at the site and at every other rest point."""
    grams = [_product(_transposed(B), B) for B in (here, anywhere)]
    independent = 0 < len(grams[0]) < len(here) and _is_definite(grams[0], box)
    if independent and any(a.variables - {ROOT} for row in anywhere for a in row):
        known, other = (Arithmetic().solve(matrix(G), matrix(G))[1] for G in grams)
        independent = sign_on(expand(other), box, 200) > 0 or site.vanishes(other - known, meets)
    require(independent, "the inputs are not few and independent")


def _at(rows: Sequence[Sequence[Expr]], values: Values) -> Matrix:
    return tuple(tuple(entry.substitute(values) for entry in row) for row in rows)


def _transposed(rows: Matrix) -> Matrix:
    return tuple(zip(*rows, strict=True))


def _product(left: Matrix, right: Matrix) -> Matrix:
    columns = _transposed(right)
    return tuple(tuple(add(*map(Expr.__mul__, row, c)) for c in columns) for row in left)


def _is_definite(rows: Sequence[Sequence[Expr]], box: Box) -> bool:
    """Sylvester's test of a symmetric matrix, in ball arithmetic."""
    with working_precision(PRECISION):
        balls = [[value.low.union(value.high) for value in evaluate(row, box)] for row in rows]
        minors = (arb_mat([row[:k] for row in balls[:k]]) for k in range(1, len(balls) + 1))
        return all(minor.det() > 0 for minor in minors)
