"""From some states as functions of time to the whole trajectory and its feed-forward input.

The equation of a known state fixes an input or one more state, whose own equation is then used
in turn. States that this never reaches are the internal dynamics, and have to be integrated.
"""

from collections.abc import Mapping

import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.uclfs.base import Target, middles
from uclf_model.conversion import vanishes
from uclf_model.problem import Problem
from uclf_model.reading.printing import unparse
from uclf_model.symbols import TIME, internal

Known = Mapping[sp.Symbol, sp.Expr]


def following(problem: Problem, given: Known, near: Known, at_rest: bool = False) -> Target:
    """The trajectory on which the `given` states are as given. `near` picks among branches.

    When it is to be `at_rest`, the internal states are solved for as well.
    """
    plant = problem.plant
    calm = (row.xreplace(middles(plant.disturbances)) for row in plant.dynamics)
    flow = dict(zip(plant.states, calm, strict=True))
    centre = dict(zip(plant.parameters, plant.Theta.centre, strict=True)) | middles(plant.setpoints)
    guess = {x: sp.sympify(near[x]).xreplace(centre) for x in plant.states}
    probe = guess | centre | dict.fromkeys(plant.inputs, sp.S.Zero) | {TIME: sp.S.Zero}
    known = dict(given)
    pending = list(plant.states if at_rest else given)
    while pending:
        state = pending.pop(0)
        free = [x for x in plant.states if x not in known]
        path = known.get(state, sp.S.Zero)
        rate = path.diff(TIME) + (0 if at_rest else sum(path.diff(x) * flow[x] for x in free))
        gap = (flow[state] - rate).xreplace(known)
        if vanishes(gap):
            continue
        unknowns = [s for s in (*plant.inputs, *free) if gap.has(s) and not vanishes(gap.diff(s))]
        if (solved := _solve(gap, unknowns, probe, plant.inputs)) is None:
            raise InputError(_failure(state, gap, bool(unknowns), at_rest))
        known = {s: e.xreplace(solved) for s, e in known.items()} | solved
        pending += [s for s in solved if s in flow and not at_rest]

    rest = [x for x in plant.states if x not in known]
    names = {x: guess[x] if at_rest else internal(f"{x}_reference") for x in rest}
    names |= {u: sp.S.Zero for u in plant.inputs if u not in known}
    full = {s: e.xreplace(names) for s, e in known.items()} | names
    states, inputs = (tuple(full[s] for s in group) for group in (plant.states, plant.inputs))
    if at_rest:
        return Target(states, inputs)
    rates = tuple(flow[x].xreplace(full) for x in rest)
    start = tuple(float(guess[x]) for x in rest)
    return Target(states, inputs, given, tuple(names[x] for x in rest), rates, start)


def _solve(
    gap: sp.Expr, unknowns: list[sp.Symbol], probe: Known, inputs: tuple[sp.Symbol, ...]
) -> dict[sp.Symbol, sp.Expr] | None:
    """Solve gap = 0 for an input if it holds one, or else for the state that enters most simply."""
    for s in sorted(unknowns, key=lambda s: (s not in inputs, len(gap.diff(s).free_symbols))):
        if vanishes(gap.diff(s, 2)):
            return {s: -gap.xreplace({s: sp.S.Zero}) / gap.diff(s)}
    for s in unknowns:
        # Of the other equations only these have roots that are sure to be found, and short.
        terms = {f for f in gap.atoms(sp.Function) if f.has(s)}
        polynomial = sp.together(gap).as_numer_denom()[0].as_poly(*terms or [s])
        if len(terms) > 1 or polynomial is None or polynomial.degree() > 2:
            continue
        try:
            roots = sp.solve(gap, s, check=False, simplify=False)
        except NotImplementedError:
            continue
        misses = {root: (root - s).xreplace(probe).evalf() for root in roots}
        if real := [root for root, miss in misses.items() if miss.is_real]:
            return {s: min(real, key=lambda root: abs(misses[root]))}
    return None


def _failure(state: sp.Symbol, gap: sp.Expr, has_unknowns: bool, at_rest: bool) -> str:
    need = f"the equation of {state} would need {unparse(gap)} = 0"
    if at_rest:
        return f"cannot find the equilibrium: {need}. Pass `equilibrium` with every state."
    if has_unknowns:
        return f"the reference has no formula: {need}. Give the reference for another state."
    return (
        f"the plant cannot follow the reference: {need} for all t and all parameters. Give no "
        "more states than there are inputs, and only states that the inputs can move."
    )
