"""QICS behind cvxpy's solver interface. On a large block it factors a far smaller matrix."""

from typing import Any

import numpy as np
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from uclf_model.sampling import Array
from uclf_synth.sos.cones import unfolding


class QICS(ConicSolver):  # type: ignore[misc]
    """Takes cvxpy's data with matrices as scaled triangles, and returns the dual variables."""

    def name(self) -> str:
        return "QICS"

    def cite(self, data: Any) -> str:
        return "He, Saunderson and Fawzi, QICS: Quantum Information Conic Solver"

    def import_solver(self) -> None:
        import qics  # noqa: F401

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> Array | None:
        import qics

        dims = data["dims"]
        plain = sparse.eye_array(dims.zero + dims.nonneg + sum(dims.soc))
        unfold = sparse.block_diag([plain, *map(unfolding, dims.psd)], format="csr")
        A, b = sparse.csr_matrix(unfold @ data["A"]), (unfold @ data["b"])[:, None]
        cones = [qics.cones.NonNegOrthant(dims.nonneg)] if dims.nonneg else []
        cones += [qics.cones.SecondOrder(size - 1) for size in dims.soc]
        cones += [qics.cones.PosSemidefinite(size) for size in dims.psd]
        equations = {"A": A[: dims.zero], "b": b[: dims.zero]} if dims.zero else {}
        model = qics.Model(
            data["c"][:, None], G=A[dims.zero :], h=b[dims.zero :], cones=cones, **equations
        )
        result = qics.Solver(model, verbose=int(verbose), **solver_opts).solve()
        if "infeas" in result["sol_status"]:
            return None
        return np.asarray(unfold.T @ np.append(result["y_opt"], result["z_opt"].vec))
