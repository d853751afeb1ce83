"""The search for a θ at which the plant cannot be stabilised, and for an exact witness of it."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp
from flint import fmpq
from scipy import linalg

from uclf_checker.algebra.expression import TIME, ZERO, Expr
from uclf_checker.algebra.interval import Bounds, Undefined
from uclf_checker.errors import InputError, Rejected
from uclf_checker.theorems import obstruction as theorem
from uclf_checker.theorems.obstruction import Driftless, Reason, UnstableMode
from uclf_checker.theorems.site import Site
from uclf_checker.theorems.unseen import UnseenMode
from uclf_model.conversion import as_sympy, exact, rational, to_expr
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_model.symbols import internal
from uclf_synth.prepare.equilibrium import Rest
from uclf_synth.refute.sensors import undamped_motions
from uclf_synth.refute.stabilisability import Reachability

ROOT = internal("c1")
Root = tuple[Expr, Bounds]
NO_ROOT: Root = (to_expr(ROOT), (fmpq(-1), fmpq(1)))
# Past these sizes, solving exactly for where controllability is lost takes too long.
MAX_STATES, MAX_OPERATIONS = 8, 2000

Evidence = tuple[Site, Reason]


def obstruction(problem: Problem, rest: Rest) -> Evidence | None:
    """A witness that the checker accepts, if one is found."""
    statement = problem.statement
    if rest.roots or statement.reference or any(F.has(TIME) for F in statement.dynamics.values()):
        return None
    # A rest point with no formula is not an expression, and so has no exact witness.
    with suppress(InputError, Undefined):
        for evidence in _candidates(problem, rest):
            with suppress(Rejected):
                theorem.check_obstruction(statement, *evidence)
                return evidence
    return None


def _candidates(problem: Problem, rest: Rest) -> Iterator[Evidence]:
    linear = Reachability(problem, rest)
    plant, centre = problem.plant, linear.uncertain.centre
    for guess in (centre, 0 * centre) if 0 < len(plant.inputs) < len(plant.states) else ():
        with suppress(InputError, Undefined):
            yield from _driftless(linear, _simple(guess, 1000))
    yield from _hidden_modes(linear)
    if problem.statement.measurements:
        yield from _hidden_modes(Reachability(problem, rest, dual=True))


def _hidden_modes(linear: Reachability) -> Iterator[Evidence]:
    """Exact points near where the numerical screen fails, and the modes that are missed there."""
    if (worst := linear.unstabilisable(linear.uncertain.box)) is None:
        return
    points = [tuple(_simple(worst, largest)) for largest in (1, 10, 100, 10**4, 10**6)]
    for point in dict.fromkeys([*points, tuple(_with_angles(worst))]):
        yield from _modes(linear, list(point), NO_ROOT)
    for theta, root in _exact_gaps(linear, worst):
        yield from _modes(linear, theta, root)


def _site(linear: Reachability, at: dict[str, Expr], root: Root) -> Site:
    statement = linear.problem.statement
    values = {name: value.substitute(at) for name, value in linear.rest.items()} | at
    parts = ("parameters", "states", "inputs", "disturbances", "setpoints")
    named = {part: tuple(values[name] for name in getattr(statement, part)) for part in parts}
    return Site(**named, equation=root[0], bracket=root[1])


def _named(linear: Reachability, theta: list[sp.Expr]) -> dict[str, Expr]:
    return {s.name: to_expr(x) for s, x in zip(linear.uncertain.symbols, theta, strict=True)}


def _driftless(linear: Reachability, theta: list[sp.Expr]) -> Iterator[Evidence]:
    statement, at = linear.problem.statement, _named(linear, theta)
    held = {d: linear.rest[d] for d in statement.disturbances if d in linear.rest}
    idle = held | at | dict.fromkeys(statement.inputs, ZERO)
    drift = [-F.substitute(idle) for F in statement.dynamics.values()]
    if (holding := linear.problem.plant.matching.inputs_for(drift)) is not None:
        yield _site(linear, at, NO_ROOT), Driftless(tuple(u.substitute(held | at) for u in holding))


def _simple(theta: Array, largest: int) -> list[sp.Expr]:
    """Fractions near θ, whose denominators may grow as the values shrink."""
    units = [
        10 ** max(0, -int(np.log10(abs(x))) if abs(x) > 1e-7 and largest > 10 else 0) for x in theta
    ]
    return [
        sp.Rational(x).limit_denominator(largest * u) for x, u in zip(theta, units, strict=True)
    ]


def _with_angles(theta: Array) -> list[sp.Expr]:
    """Fractions near θ, but a multiple of π/2 for an entry that is close to one."""
    quarters = np.round(2 * theta / np.pi)
    close = np.abs(theta - quarters * np.pi / 2) < 1e-4
    triples = zip(_simple(theta, 100), quarters, close, strict=True)
    return [int(k) * sp.pi / 2 if is_angle else x for x, k, is_angle in triples]


def _linearised(linear: Reachability, theta: list[sp.Expr]) -> tuple[sp.Matrix, sp.Matrix]:
    at = _named(linear, theta)
    both = sp.Matrix([[as_sympy(a.substitute(at)) for a in row] for row in linear.jacobian])
    return both[:, : both.rows], both[:, both.rows :]


def _exact_gaps(linear: Reachability, worst: Array) -> Iterator[tuple[list[sp.Expr], Root]]:
    """On lines along the axes near `worst`, where the controllability matrix loses rank."""
    size = sum(entry.size for row in linear.jacobian for entry in row)
    if len(linear.jacobian) > MAX_STATES or size > MAX_OPERATIONS:
        return
    for largest in (10, 10**4):
        for i in range(len(worst)):
            theta = _simple(worst, largest)
            theta[i] = ROOT
            A, B = _linearised(linear, theta)
            if _is_singular(A, B) or not all(a.is_rational_function(ROOT) for a in (*A, *B)):
                continue
            C = _controllability(A, B)
            # The last coefficient that is not identically zero vanishes just where the rank drops.
            coefficients = reversed((C * C.T).applyfunc(sp.cancel).charpoly().all_coeffs())
            numerator = sp.fraction(next(c for c in map(sp.cancel, coefficients) if c != 0))[0]
            for factor, _ in sp.factor_list(numerator, ROOT, extension=True)[1]:
                poly = sp.Poly(factor, ROOT)
                if poly.degree() == 1:
                    yield [x.xreplace({ROOT: -poly.nth(0) / poly.nth(1)}) for x in theta], NO_ROOT
                elif all(c.is_Rational for c in poly.coeffs()):
                    for (low, high), _ in poly.intervals(eps=sp.Rational(1, 2**110)):
                        yield theta, (to_expr(poly.as_expr()), (exact(low), exact(high)))


def _is_singular(A: sp.Matrix, B: sp.Matrix) -> bool:
    return bool(sp.Tuple(A, B).has(sp.zoo, sp.nan, sp.I))


def _controllability(A: sp.Matrix, B: sp.Matrix) -> sp.Matrix:
    blocks = [B if B.cols else sp.zeros(A.rows, 1)]
    for _ in range(A.rows - 1):
        blocks.append((A * blocks[-1]).expand())
    return sp.Matrix.hstack(*blocks)


def _modes(linear: Reachability, theta: list[sp.Expr], root: Root) -> Iterator[Evidence]:
    """The part of the linearisation that no input reaches, if it is unstable. For the dual, the
    part that no measurement sees, if it does not decay."""
    site, (A, B) = _site(linear, _named(linear, theta), root), _linearised(linear, theta)
    if _is_singular(A, B):
        return
    reduced, pivots = _controllability(A, B).T.rref(
        iszerofunc=lambda entry: site.vanishes(to_expr(entry)), simplify=sp.cancel
    )
    free = [k for k in range(A.rows) if k not in pivots]
    W = sp.eye(A.rows)[free, :]
    for row, pivot in enumerate(pivots if free else ()):
        W[:, pivot] = -reduced[row, free].T.applyfunc(sp.cancel)
    M = (W * A)[:, free].applyfunc(sp.cancel)
    # A part that evolves on its own may be the same at every rest point where the whole is not.
    links = np.array([a != 0 for a in M], dtype=float).reshape(M.shape) + np.eye(M.rows)
    parts = [tuple(np.flatnonzero(row).tolist()) for row in np.linalg.matrix_power(links, M.rows)]
    for part in dict.fromkeys([tuple(range(M.rows)), *parts]) if free else ():
        if mode := _if_unstable(W[list(part), :], M[list(part), list(part)], site):
            yield site, UnseenMode(mode.W, mode.M, mode.P, mode.growth) if linear.dual else mode
    for motion in undamped_motions(W, M) if free and linear.dual and not M.has(ROOT) else ():
        yield site, motion


def _if_unstable(W: sp.Matrix, M: sp.Matrix, site: Site) -> UnstableMode | None:
    numeric = np.array(M.xreplace({ROOT: rational(sum(site.bracket) / 2)}), dtype=float)
    if not np.all(np.isfinite(numeric)):
        return None
    if (fastest := np.linalg.eigvals(numeric).real.max()) <= 1e-12 * np.abs(numeric).max():
        return None
    growth, eye = 0.6180 * fastest, np.eye(M.rows)
    P = linalg.solve_continuous_lyapunov((numeric - growth * eye).T, eye)
    # In a basis whose first vector has P > 0, the checker can read that off the diagonal.
    z, T = np.linalg.eigh(P)[1][:, -1], sp.eye(M.rows)
    if np.diag(P).max() <= 0:
        k = int(np.abs(z).argmax())
        T[:, k] = sp.Matrix([sp.Rational(x / z[k]) for x in z])
    stated = T.T * sp.Matrix((P + P.T) / 2).applyfunc(sp.Rational) * T
    parts = (T.inv() * W, T.inv() * M * T, stated)
    rows = [tuple(tuple(map(to_expr, row)) for row in part.tolist()) for part in parts]
    return UnstableMode(rows[0], rows[1], rows[2], to_expr(sp.Rational(growth)))
