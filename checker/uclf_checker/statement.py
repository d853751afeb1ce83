"""What a certificate is about: the mathematics of a problem file, as exact expressions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from uclf_checker.algebra.arithmetic import Solved, Value
from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.guards import Guard

Range = tuple[Expr, Expr]


@dataclass(frozen=True, eq=False)
class Statement:
    """dx/dt = `dynamics`(x, u, θ, d, s, t), with constants and definitions substituted.

    Mappings are by name, in the declared order. Θ is the box `parameters`, where each of `cuts`
    is nonnegative. `guards` say where the equations, `fixed`, `targets`, `reference`,
    `constraints` and `measurements` are defined as typed. `fixed` is 0 for every state if
    [equilibrium] asks for nothing. Each of `targets` is a definition and the value that it must
    have at rest. Each of `constraints` must be nonnegative. `measurements` are all that the
    controller is given; if there are none, it is given every state. `scope` is what each of the
    file's names means. `solved` has M and b for the states whose rates are typed as solve(M, b).
    """

    table: Mapping[str, Any]
    scope: Mapping[str, Value]
    dynamics: Mapping[str, Expr]
    inputs: tuple[str, ...]
    parameters: Mapping[str, Range]
    cuts: tuple[Expr, ...]
    disturbances: Mapping[str, Range]
    setpoints: Mapping[str, Range]
    guards: tuple[Guard, ...]
    fixed: Mapping[str, Expr]
    region: Mapping[str, Range]
    limits: Mapping[str, Range]
    reference: Mapping[str, Expr]
    starts: Mapping[str, Range] = field(default_factory=dict)
    constraints: tuple[Expr, ...] = ()
    state_cost: Mapping[str, Expr] = field(default_factory=dict)
    input_cost: Mapping[str, Expr] = field(default_factory=dict)
    targets: Mapping[str, tuple[Expr, Expr]] = field(default_factory=dict)
    measurements: Mapping[str, Expr] = field(default_factory=dict)
    solved: Mapping[tuple[str, ...], Solved] = field(default_factory=dict)

    @property
    def is_vast(self) -> bool:
        """Whether the equations are a graph that is too large to write or multiply out."""
        return any(system.vast for system in self.solved.values())

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.dynamics)
