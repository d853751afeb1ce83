"""A prediction error for composite adaptation that needs no derivative of the state.

Write a row of the plant as dx/dt = F − Rᵀθ, and filter with the pole k:

    dw/dt = k(x − w) + F,  w(0) = x(0);      dW/dt = k(R − W),  W(0) = 0.

Then k(x − w) = −Wᵀθ exactly, so ε = k(x − w) + Wᵀθ̂ equals Wᵀθ̃.
"""

import sympy as sp

from uclf_control.adaptive.memory import Cell
from uclf_control.operations import dot
from uclf_control.uclfs.base import Uclf


def prediction(uclf: Uclf, u: list[sp.Expr], pole: float) -> tuple[list[sp.Expr], list[Cell]]:
    """The product Wε, with an entry for each parameter, and the filters that make it."""
    plant, program = uclf.plant, uclf.program
    theta = program.copies("theta", uclf.estimate)
    pull, cells = [sp.S.Zero] * len(theta), []
    rows = zip(plant.states, uclf.x, uclf.flow(u, theta), strict=True)
    for j, (state, x, flow) in enumerate(rows):
        regressors = program.gradient(-flow, theta)
        R = {i: entry for i, entry in enumerate(regressors) if entry != 0}
        if not R:
            continue
        W, w = {i: program.symbol("W") for i in R}, program.symbol("w")
        if program.depends(regressors, theta):
            F = flow + dot(regressors, theta)
        else:
            # That sum would leave rounding error where F is 0.
            (F,) = program.again([flow], dict.fromkeys(theta, sp.S.Zero))
        cells.append(Cell(f"{state}_filtered", w, pole * (x - w) + F, x, uclf.scale[j]))
        error = program.let("epsilon", pole * (x - w) + sum(W[i] * uclf.estimate[i] for i in W))
        for i, entry in R.items():
            cells.append(
                Cell(f"{state}_{plant.parameters[i]}_filtered", W[i], pole * (entry - W[i]))
            )
            pull[i] += W[i] * error
    return pull, cells
