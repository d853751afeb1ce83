"""Refusing, quickly, a plant whose smallest semidefinite program would not fit in memory."""

import math

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.problem import Problem
from uclf_synth.budget import MAX_BYTES
from uclf_synth.sos.basis import chordal_cliques
from uclf_synth.sos.cones import Cones


def refuse_oversize(problem: Problem) -> None:
    """States that meet in nonlinear terms need one dense quartic block, even for a quadratic V."""
    plant = problem.plant
    index = {x: k for k, x in enumerate(plant.states)}
    joined = np.zeros((len(index),) * 2, bool)
    for F in plant.dynamics:
        # With no limits, the input can cancel its own row.
        for group in (
            _nonlinear_groups(F, set(index)) if problem.limits or not F.has(*plant.inputs) else ()
        ):
            joined[np.ix_(*[[index[x] for x in group]] * 2)] = True
    coupled = max(map(len, chordal_cliques(joined)))
    size, equations = math.comb(coupled + 2, 2) - 1, math.comb(coupled + 4, 4)
    if min(memory for _, memory in Cones(0, 0, (), (size,)).costs(equations).values()) > MAX_BYTES:
        raise too_large(problem, f"{equations} equations and a block of size {size}")


def too_large(problem: Problem, size: str) -> InputError:
    plant = problem.plant
    return InputError(
        f"with {len(plant.states)} states and {len(plant.parameters)} parameters, the smallest "
        f"semidefinite program has {size}, which is past the limit of {MAX_BYTES / 1e9:g} GB. "
        "Reduce the model, or certify its weakly coupled parts one at a time."
    )


def _nonlinear_groups(node: sp.Expr, states: set[sp.Symbol]) -> list[set[sp.Symbol]]:
    """The states of each nonlinear term, found without expanding anything."""
    varying = [part for part in node.args if part.free_symbols & states]
    if node.is_Add or (node.is_Mul and len(varying) == 1):
        return [group for part in varying for group in _nonlinear_groups(part, states)]
    return [node.free_symbols & states] if varying else []
