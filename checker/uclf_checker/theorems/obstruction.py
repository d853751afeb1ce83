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

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb_mat

from uclf_checker.algebra.arithmetic import Arithmetic, Matrix, matrix
from uclf_checker.algebra.bounds import PRECISION, sign_on
from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expansion import (
    as_polynomial,
    expand,
)
from uclf_checker.algebra.expression import KINKS, TIME, Expr, add, nodes, switch, symbol
from uclf_checker.algebra.guards import Meets, guards_of
from uclf_checker.algebra.interval import Box, Undefined, working_precision
from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.errors import Rejected, require
from uclf_checker.statement import Statement
from uclf_checker.theorems.site import (
    ROOT,
    Site,
    Values,
    checked_site,
    plant_guards,
    require_numbers,
    rest_formulas,
    surroundings,
    where_defined,
)
from uclf_checker.theorems.unseen import UnseenMode, UnseenMotion, displaced, motion_gaps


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
        at = checked_site(problem, site)
        known = {name: at[name] for name in at if name not in (*problem.states, *problem.inputs)}
        if isinstance(reason, UnseenMotion):
            _check_motion(problem, site, reason, known)
            return
        fixed = {x: at[x] for x in (problem.states if local else problem.fixed)}
        box = surroundings(problem, site)
        rests = rest_formulas(problem, known | fixed, at, box)
        rows = problem.dynamics.values()
        corners = [switch(node) for node in nodes(*rows, *outputs) if node.op in KINKS]
        corners += [g.argument for g in plant_guards(problem) if g.condition == "nonnegative"]
        smooth = all(sign_on(corner.substitute(rests), box) for corner in corners)
        require(smooth, "the plant is not smooth wherever it may rest")
        A, B = (
            [[F.derivative(z) for z in zs] for F in rows] for zs in (problem.states, problem.inputs)
        )
        meets = where_defined(problem, rests, box)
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
    require_numbers((a for row in (*W, *M) for a in row), site.box)
    independent = _is_definite(_product(W, _transposed(W)), site.box)
    require(independent, "the witness's directions are not independent")


def _check_motion(problem: Statement, site: Site, motion: UnseenMotion, known: Values) -> None:
    _check_directions(site, motion.V, motion.M, len(problem.states))
    here, there = (
        where_defined(problem, {**known, **states}, site.box)
        for states in ({}, displaced(problem, motion))
    )
    gaps = motion_gaps(problem, motion, known, (g.argument for g in plant_guards(problem)))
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
    meets = where_defined(problem, at, site.box)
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
