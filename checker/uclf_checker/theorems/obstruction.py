"""The two reasons for which a plant can be refuted, and their exact checks."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp
from flint import arb_mat, ctx, fmpq

from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.errors import Rejected, require
from uclf_model.checker.bounds import PRECISION, box_of, enclose, holds
from uclf_model.checker.guards import first_unproved, guards_of
from uclf_model.checker.interval import Box, Undefined, evaluate
from uclf_model.conversion import from_sympy, rational
from uclf_model.problem import Problem
from uclf_model.symbols import TIME, internal, is_zero

ROOT = internal("c1")


@dataclass(frozen=True)
class Site:
    """A θ in Θ, and a state and input at which that plant rests.

    Any entry may contain ROOT: a zero of the polynomial `equation` within `bracket`.
    """

    parameters: tuple[sp.Expr, ...]
    states: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...]
    equation: sp.Expr
    bracket: tuple[fmpq, fmpq]

    def vanishes(self, expression: sp.Expr) -> bool:
        numerator = sp.expand(sp.together(expression).as_numer_denom()[0])
        if numerator.has(ROOT) and numerator.is_polynomial(ROOT):
            numerator = sp.rem(numerator, self.equation, ROOT)
        return is_zero(numerator)


@dataclass(frozen=True)
class UnstableMode:
    """ξ = Wx obeys dξ/dt = Mξ to first order, whatever the input: WA = MW and WB = 0.

    P has a positive diagonal entry and MᵀP + PM − 2·growth·P ≻ 0, so by the inertia theorem M
    has an eigenvalue whose real part is above growth ≥ 0.
    """

    W: sp.Matrix
    M: sp.Matrix
    P: sp.Matrix
    growth: sp.Rational


@dataclass(frozen=True)
class Driftless:
    """The inputs `holding`(x) stop the plant at every state, and there are too few to steer it."""

    holding: tuple[sp.Expr, ...]


def check_obstruction(problem: Problem, site: Site, reason: UnstableMode | Driftless) -> None:
    plant = problem.plant
    require(not any(F.has(TIME) for F in plant.dynamics), "the plant varies with time")
    try:
        box = _check_site(problem, site)
        theta = dict(zip(plant.parameters, site.parameters, strict=True))
        at = theta | dict(zip(plant.states + plant.inputs, site.states + site.inputs, strict=True))
        B = plant.B.xreplace(at)
        full_rank = _is_definite(B.T * B, box)
        if isinstance(reason, Driftless):
            require(full_rank and B.cols < B.rows, "the inputs are not few and independent")
            _check_driftless(problem, site, reason)
        else:
            A = sp.Matrix(plant.dynamics).jacobian(plant.states)
            # Where B loses rank, other inputs hold the same state and may give another A.
            others = [] if full_rank else [A.diff(u).xreplace(at) for u in plant.inputs]
            _check_mode(site, reason, A.xreplace(at), [B, *others], box)
    except Undefined:
        raise Rejected("the witness has an entry with no finite real value") from None


def _check_site(problem: Problem, site: Site) -> Box:
    plant = problem.plant
    symbols = plant.parameters + plant.states + plant.inputs
    values = site.parameters + site.states + site.inputs
    sizes = tuple(map(len, (site.parameters, site.states, site.inputs)))
    fits = sizes == tuple(map(len, (plant.parameters, plant.states, plant.inputs)))
    require(fits, "the witness does not fit the plant")
    polynomial = from_sympy(site.equation, ring_of(["c1"]))
    require(polynomial is not None, "the witness's equation is not a rational polynomial")
    low, high = (site.equation.subs(ROOT, rational(c)) for c in site.bracket)
    bracketed = site.bracket[0] < site.bracket[1] and low * high < 0
    require(bracketed, "the witness's equation has no proven root in its bracket")
    box = dict(box_of([ROOT], [site.bracket]))
    _require_numbers(values, box)
    with ctx.workprec(PRECISION):
        box |= {symbol: evaluate(v, box) for symbol, v in zip(symbols, values, strict=True)}
    at = dict(zip(symbols, values, strict=True))

    slacks = list(plant.Theta.inequalities)
    for theta, (low, high) in zip(plant.parameters, plant.Theta.bounds, strict=True):
        slacks += [theta - low, high - theta]
    for x, (low, high) in problem.region.items():
        slacks += [slack for slack in (x - low, high - x) if slack != sp.oo]
    for slack in (g.xreplace(at) for g in slacks):
        inside = (enclose(slack, box) or (-1,))[0] >= 0 or site.vanishes(slack)
        require(inside, "the witness is outside Θ or outside the region")

    guards = [*plant.guards, *(guard for F in plant.dynamics for guard in guards_of(F))]
    corners = [node.args[0] for F in plant.dynamics for node in F.atoms(sp.Abs)]
    corners += [guard.argument for guard in guards]
    smooth = all(holds(c, box, lambda value: value.distance > 0, budget=1) for c in corners)
    require(smooth and not first_unproved(guards, box), "the plant is not smooth at the witness")
    offsets = [x - rest for x, rest in problem.fixed.items()]
    resting = all(site.vanishes(F.xreplace(at)) for F in (*plant.dynamics, *offsets))
    require(resting, "the witness is not the problem's equilibrium")
    return box


def _require_numbers(values: Iterable[sp.Expr], box: Box) -> None:
    """Each value is defined at the root, so no denominator vanishes, and is known to all the
    digits that are shown."""
    for value in values:
        bounds = enclose(value, box) if value.free_symbols <= {ROOT} else None
        if bounds is None:
            raise Undefined
        size = max(map(abs, bounds))
        sharp = size < 10**100 and (bounds[1] - bounds[0]) * 10**18 <= max(size, fmpq(1, 10**6))
        require(sharp, "an entry of the witness is too large, or its root's bracket too wide")


def _check_mode(
    site: Site, mode: UnstableMode, A: sp.Matrix, inputs: list[sp.Matrix], box: Box
) -> None:
    W, M, P, k = mode.W, mode.M, mode.P, mode.W.rows
    fits = k > 0 and W.cols == A.rows and M.shape == P.shape == (k, k) and P == P.T
    require(fits, "the witness's matrices are ill-formed")
    _require_numbers((*W, *M), box)
    require(all(a.is_Rational for a in (*P, mode.growth)), "P and the growth must be rational")
    require(_is_definite(W * W.T, box), "the witness's directions are not independent")
    untouched = all(site.vanishes(a) for B in inputs for a in W * B)
    require(untouched and all(map(site.vanishes, W * A - M * W)), "the mode can be reached")
    positive = any(P[i, i] > 0 for i in range(k)) and mode.growth >= 0
    unstable = positive and _is_definite(M.T * P + P * M - 2 * mode.growth * P, box)
    require(unstable, "the mode is not shown to be unstable")


def _check_driftless(problem: Problem, site: Site, reason: Driftless) -> None:
    plant = problem.plant
    require(len(reason.holding) == len(plant.inputs), "the witness does not fit the plant")
    require(all(u.is_polynomial(*plant.states) for u in reason.holding), "it is not polynomial")
    constants = (c for u in reason.holding for c in sp.Poly(u, *plant.states).coeffs())
    require(all(c.is_Rational for c in constants), "the holding input must be rational")
    at = dict(zip(plant.parameters + plant.inputs, site.parameters + reason.holding, strict=True))
    require(all(site.vanishes(F.xreplace(at)) for F in plant.dynamics), "the plant has a drift")


def _is_definite(matrix: sp.Matrix, box: Box) -> bool:
    """Sylvester's test of a symmetric matrix, in ball arithmetic."""
    with ctx.workprec(PRECISION):
        values = [[evaluate(entry, box) for entry in row] for row in matrix.tolist()]
        balls = [[value.low.union(value.high) for value in row] for row in values]
        minors = (arb_mat([row[:k] for row in balls[:k]]) for k in range(1, len(balls) + 1))
        return all(minor.det() > 0 for minor in minors)
