"""A problem: the plant, where it should rest, and the limits that it must respect."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy as sp

from uclf_checker.algebra.expression import Expr
from uclf_checker.statement import Statement
from uclf_model.comparison import difference
from uclf_model.plant import Plant
from uclf_model.reading.expressions import symbolic
from uclf_model.reading.files import PathLike, write_atomically
from uclf_model.reading.tables.toml_writing import as_toml
from uclf_model.symbols import TIME, Range


@dataclass(frozen=True)
class Specification:
    """The `[specification]` table. Each constraint is an expression that must be nonnegative.

    `noise` is by measurement if the problem has `[measurements]`, and otherwise by state.
    """

    starts: Mapping[sp.Symbol, Range] = field(default_factory=dict)
    state_cost: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    input_cost: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    settling_time: float | None = None
    sample_period: float | None = None
    constraints: tuple[sp.Expr, ...] = ()
    noise: Mapping[sp.Symbol, float] = field(default_factory=dict)
    delay: float | None = None
    peak_sensitivity: float | None = None


@dataclass(frozen=True)
class Problem:
    """The content of a problem file, with the constants and definitions substituted.

    `fixed` holds the states whose rest values are given; the others are solved for. `region`
    and `limits` may leave states and inputs out. `table` is the file as plain JSON data, as typed.
    `measurements` is empty if the controller is given every state.
    `statement` is the checker's reading of it, of which the other fields are a view in sympy.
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
    measurements: Mapping[str, sp.Expr] = field(default_factory=dict)
    statement: Statement = field(kw_only=True, compare=False, repr=False)

    @property
    def scope(self) -> dict[str, sp.Expr]:
        """What each name means in this problem's expressions."""
        plant = self.plant
        symbols = plant.states + plant.inputs + plant.parameters
        symbols += (*plant.disturbances, *plant.setpoints)
        return {"t": TIME, **self._definitions, **self.constants, **{s.name: s for s in symbols}}

    @cached_property
    def _definitions(self) -> dict[str, sp.Expr]:
        values = {name: self.statement.scope[name] for name in self.table.get("definitions", ())}
        return {name: symbolic(value) for name, value in values.items() if isinstance(value, Expr)}

    def difference(self, other: "Problem") -> str | None:
        """The first part of the mathematics in which two problems differ, if any does."""
        return difference(self.statement, other.statement)

    def save(self, path: PathLike) -> None:
        """Write a problem file that reads back as this problem."""
        write_atomically(path, as_toml(self.table))
