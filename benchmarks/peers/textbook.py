"""The V search for the paper's plant, written the textbook way in Drake: textbook.py SOLVER.

The matched terms are already cancelled and the controller is given, so this is only the convex
step: V quartic in x and quadratic in θ, with multipliers on the joint monomial basis.
"""

import json
import sys
import time

from pydrake import solvers, symbolic


def search(solver: str) -> bool:
    sos = solvers.MathematicalProgram()
    x, theta = sos.NewIndeterminates(3, "x"), sos.NewIndeterminates(2, "theta")
    joint = symbolic.Variables([*x, *theta])
    terms = [
        a * b
        for a in symbolic.MonomialBasis(symbolic.Variables(x), 4)
        for b in symbolic.MonomialBasis(symbolic.Variables(theta), 2)
        if a.total_degree() >= 2
    ]
    V = symbolic.Polynomial(
        dict(
            zip(
                terms, map(symbolic.Expression, sos.NewContinuousVariables(len(terms))), strict=True
            )
        )
    )
    # This input puts the poles of (x1, x3) at −1 and −2 for every θ1.
    u = -(2 - theta[0] * (3 - theta[0])) * x[0] - (3 - theta[0]) * x[2]
    flow = [x[2] - theta[0] * x[0], -x[1] - theta[1] * x[0] ** 2, u]
    rate = sum(
        V.Differentiate(s) * symbolic.Polynomial(f, joint) for s, f in zip(x, flow, strict=True)
    )
    norm = symbolic.Polynomial(x @ x, joint)
    sides = [(theta[0] + 2.1) * (1.5 - theta[0]), (theta[1] + 3) * (1.5 - theta[1])]
    for claim in (V - norm, -rate - norm * 0.01):
        for side in sides:
            multiplier, _ = sos.NewSosPolynomial(joint, claim.TotalDegree() - 2)
            claim -= multiplier * symbolic.Polynomial(side, joint)
        sos.AddSosConstraint(claim)
    return bool(getattr(solvers, f"{solver.title()}Solver")().Solve(sos).is_success())


if __name__ == "__main__":
    start = time.perf_counter()
    solved = search(sys.argv[1])
    print(json.dumps({"seconds": time.perf_counter() - start, "solved": solved}))
