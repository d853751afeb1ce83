"""A cone program's dual, handed to cvxpy. The dual's multipliers are the program's variables."""

import itertools
from collections import defaultdict
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeDims
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC
from scipy import sparse

from uclf_model.sampling import Array
from uclf_synth.sos.cones import ConeProgram, Cones, unfolding
from uclf_synth.sos.qics_interface import QICS


def installed() -> list[str]:
    """The semidefinite solvers that cvxpy can find."""
    kinds = {name: SOLVER_MAP_CONIC[name].SUPPORTED_CONSTRAINTS for name in INSTALLED_CONIC_SOLVERS}
    return [name for name, cones in kinds.items() if any("PSD" in cone.__name__ for cone in cones)]


def solved(program: ConeProgram, name: str, seconds: float) -> Array | None:
    """The program's variables, unless the solver says that there are none."""
    if name == "CLARABEL":
        small = program.cones.costs(len(program.b))[name][0] < 0.005
        options = {
            "time_limit": seconds,
            "chordal_decomposition_enable": False,
            # Dense blocks suit the supernodal method, and rounding repairs what refinement would.
            "direct_solve_method": "qdldl" if small else "faer",
            "iterative_refinement_enable": small,
            "max_threads": 1,
        }
        result = CLARABEL().solve_via_data(_data(program), False, False, options)
        return None if "Infeasible" in str(result.status) else np.array(result.z)
    if name == "QICS":
        return QICS().solve_via_data(_data(program), False, False, {"max_time": seconds})
    if name == "SCS":
        x, status = _by_scs(program, seconds, 50_000, 1e-8)
        return None if "infeasible" in status or "unbounded" in status else x
    return modelled(program, name)


def solved_quickly(program: ConeProgram, seconds: float) -> Array | None:
    """A short try with SCS. On a large, well-conditioned block it beats any interior-point
    method, and on any other it is given up at a small part of their cost."""
    x, status = _by_scs(program, seconds, 500, 1e-7)
    return x if status == "solved" else None


def _by_scs(
    program: ConeProgram, seconds: float, iterations: int, tolerance: float
) -> tuple[Array, str]:
    # SCS reads a triangle by columns.
    cones, order = program.cones, np.arange(len(program.c))
    start = cones.free + cones.nonnegative + sum(cones.second_order)
    for n in cones.semidefinite:
        j, i = np.triu_indices(n)
        order[start : start + len(i)] = start + i * (i + 1) // 2 + j
        start += len(i)
    data = _data(replace(program, c=program.c[order], A=program.A[:, order]))
    options = {
        "time_limit_secs": seconds,
        "eps_abs": tolerance,
        "eps_rel": tolerance,
        "max_iters": iterations,
        # Our rows and Gram matrices are already of unit size, so neither side is favoured.
        "scale": 1.0,
    }
    result = SCS().solve_via_data(data, False, False, options)
    if "interrupted" in result["info"]["status"]:
        raise KeyboardInterrupt
    return np.asarray(result["y"])[np.argsort(order)], result["info"]["status"]


def _data(program: ConeProgram) -> dict[str, Any]:
    """The program is already in the form that cvxpy would compile for the bundled solvers. Going
    straight to their interfaces saves more time than a small solve takes."""
    dims, cones = ConeDims(defaultdict(list)), program.cones
    dims.zero, dims.nonneg = cones.free, cones.nonnegative
    dims.soc, dims.psd = list(cones.second_order), list(cones.semidefinite)
    return {"A": program.A.T.tocsc(), "b": program.c, "c": -program.b, "dims": dims}


def modelled(program: ConeProgram, name: str) -> Array | None:
    """Any other solver gets an ordinary cvxpy model."""
    y = cp.Variable(len(program.b))
    parts = _memberships(program.c - program.A.T @ y, program.cones)
    problem = cp.Problem(cp.Maximize(program.b @ y), [constraint for constraint, _ in parts])
    problem.solve(solver=name, canon_backend=cp.SCIPY_CANON_BACKEND)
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
