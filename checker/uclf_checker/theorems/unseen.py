"""The reasons for which no controller that is given only the measurements y = h(x) can work.

Each names directions in the state, the rows of V, along which the sensors are blind.
`theorems.obstruction` checks them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from uclf_checker.algebra.arithmetic import Matrix
from uclf_checker.algebra.expression import Expr, add, symbol
from uclf_checker.statement import Statement


@dataclass(frozen=True)
class UnseenMode:
    """The dual of an `UnstableMode`: with C = ∂h/∂x, AVᵀ = VᵀMᵀ and CVᵀ = 0.

    P and the growth show, as there, that M has an unstable eigenvalue. Join the plant to a
    continuously differentiable, time-invariant controller with any states of its own. The
    directions (Vᵀ, 0) are then invariant under the loop's linearisation, which so keeps that
    eigenvalue, and by Lyapunov's first method the loop's rest point is unstable.
    """

    V: Matrix
    M: Matrix
    P: Matrix
    growth: Expr


@dataclass(frozen=True)
class UnseenMotion:
    """For all x, u and z, F(x + Vᵀz, u) = F(x, u) + VᵀMᵀz and h(x + Vᵀz) = h(x), with M + Mᵀ = 0.

    So if x(t) is a solution, then x(t) + Vᵀz(t) is one with the same inputs and measurements,
    where dz/dt = Mᵀz keeps |z| constant. No controller can tell the two apart, and they never
    approach each other, so no point attracts all the starts near it. Nothing need be smooth.
    """

    V: Matrix
    M: Matrix


def displaced(problem: Statement, motion: UnseenMotion) -> dict[str, Expr]:
    """Each state's value in x + Vᵀz."""
    shifts = _combined(motion.V, _amounts(motion))
    return {x: symbol(x) + shift for x, shift in zip(problem.states, shifts, strict=True)}


def motion_gaps(
    problem: Statement, motion: UnseenMotion, known: Mapping[str, Expr], domain: Iterable[Expr]
) -> list[Expr]:
    """What must be identically 0, with the parameters at their `known` values.

    `domain` has the argument of every guard. None may change, so by induction from the innermost
    term the equations are defined at x + Vᵀz wherever they are at x.
    """
    moved, M = {**known, **displaced(problem, motion)}, motion.M
    drifts = _combined(motion.V, _combined(M, _amounts(motion)))
    rates = zip(problem.dynamics.values(), drifts, strict=True)
    steady = (*problem.measurements.values(), *domain)
    return [
        *(M[i][j] + M[j][i] for i in range(len(M)) for j in range(i + 1)),
        *(F.substitute(moved) - F.substitute(known) - drift for F, drift in rates),
        *(part.substitute(moved) - part.substitute(known) for part in steady),
    ]


def _amounts(motion: UnseenMotion) -> list[Expr]:
    return [symbol(f"@z{i}") for i in range(len(motion.V))]


def _combined(rows: Matrix, weights: list[Expr]) -> list[Expr]:
    """The sum of the rows with these weights."""
    return [add(*map(Expr.__mul__, column, weights)) for column in zip(*rows, strict=True)]
