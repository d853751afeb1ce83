"""A cone program's dual as an ordinary cvxpy problem, for any solver that cvxpy can find.

Maximise bᵀy with c − Aᵀy in the dual cones. Its multipliers are the program's variables.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from uclf_synth.sos.cones import ConeProgram, Cones, Limits, Outcome, Status, unfolding

# What cvxpy takes to compile a block, in nominal seconds.
PER_CONSTRAINT = 4e-3


def installed() -> list[str]:
    """The solvers that cvxpy finds, and lets take a semidefinite program."""

    def semidefinite(name: str) -> bool:
        try:
            cp.Problem(cp.Minimize(0), [cp.Variable((2, 2)) >> 0]).get_problem_data(name)
        except cp.SolverError:
            return False
        return True

    return [name for name in cp.installed_solvers() if semidefinite(name)]


def by_cvxpy(name: str, program: ConeProgram, limits: Limits) -> Outcome:
    y = cp.Variable(len(program.b))
    parts = _memberships(program.c - program.A.T @ y, program.cones)
    problem = cp.Problem(cp.Maximize(program.b @ y), [constraint for constraint, _ in parts])
    problem.solve(solver=name, **_options(name, limits.seconds))
    work = PER_CONSTRAINT * len(parts) + min(program.cones.costs(len(program.b)).values())[0]
    if problem.status in cp.settings.INF_OR_UNB:
        return Outcome(Status.INFEASIBLE, None, work)
    if y.value is None:
        return Outcome(Status.GAVE_UP, None, work)
    duals = (
        np.concatenate([np.ravel(v.value) for v in constraint.dual_variables])
        for constraint, _ in parts
    )
    x = np.concatenate([back @ dual for (_, back), dual in zip(parts, duals, strict=True)])
    return Outcome(Status.SOLVED if problem.status == cp.OPTIMAL else Status.GAVE_UP, x, work)


def _options(name: str, seconds: float) -> dict[str, Any]:
    """Time limits for the compiled solvers, which the safety stop cannot interrupt."""
    options: dict[str, dict[str, Any]] = {
        "CLARABEL": {"time_limit": seconds},
        "SCS": {"time_limit_secs": seconds},
        # Its usual factorisation fails on equations that depend on each other.
        "CVXOPT": {"kktsolver": "robust"},
        "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
    }
    return options.get(name, {})


def _memberships(slack: Any, cones: Cones) -> list[tuple[Any, Any]]:
    """Constraints that put `slack` in the dual cones, each with the map from its dual to x."""
    start = 0
    parts: list[tuple[Any, Any]] = []

    def take(count: int) -> Any:
        nonlocal start
        start += count
        return slack[start - count : start]

    if cones.free:
        parts.append((take(cones.free) == 0, -sparse.eye_array(cones.free)))
    if cones.nonnegative:
        parts.append((take(cones.nonnegative) >= 0, sparse.eye_array(cones.nonnegative)))
    for size in cones.second_order:
        parts.append((cp.SOC(take(1), take(size - 1)), sparse.eye_array(size)))
    # One constraint for each block: some solvers misread a batch of equal ones.
    for n in cones.semidefinite:
        unfold = unfolding(n)
        matrix = cp.reshape(unfold @ take(unfold.shape[1]), (n, n), order="C")
        parts.append((cp.PSD(matrix), unfold.T))
    return parts
