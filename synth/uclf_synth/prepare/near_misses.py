"""What to say when the plant does not rest where the problem says."""

from collections.abc import Mapping

import numpy as np

from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.identity import differs_from_zero
from uclf_checker.algebra.interval import Box
from uclf_checker.errors import InputError
from uclf_checker.statement import Statement
from uclf_model.numeric import floats
from uclf_model.numerics.roots import newton
from uclf_synth.prepare.elimination import Point
from uclf_synth.prepare.formulas import candidates, simple_numbers

NEAR = 1e-2


def cannot_rest(
    plant: Statement, flow: Mapping[str, Expr], typical: Point, x: str, residual: Expr, box: Box
) -> InputError:
    if not np.isfinite(floats(residual, typical)):
        return InputError(
            f"the equation of `{x}` is not defined at the equilibrium. Say under [equilibrium] "
            "where the plant should rest."
        )
    if not differs_from_zero(residual, box):
        return InputError(
            f"the equation of `{x}` looks like 0 at the equilibrium, but no exact identity shows "
            "it. Leave the formula out of [equilibrium], and the rest value is solved for."
        )
    opening = "the plant cannot rest at the equilibrium"
    for state, rest in plant.fixed.items():
        equation = flow[x].substitute({k: v for k, v in plant.fixed.items() if k != state})
        if rest.variables or not equation.has(state) or not equation.variables <= {state, *typical}:
            continue
        given = float(floats(rest, {}))
        ((root,),), (solved,) = newton([equation], [state], typical, np.array([[given]]))
        if solved and abs(root - given) < NEAR * abs(root):
            formulas = [
                *simple_numbers(root),
                *(steps[-1][1] for steps in candidates(equation, state)),
            ]
            exact = (f for f in formulas if abs(floats(f, typical) - root) < 1e-11 * abs(root))
            formula = next((f'write {state} = "{f.text(plant.scope)}", or ' for f in exact), "")
            return InputError(
                f"{opening}: {state} = {given:.12g} is a near miss of {root:.12g}, and the proof "
                f"is exact. Under [equilibrium], {formula}delete the line of {state}, keeping the "
                "heading, and it is solved for."
            )
    return InputError(
        f"{opening}: the equation of `{x}` is {expand(residual).text(plant.scope)} there, not 0, "
        "whatever the input. Under [equilibrium], list only the states that you want to fix; the "
        "others are then solved for."
    )
