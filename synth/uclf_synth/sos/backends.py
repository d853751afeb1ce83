"""The bundled solvers through their own interfaces, which spares compiling a cvxpy problem.

Each is given the dual: maximise bᵀy with c − Aᵀy in the dual cones. Its multipliers are x.
"""

import io
from collections.abc import Callable
from contextlib import redirect_stdout

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from uclf_synth import budget
from uclf_synth.sos.cones import ConeProgram, Limits, Outcome, Status, unfolding

Backend = Callable[[ConeProgram, Limits], Outcome]


def by_clarabel(program: ConeProgram, limits: Limits) -> Outcome:
    import clarabel

    cones, rows = program.cones, len(program.b)
    estimate = cones.costs(rows)["CLARABEL"][0]
    small = estimate < 0.005
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, limits.seconds
    settings.max_iter = _iterations(limits, estimate / budget.TYPICAL_ITERATIONS)
    settings.chordal_decomposition_enable = False
    # Dense blocks suit the supernodal method, and rounding repairs what refinement would.
    settings.direct_solve_method = "qdldl" if small else "faer"
    settings.iterative_refinement_enable = small
    if program.rough:
        settings.tol_gap_abs = settings.tol_gap_rel = budget.ROUGH_GAP
        settings.tol_feas = budget.ROUGH_RESIDUAL
    kinds = [
        *([clarabel.ZeroConeT(cones.free)] if cones.free else []),
        *([clarabel.NonnegativeConeT(cones.nonnegative)] if cones.nonnegative else []),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite),
    ]
    solver = clarabel.DefaultSolver(
        sparse.csc_array((rows, rows)), -program.b, program.A.T.tocsc(), program.c, kinds, settings
    )
    result = solver.solve()
    each = cones.clarabel_iteration(program.A.nnz, solver.get_info().linsolver.nnzL)
    work = (result.iterations + 2) * each
    word = str(result.status)
    if "Infeasible" in word:
        return Outcome(Status.INFEASIBLE, None, work)
    failure = Status.BROKE_DOWN if word == "NumericalError" else Status.GAVE_UP
    return Outcome(Status.SOLVED if "Solved" in word else failure, np.array(result.z), work)


def by_qics(program: ConeProgram, limits: Limits) -> Outcome:
    """On a large block it factors a far smaller matrix than Clarabel does."""
    import qics

    cones, free = program.cones, program.cones.free
    plain = sparse.eye_array(free + cones.nonnegative + sum(cones.second_order))
    unfold = sparse.block_diag([plain, *map(unfolding, cones.semidefinite)], format="csr")
    A, b = sparse.csr_matrix(unfold @ program.A.T), (unfold @ program.c)[:, None]
    kinds = [qics.cones.NonNegOrthant(cones.nonnegative)] if cones.nonnegative else []
    kinds += [qics.cones.SecondOrder(size - 1) for size in cones.second_order]
    kinds += [qics.cones.PosSemidefinite(size) for size in cones.semidefinite]
    equations = {"A": A[:free], "b": b[:free]} if free else {}
    model = qics.Model(-program.b[:, None], G=A[free:], h=b[free:], cones=kinds, **equations)
    each = cones.costs(len(program.b))["QICS"][0] / budget.TYPICAL_ITERATIONS
    result = qics.Solver(
        model, verbose=0, max_time=limits.seconds, max_iter=_iterations(limits, each)
    ).solve()
    work, word = each * (result["num_iter"] + 1), result["sol_status"]
    if "infeas" in word:
        return Outcome(Status.INFEASIBLE, None, work)
    x = np.asarray(unfold.T @ np.append(result["y_opt"], result["z_opt"].vec))
    return Outcome(Status.SOLVED if "optimal" in word else Status.GAVE_UP, x, work)


def by_scs(
    program: ConeProgram,
    limits: Limits,
    iterations: int = budget.SCS_ITERATIONS,
    tolerance: float = 1e-8,
) -> Outcome:
    import scs

    # SCS reads a triangle by columns.
    cones, order = program.cones, np.arange(len(program.c))
    start = cones.free + cones.nonnegative + sum(cones.second_order)
    for n in cones.semidefinite:
        j, i = np.triu_indices(n)
        order[start : start + len(i)] = start + i * (i + 1) // 2 + j
        start += len(i)
    each = cones.scs_iteration(program.A.nnz)
    data = {"A": sparse.csc_matrix(program.A[:, order].T), "b": program.c[order], "c": -program.b}
    kinds = {
        "z": cones.free,
        "l": cones.nonnegative,
        "q": list(cones.second_order),
        "s": list(cones.semidefinite),
    }
    # Even when told to be quiet, it prints its failures, and Ctrl-C is one.
    # It also brings a BLAS of its own, which was not loaded when the search pinned the others.
    with redirect_stdout(io.StringIO()), threadpool_limits(1, "blas"):
        result = scs.solve(
            data,
            kinds,
            verbose=False,
            time_limit_secs=limits.seconds,
            eps_abs=tolerance,
            eps_rel=tolerance,
            max_iters=_iterations(limits, each, iterations),
            # Our rows and Gram matrices are already of unit size, so neither side is favoured.
            scale=1.0,
        )
    word, work = result["info"]["status"], each * max(result["info"]["iter"], 0)
    if "interrupted" in word:
        raise KeyboardInterrupt
    if word in ("infeasible", "unbounded"):
        return Outcome(Status.INFEASIBLE, None, work)
    status = {"solved": Status.SOLVED, "failure": Status.BROKE_DOWN}.get(word, Status.GAVE_UP)
    return Outcome(status, np.asarray(result["y"])[np.argsort(order)], work)


def by_scs_briefly(program: ConeProgram, limits: Limits) -> Outcome:
    """On a large, well-conditioned block SCS beats any interior-point method, and on any other
    this is given up at a small part of their cost."""
    return by_scs(program, limits, budget.SCS_TRIAL_ITERATIONS, 1e-7)


def _iterations(limits: Limits, each: float, most: int = budget.MAX_ITERATIONS) -> int:
    return int(max(budget.FEWEST_ITERATIONS, min(most, limits.work / max(each, 1e-9))))


DIRECT: dict[str, Backend] = {"CLARABEL": by_clarabel, "QICS": by_qics, "SCS": by_scs}
