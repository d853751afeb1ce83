"""Build and solve one SOS program with one tool: solve.py TOOL SOLVER PROGRAM.json.

A program minimises cost·c over low ≤ c ≤ high, such that each of its polynomials is a sum of
squares. A polynomial is a list of [exponents, unknown, coefficient], where unknown 0 is 1.
Imports and a small first solve, which loads the solver, are not timed.
"""

import json
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

Program = dict[str, Any]
WARM_UP = {
    "variables": 1,
    "cost": [-1.0],
    "bounds": None,
    "polynomials": [[[[4], 0, 1.0], [[1], 0, 1.0], [[0], 1, -1.0]]],
}


def with_uclf(program: Program, solver: str) -> float | None:
    from flint import fmpq

    from uclf_checker.algebra.polynomial import ring_of
    from uclf_synth.sos.program import Program as Sos
    from uclf_synth.sos.solver import Solver

    ring = ring_of([*(f"e{k}" for k in range(program["variables"])), "a"])
    sos, cost = Sos(ring, Solver(solver)), np.array(program["cost"])
    c = sos.unknown([ring.constant(1)] * len(cost))
    for terms in program["polynomials"]:
        exact = {(*powers, i): fmpq(*value.as_integer_ratio()) for powers, i, value in terms}
        sos.require_nonnegative(ring.from_dict(exact))
    if program["bounds"]:
        (low, high), eye = np.array(program["bounds"]), np.eye(len(cost))
        sos.require_at_least({c: np.vstack([eye, -eye])}, np.append(low, -high))
    solution = sos.minimise({c: cost}, price=1e5)
    return solution and float(cost @ solution.values[c.place])


def with_drake(program: Program, solver: str) -> float | None:
    from pydrake import solvers, symbolic

    sos, cost = solvers.MathematicalProgram(), np.array(program["cost"])
    x, c = sos.NewIndeterminates(program["variables"]), sos.NewContinuousVariables(len(cost))
    for terms in program["polynomials"]:
        coefficients = _collected(terms, [symbolic.Expression(1.0), *c])
        monomials = {symbolic.Monomial(x, np.array(k)): sum(v) for k, v in coefficients.items()}
        sos.AddSosConstraint(symbolic.Polynomial(monomials))
    if program["bounds"]:
        sos.AddBoundingBoxConstraint(*program["bounds"], c)
    sos.AddLinearCost(cost, c)
    result = getattr(solvers, f"{solver.title()}Solver")().Solve(sos)
    return float(result.get_optimal_cost())


def with_sumofsquares(program: Program, solver: str) -> float | None:
    import sympy as sp
    from SumOfSquares import SOSProblem

    sos, x = SOSProblem(), sp.symbols(f"x:{program['variables']}")
    c = sp.symbols(f"c:{len(program['cost'])}")
    for terms in program["polynomials"]:
        coefficients = _collected(terms, [sp.S.One, *c])
        parts = (sp.Add(*v) * sp.Mul(*map(pow, x, k)) for k, v in coefficients.items())
        polynomial = sp.Add(*parts)
        try:
            sos.add_sos_constraint(polynomial, list(x), sparse=len(program["polynomials"]) > 1)
        except (ValueError, RuntimeError):
            # Its Newton polytope needs a support that is not flat.
            sos.add_sos_constraint(polynomial, list(x))
    unknowns = [sos.sym_to_var(symbol) for symbol in c]
    for unknown, low, high in zip(unknowns, *program["bounds"] or ((), ()), strict=False):
        sos.add_list_of_constraints([unknown >= low, unknown <= high])
    sos.set_objective(
        "min", sum(w * u for w, u in zip(program["cost"], unknowns, strict=True) if w)
    )
    sos.solve(solver=solver, primals=None)
    return float(sos.value)


def _collected(terms: list[Any], unknowns: list[Any]) -> dict[tuple[int, ...], list[Any]]:
    coefficients = defaultdict(list)
    for powers, i, value in terms:
        coefficients[tuple(powers)].append(value * unknowns[i])
    return coefficients


if __name__ == "__main__":
    tool, solver, file = sys.argv[1:]
    solve = {"uclf": with_uclf, "Drake": with_drake, "SumOfSquares": with_sumofsquares}[tool]
    solve(WARM_UP, "qics" if solver == "auto" else solver)
    solve(WARM_UP, solver)
    problem, start = json.loads(Path(file).read_text()), time.perf_counter()
    value = solve(problem, solver)
    print(json.dumps({"seconds": time.perf_counter() - start, "value": value}))
