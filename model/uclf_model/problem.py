"""A problem: the plant, where it should rest, and the limits that it must respect."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from uclf_model.plant import Plant
from uclf_model.symbols import TIME, Range, is_zero


@dataclass(frozen=True)
class Specification:
    """The `[specification]` table. Each constraint is an expression that must be nonnegative."""

    starts: Mapping[sp.Symbol, Range] = field(default_factory=dict)
    state_cost: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    input_cost: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    settling_time: float | None = None
    sample_period: float | None = None
    constraints: tuple[sp.Expr, ...] = ()
    noise: Mapping[sp.Symbol, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """The content of a problem file, with the constants substituted.

    `fixed` holds the states whose rest values are given; the others are solved for. `region`
    and `limits` may leave states and inputs out. `table` is the file as plain JSON data, from
    which all the rest is derived; a certificate stores that alone.
    """

    name: str
    source: str
    plant: Plant
    constants: Mapping[str, sp.Expr]
    fixed: Mapping[sp.Symbol, sp.Expr]
    region: Mapping[sp.Symbol, Range]
    limits: Mapping[sp.Symbol, Range]
    reference: Mapping[sp.Symbol, sp.Expr]
    simulation: Mapping[str, Any]
    synthesis: Mapping[str, Any]
    adaptation: Mapping[str, Any]
    table: Mapping[str, Any]
    specification: Specification = field(default_factory=Specification)

    @property
    def scope(self) -> dict[str, sp.Expr]:
        """What each name means in this problem's expressions."""
        plant = self.plant
        symbols = plant.states + plant.inputs + plant.parameters
        symbols += (*plant.disturbances, *plant.setpoints)
        return {"t": TIME, **self.constants, **{s.name: s for s in symbols}}

    def difference(self, other: "Problem") -> str | None:
        """The first part of the mathematics in which two problems differ, if any does."""
        mine, theirs = self.plant, other.plant
        parts = {
            "the states": (mine.states, theirs.states),
            "the inputs": (mine.inputs, theirs.inputs),
            "the parameters": (mine.parameters, theirs.parameters),
            "the parameters' intervals": (mine.Theta.bounds, theirs.Theta.bounds),
            "[parameter_set]": (set(mine.Theta.inequalities), set(theirs.Theta.inequalities)),
            "[equilibrium]": (self.fixed, other.fixed),
            "[region]": (self.region, other.region),
            "[input_limits]": (self.limits, other.limits),
        }
        for part, (left, right) in parts.items():
            if left != right:
                return part
        for state, left, right in zip(mine.states, mine.dynamics, theirs.dynamics, strict=True):
            if not is_zero(left - right):
                return f"the equation of {state}"
        if {(g.argument, g.condition) for g in theirs.guards if g.argument.free_symbols} - {
            (g.argument, g.condition) for g in mine.guards
        }:
            return "where the equations are defined"
        return None
