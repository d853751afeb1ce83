"""The search for a θ at which the plant cannot be stabilised, and for an exact witness of it."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp
from flint import fmpq
from scipy import linalg

from uclf_checker.errors import Rejected
from uclf_checker.theorems.obstruction import ROOT, Driftless, Site, UnstableMode
from uclf_model.conversion import exact, rational
from uclf_model.problem import Problem
from uclf_model.refutation import Refutation
from uclf_model.sampling import Array
from uclf_model.symbols import TIME
from uclf_synth.prepare.equilibrium import Rest
from uclf_synth.refute.stabilisability import Reachability

NO_ROOT = (ROOT, (fmpq(-1), fmpq(1)))
Evidence = tuple[Site, UnstableMode | Driftless]


def obstruction(problem: Problem, rest: Rest) -> Evidence | None:
    """A witness that the checker accepts, if one is found."""
    plant = problem.plant
    if rest.roots or any(F.has(TIME) for F in plant.dynamics):
        return None
    for evidence in _candidates(problem, rest):
        with suppress(Rejected):
            Refutation(problem, *evidence)
            return evidence
    return None


def _candidates(problem: Problem, rest: Rest) -> Iterator[Evidence]:
    plant = problem.plant

    def site(theta: list[sp.Expr], root: tuple[sp.Expr, tuple[fmpq, fmpq]] = NO_ROOT) -> Site:
        at = dict(zip(plant.parameters, theta, strict=True))
        states, inputs = (
            tuple(sp.sympify(v.xreplace(at)) for v in part) for part in (rest.states, rest.inputs)
        )
        return Site(tuple(theta), states, inputs, *root)

    if 0 < len(plant.inputs) < len(plant.states):
        for point in (
            _simple(theta, 1000) for theta in (plant.Theta.centre, 0 * plant.Theta.centre)
        ):
            at = dict(zip(plant.parameters, point, strict=True))
            drift = sp.Matrix(plant.dynamics).xreplace(at | dict.fromkeys(plant.inputs, sp.S.Zero))
            if (holding := plant.through_input(-drift)) is not None:
                yield site(point), Driftless(tuple(holding.xreplace(at)))
    linear = Reachability(problem, rest)
    if (worst := linear.unstabilisable(plant.Theta.box)) is None:
        return
    sites = [site(_simple(worst, largest)) for largest in (1, 10, 100, 10**4, 10**6)]
    for place in dict.fromkeys(sites):
        yield from _modes(linear, place)
    for theta, root in _exact_gaps(linear, worst):
        yield from _modes(linear, site(theta, root))


def _simple(theta: Array, largest: int) -> list[sp.Expr]:
    """Fractions near θ, whose denominators may grow as the values shrink."""
    units = [
        10 ** max(0, -int(np.log10(abs(x))) if abs(x) > 1e-7 and largest > 10 else 0) for x in theta
    ]
    return [
        sp.Rational(x).limit_denominator(largest * u) for x, u in zip(theta, units, strict=True)
    ]


def _exact_gaps(
    linear: Reachability, worst: Array
) -> Iterator[tuple[list[sp.Expr], tuple[sp.Expr, tuple[fmpq, fmpq]]]]:
    """On lines along the axes near `worst`, where the controllability matrix loses rank."""
    parameters = linear.problem.plant.parameters
    if linear.A.rows > 8:
        return
    for largest in (10, 10**4):
        for i in range(len(parameters)):
            theta = _simple(worst, largest)
            theta[i] = ROOT
            C = _controllability(
                *(
                    M.xreplace(dict(zip(parameters, theta, strict=True)))
                    for M in (linear.A, linear.B)
                )
            )
            # The last coefficient that is not identically zero vanishes just where the rank drops.
            coefficients = map(
                sp.cancel, reversed((C * C.T).applyfunc(sp.cancel).charpoly().all_coeffs())
            )
            numerator = sp.fraction(next(c for c in coefficients if c != 0))[0]
            if not numerator.is_polynomial(ROOT):
                continue
            for factor, _ in sp.factor_list(numerator, ROOT, extension=True)[1]:
                poly = sp.Poly(factor, ROOT)
                if poly.degree() == 1:
                    yield [x.xreplace({ROOT: -poly.nth(0) / poly.nth(1)}) for x in theta], NO_ROOT
                elif all(c.is_Rational for c in poly.coeffs()):
                    for (low, high), _ in poly.intervals(eps=sp.Rational(1, 2**110)):
                        yield theta, (poly.as_expr(), (exact(low), exact(high)))


def _controllability(A: sp.Matrix, B: sp.Matrix) -> sp.Matrix:
    blocks = [B if B.cols else sp.zeros(A.rows, 1)]
    for _ in range(A.rows - 1):
        blocks.append((A * blocks[-1]).expand())
    return sp.Matrix.hstack(*blocks)


def _modes(linear: Reachability, site: Site) -> Iterator[Evidence]:
    """The part of the linearisation that no input reaches, if it is unstable."""
    at = dict(zip(linear.problem.plant.parameters, site.parameters, strict=True))
    A, B = linear.A.xreplace(at), linear.B.xreplace(at)
    if sp.Tuple(A, B).has(sp.zoo, sp.nan):
        return
    reduced, pivots = _controllability(A, B).T.rref(iszerofunc=site.vanishes, simplify=sp.cancel)
    free = [k for k in range(A.rows) if k not in pivots]
    W = sp.eye(A.rows)[free, :]
    for row, pivot in enumerate(pivots if free else ()):
        W[:, pivot] = -reduced[row, free].T.applyfunc(sp.cancel)
    M = (W * A)[:, free].applyfunc(sp.cancel)
    numeric = np.array(M.xreplace({ROOT: rational(sum(site.bracket) / 2)}), dtype=float)
    if not free or not np.all(np.isfinite(numeric)):
        return
    eigenvalues = np.linalg.eigvals(numeric)
    if (fastest := eigenvalues.real.max()) > 1e-12 * np.abs(numeric).max():
        growth = 0.6180 * fastest
        P = linalg.solve_continuous_lyapunov(
            (numeric - growth * np.eye(len(free))).T, np.eye(len(free))
        )
        # In a basis whose first vector has P > 0, the checker can read that off the diagonal.
        z = np.linalg.eigh(P)[1][:, -1]
        T = sp.eye(len(free))
        if np.diag(P).max() <= 0:
            k = int(np.abs(z).argmax())
            T[:, k] = sp.Matrix([sp.Rational(x / z[k]) for x in z])
        stated = T.T * sp.Matrix((P + P.T) / 2).applyfunc(sp.Rational) * T
        yield site, UnstableMode(T.inv() * W, T.inv() * M * T, stated, sp.Rational(growth))
