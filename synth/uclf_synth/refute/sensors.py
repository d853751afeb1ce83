"""Modes that neither grow nor decay and that no sensor sees, such as a position whose speed alone
is measured.

The linearisation proves nothing about such a mode, since terms of higher order may damp it or show
it. It is refuted only if the nonlinear equations hide it too, which the checker decides.
"""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from uclf_checker.algebra.expression import TIME
from uclf_checker.theorems.unseen import UnseenMotion
from uclf_model.conversion import to_expr
from uclf_model.problem import Problem
from uclf_synth.prepare.equilibrium import Rest
from uclf_synth.refute.stabilisability import Reachability


def undamped_motions(V: sp.Matrix, M: sp.Matrix) -> Iterator[UnseenMotion]:
    """Of the unseen directions V, with VAᵀ = MV, those that stand still and those that rotate."""
    for w in M.T.nullspace():
        yield _motion(w.T * V, sp.zeros(1))
    polynomial = M.charpoly()
    for factor, _ in sp.factor_list(polynomial.as_expr(), polynomial.gen)[1]:
        coefficients = sp.Poly(factor, polynomial.gen).monic().all_coeffs()
        if len(coefficients) == 3 and coefficients[1] == 0 and coefficients[2].is_positive:
            frequency = sp.sqrt(coefficients[2])
            turn = sp.Matrix([[0, frequency], [-frequency, 0]])
            for w in (M * M + coefficients[2] * sp.eye(M.rows)).T.nullspace():
                yield _motion(sp.Matrix.vstack(w.T, w.T * M / frequency) * V, turn)


def blind_spot(problem: Problem, rest: Rest) -> str | None:
    """Advice for a plant that was not refuted, if its sensors seem to miss a mode that does not
    decay. It rests on a floating-point linearisation, and says so."""
    statement = problem.statement
    if not statement.measurements or any(F.has(TIME) for F in statement.dynamics.values()):
        return None
    linear = Reachability(problem, rest, dual=True)
    if (theta := linear.unstabilisable(linear.uncertain.box)) is None:
        return None
    eigenvalue, direction = linear.nearest_mode(theta)
    moved = (x for x, size in zip(statement.states, direction, strict=True) if size > 1e-3)
    values = ", ".join(
        f"{s} = {x:.4g}" for s, x in zip(linear.uncertain.symbols, theta, strict=True)
    )
    pole = f"{eigenvalue.real:.3g}" + f" ± {abs(eigenvalue.imag):.3g}i" * bool(np.imag(eigenvalue))
    return (
        f"{f'With {values}, the' if values else 'The'} linearisation has a mode at {pole} that no "
        f"measurement sees, in {', '.join(f'`{x}`' for x in moved)}. This was computed, not "
        "proved. No smooth controller can make such a mode decay exponentially, so add a "
        "measurement that depends on it."
    )


def _motion(V: sp.Matrix, M: sp.Matrix) -> UnseenMotion:
    rows = [tuple(tuple(map(to_expr, row)) for row in part.tolist()) for part in (V, M)]
    return UnseenMotion(rows[0], rows[1])
