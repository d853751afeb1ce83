"""The input as a function of the new input v, cancelling what it safely can."""

from collections.abc import Sequence

import sympy as sp

from uclf_model.checker.guards import first_unproved, guards_of
from uclf_model.checker.interval import Box
from uclf_model.problem import Problem
from uclf_model.symbols import internal, numbered
from uclf_synth.prepare.equilibrium import Rest

Inputs = tuple[sp.Expr, ...]


def cancelling_inputs(problem: Problem, rest: Rest, box: Box) -> Inputs:
    """u(x, θ, t, v), which holds the plant at rest when v = 0.

    Under input limits every term counts against them, so nothing is cancelled. Otherwise the
    driven states become integrators of v, unless that only spreads their terms to other rows.
    """
    plant = problem.plant
    v = [internal(name) for name in numbered("v", len(plant.inputs))]
    plain = tuple(u + new for u, new in zip(rest.inputs, v, strict=True))
    rows, _ = plant.pivots
    if problem.limits or not rows:
        return plain
    matched, integrating = _without_matched(problem, rest, plain), _integrating(problem, plain, v)
    clean = all(plant.B[k, :].is_zero_matrix for k in range(plant.B.rows) if k not in rows)
    candidates = [
        inputs
        for inputs in ((integrating, matched) if clean else (matched, integrating))
        if first_unproved((guard for u in inputs for guard in guards_of(u)), box) is None
    ]
    return min([*candidates, plain], key=lambda inputs: _rough_rows(problem, inputs))


def driven(problem: Problem, inputs: Inputs) -> list[sp.Expr]:
    """dx/dt under these inputs, simplified where they have cancelled something."""
    plant, rows = problem.plant, []
    for F in plant.dynamics:
        row = sp.sympify(F.xreplace(dict(zip(plant.inputs, inputs, strict=True))))
        used = (u for u, symbol in zip(inputs, plant.inputs, strict=True) if F.has(symbol))
        if any(u.has(*plant.states) or not u.is_polynomial() for u in used):
            row = _simplest(row)
        rows.append(row)
    return rows


def _simplest(row: sp.Expr) -> sp.Expr:
    if row.is_polynomial() or (expanded := sp.expand(row)).is_polynomial():
        return row if row.is_polynomial() else expanded
    return min((row, expanded, sp.cancel(row)), key=sp.count_ops)


def _integrating(problem: Problem, plain: Inputs, v: Sequence[sp.Symbol]) -> Inputs:
    plant = problem.plant
    rows, columns = plant.pivots
    others = {u: sp.S.Zero if j in columns else plain[j] for j, u in enumerate(plant.inputs)}
    pairs = zip(rows, columns, strict=True)
    wanted = sp.Matrix([v[j] - plant.dynamics[k].xreplace(others) for k, j in pairs])
    block = plant.B[rows, columns].applyfunc(sp.together)
    solved = block.adjugate() * wanted / sp.factor(block.det())
    inputs = dict(enumerate(plain)) | dict(zip(columns, solved, strict=True))
    return tuple(inputs.values())


def _without_matched(problem: Problem, rest: Rest, plain: Inputs) -> Inputs:
    plant = problem.plant
    at_rest = dict(zip(plant.states, rest.states, strict=True))
    inputs = sp.Matrix(plain)
    for i, phi in enumerate(plant.matched):
        if not (psi := plant.Psi[i, :].T).has(*plant.inputs, *plant.parameters):
            inputs += phi * (psi - psi.xreplace(at_rest))
    return tuple(inputs)


def _rough_rows(problem: Problem, inputs: Inputs) -> int:
    """How many rows would need a remainder."""
    rows = driven(problem, inputs)
    return sum(not row.is_polynomial(*problem.plant.states) for row in rows)
