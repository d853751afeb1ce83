"""The model that the controller works with: each kink on one branch, and parameters lumped."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache

import numpy as np

from uclf_checker.algebra.expression import TIME, ZERO, Expr, add, number, switch, symbol
from uclf_checker.algebra.identity import on_branches, side_on
from uclf_checker.algebra.interval import Bounds
from uclf_checker.design import Model
from uclf_checker.frames.chart import box_around, hidden_names, lumped
from uclf_checker.statement import Statement
from uclf_model.numeric import floats
from uclf_model.problem import Problem
from uclf_synth.prepare.elimination import Point
from uclf_synth.prepare.equilibrium import solve_equilibrium, typical_values
from uclf_synth.prepare.lump_basis import lump_name
from uclf_synth.prepare.lump_set import LumpSet
from uclf_synth.prepare.lumping import Lumping, is_affine
from uclf_synth.prepare.rational_bounds import covering
from uclf_synth.sos.terms import significant


class Estimates(Enum):
    """What is estimated, from the best for the loop's proof to the most exact.

    A box of lumps holds plants that no θ gives, and one of those may have no room to rest.
    """

    LUMPS = auto()
    SHEARED_LUMPS = auto()
    DECLARED = auto()


@dataclass(frozen=True)
class Modelled:
    """`plant` is in the estimated quantities, which lie in `box`. `typical` is a point of it."""

    plant: Statement
    model: Model | None
    box: tuple[Bounds, ...]
    typical: Point


def modelled(problem: Problem, tracking: bool, estimates: Estimates) -> Modelled:
    typed, typical = problem.statement, typical_values(problem)
    box = box_around(
        {**typed.parameters, **typed.setpoints, **typed.disturbances, **typed.limits}.items()
    )
    box |= box_around(typed.region.items())
    rest = cache(lambda: _nominal_rest(problem, tracking))
    branches: list[Expr] = []

    def side_of(kink: Expr) -> int:
        """A jump, or a limit on the input, keeps the branch that it has at rest."""
        if side := side_on(kink, box):
            return side
        if kink.op != "sign" and not kink.has(*typed.inputs):
            return 0
        usual = {d: float(sum(covering(side))) / 2 for d, side in typed.disturbances.items()}
        value = float(floats(switch(kink).substitute(rest()[0]), typical | usual))
        if abs(value) < 1e-9 or not kink.has(*typed.states, *typed.inputs) or kink.has(TIME):
            return 0
        branches.append(int(np.sign(value)) * switch(kink).substitute(hidden_names(typed)))
        return int(np.sign(value))

    flow = {x: on_branches(F, side_of) for x, F in typed.dynamics.items()}
    # With no input nothing adapts, so the parameters may stay as they are.
    linear = not typed.inputs or estimates is Estimates.DECLARED or is_affine(typed, flow)
    if not (found := None if linear else _worth_lumping(Lumping(typed, flow, rest, box))):
        if flow == typed.dynamics and not (
            typed.inputs and add(*typed.constraints).has(*typed.parameters)
        ):
            return Modelled(typed, None, tuple(map(covering, typed.parameters.values())), typical)
        lumps, asked = {name: symbol(name) for name in typed.parameters}, dict[str, Expr]()
    else:
        lumps, flow, asked = found if estimates is Estimates.LUMPS else _sheared(problem, *found)
    space = LumpSet(problem, lumps)
    model = Model(lumps, space.cuts(), tuple(flow.values()), tuple(dict.fromkeys(branches)))
    typical |= {name: float(floats(h, typical)) for name, h in lumps.items()}
    plant = replace(
        lumped(typed, model, space.box.values()),
        fixed={x: asked.get(x, rest) for x, rest in typed.fixed.items()},
        targets=_targets_at(typed, {x: asked[x] for x in typed.parameters if x in asked}),
    )
    return Modelled(plant, model, tuple(space.box.values()), typical)


def _worth_lumping(lumping: Lumping) -> tuple[dict[str, Expr], ...] | None:
    """The model in lumps, unless the input at rest would be a quotient of several of them that
    multiplies hidden terms. No box in so many variables has a useful bound. The declared parameters
    are then estimated as they are, which proves the plant but not the adaptive loop."""
    lumps, flow, asked = lumping.model()
    return None if lumping.splits_input and len(lumps) > 1 else (lumps, flow, asked)


def _targets_at(plant: Statement, values: Mapping[str, Expr]) -> dict[str, tuple[Expr, Expr]]:
    pairs = plant.targets.items()
    return {name: (y.substitute(values), at.substitute(values)) for name, (y, at) in pairs}


def _sheared(
    problem: Problem, lumps: dict[str, Expr], *equations: dict[str, Expr]
) -> tuple[dict[str, Expr], ...]:
    """With U·T in kelvins beside U, estimate U·T − 295·U, whose interval is far narrower."""
    sheared, names, values = dict[str, Expr](), dict[str, str](), dict[str, Expr]()
    for name, slopes in LumpSet(problem, lumps).shears().items():
        part = add(*(slope * symbol(names[a]) for a, slope in slopes.items()))
        left = lumps[name] - part.substitute(sheared)
        taken = {*problem.statement.scope, *lumps, *sheared}
        names[name] = name if part is ZERO else lump_name(left, taken)
        sheared[names[name]], values[name] = left, symbol(names[name]) + part
    return sheared, *({x: F.substitute(values) for x, F in rows.items()} for rows in equations)


def _nominal_rest(problem: Problem, tracking: bool) -> tuple[dict[str, Expr], set[str]]:
    """Rest values that are free of θ, and the names whose value is the same for every θ."""
    typed, found = problem.statement, []
    for seed in (0, 1):
        typical = typical_values(problem, seed)
        at = {x: number(significant(value, 12)) for x, value in typical.items() if x != TIME}
        dynamics, fixed = (
            {x: F.substitute(at) for x, F in part.items()} for part in (typed.dynamics, typed.fixed)
        )
        plant = replace(typed, dynamics=dynamics, fixed=fixed, parameters={}, setpoints={})
        rest = solve_equilibrium(replace(plant, targets=_targets_at(typed, at)), typical, tracking)
        middles = {
            f"@c{i + 1}": significant(float(side[0]), 50) for i, side in enumerate(rest.roots)
        }
        values = (x.substitute(middles) for x in rest.states + rest.inputs)
        found.append(dict(zip(typed.states + typed.inputs, values, strict=True)))
    first, second = found
    steady = {x for x in first if abs(floats(first[x] - second[x], typical)) < 1e-12}
    # A lump is a constant, so a moving path stands still for it.
    return {x: value.substitute({TIME: 0}) for x, value in first.items()}, {
        x for x in steady if not first[x].has(TIME)
    }
