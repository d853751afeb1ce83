"""A cone program's dual as a cvxpy model. Its dual variables are the program's own."""

import itertools
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from uclf_model.sampling import Array
from uclf_synth.sos.cones import Cones, unfolding
from uclf_synth.sos.qics_interface import QICS


@lru_cache(maxsize=32)
def compiled(cones: Cones, name: str) -> tuple[sparse.csr_array, dict[str, Any], Any]:
    """cvxpy's translation of the cones for a solver. Iterations share it, and change only data."""
    length = sum((cones.free, cones.nonnegative, *cones.second_order))
    length += sum(n * (n + 1) // 2 for n in cones.semidefinite)
    problem = cp.Problem(cp.Minimize(0), [c for c, _ in _memberships(cp.Variable(length), cones)])
    data, chain, _ = problem.get_problem_data(
        QICS() if name == "QICS" else name,
        canon_backend=cp.SCIPY_CANON_BACKEND,
        solver_opts={"use_quad_obj": False},
    )
    return sparse.csr_array(-data["A"]), data, chain


def modelled(name: str, c: Array, A: sparse.csr_array, b: Array, cones: Cones) -> Array | None:
    """Any other solver gets the same dual program, as an ordinary cvxpy model."""
    y = cp.Variable(len(b))
    parts = _memberships(c - A.T @ y, cones)
    problem = cp.Problem(cp.Maximize(b @ y), [constraint for constraint, _ in parts])
    try:
        problem.solve(solver=name, canon_backend=cp.SCIPY_CANON_BACKEND)
    except cp.SolverError:
        return None
    if y.value is None:
        return None
    duals = (
        np.concatenate([np.ravel(v.value) for v in constraint.dual_variables])
        for constraint, _ in parts
    )
    return np.concatenate([back @ dual for (_, back), dual in zip(parts, duals, strict=True)])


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
    for n, equal in itertools.groupby(cones.semidefinite):
        count = len(list(equal))
        unfold = sparse.kron(sparse.eye_array(count), unfolding(n), format="csr")
        stack = cp.reshape(unfold @ take(unfold.shape[1]), (count, n, n), order="C")
        parts.append((cp.PSD(stack), unfold.T))
    return parts
