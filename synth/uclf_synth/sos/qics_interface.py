"""QICS as a cvxpy solver. On large blocks its Schur complement is far smaller than a KKT system."""

from typing import Any

import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from uclf_synth.sos.cones import unfolding


class QICS(ConicSolver):  # type: ignore[misc]
    """Serves `get_problem_data` and `solve_via_data`, with results in the form that SCS uses."""

    # Ask for matrices as Clarabel does: scaled triangles, which are unfolded below.
    SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS
    PSD_TRIANGLE_KIND = CLARABEL.PSD_TRIANGLE_KIND
    PSD_SQRT2_SCALING = CLARABEL.PSD_SQRT2_SCALING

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
    ) -> dict[str, Any]:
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
        dual = unfold.T @ np.append(result["y_opt"], result["z_opt"].vec)
        return {"info": {"status": result["sol_status"]}, "x": result["x_opt"].ravel(), "y": dual}
