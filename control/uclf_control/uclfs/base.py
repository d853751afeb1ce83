"""What the controller needs from a uclf, whatever its kind."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from uclf_control.kernel import Kernel
from uclf_control.program import Program, smallest
from uclf_model.certificate import Certificate
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.symbols import TIME


@dataclass(frozen=True)
class Target:
    """Where the state should be, as expressions in the parameters, t and the `internal` states.

    Those are the states of a reference that have no formula. They follow `internal_rates`.
    """

    states: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...]
    reference: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    internal: tuple[sp.Symbol, ...] = ()
    internal_rates: tuple[sp.Expr, ...] = ()
    internal_start: tuple[float, ...] = ()

    def rate(self, expression: sp.Expr) -> sp.Expr:
        """The derivative in time, with the estimate held."""
        pairs = zip(self.internal, self.internal_rates, strict=True)
        return expression.diff(TIME) + sum(expression.diff(z) * rate for z, rate in pairs)


@dataclass(frozen=True)
class Values:
    """V and its partial derivatives at one state, estimate and time, as symbols of a program.

    Under the input `u`, if there is one, dV/dt ≤ −Q. Each of `margins` is negative when the
    lapse that it is named after has happened.
    """

    V: sp.Expr
    dx: Sequence[sp.Expr]
    dtheta: Sequence[sp.Expr]
    dt: sp.Expr
    Q: sp.Expr
    u: Sequence[sp.Expr] | None
    margins: Mapping[str, sp.Expr] = field(default_factory=dict)


class Uclf(ABC):
    """A function V(x, θ, t) about `target`. With no certificate, nothing about it is proved.

    V and the target are free of the parameters that are `matched`.
    """

    def __init__(
        self,
        problem: Problem,
        certificate: Certificate | None,
        target: Target,
        matched: Iterable[sp.Symbol],
    ) -> None:
        plant = problem.plant
        self.problem, self.plant, self.certificate = problem, plant, certificate
        self.target = target
        moving = sp.Tuple(*target.states).free_symbols
        self.matched = tuple(p for p in matched if p not in moving)
        self.unmatched = tuple(p for p in plant.parameters if p not in self.matched)
        sides = [problem.region.get(x, (-1, 1)) for x in plant.states]
        halves = [float(high - low) / 2 for low, high in sides]
        self.scale: Array = np.array(certificate.scale if certificate else halves)
        self.rate = certificate.rate if certificate else 1.0
        level, region = (certificate.level, certificate.region) if certificate else (None, None)
        self.level = None if level is None else float(level)
        self.region: Array | None = None if region is None else np.array(region, dtype=float)

        self.program = program = Program()
        self.t = program.symbol("t")
        self.x = program.symbols("x", len(plant.states))
        self.estimate = program.symbols("estimate", len(plant.parameters))
        self.internal = program.symbols("internal", len(target.internal))
        theirs = (TIME, *plant.states, *plant.parameters, *target.internal)
        self.names = dict(
            zip(theirs, (self.t, *self.x, *self.estimate, *self.internal), strict=True)
        )

    @cached_property
    def values(self) -> Values:
        return self.evaluate()

    @abstractmethod
    def evaluate(self) -> Values:
        """Write V and all that goes with it into the program."""

    def fork(self) -> Self:
        """A copy whose program may be added to. V is differentiated only once for them all."""
        values, twin = self.values, copy.copy(self)
        twin.values, twin.program = values, self.program.fork()
        return twin

    def let(self, name: str, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
        """Write expressions in the problem's own symbols into the program."""
        return self.program.let_all(name, (sp.sympify(e).xreplace(self.names) for e in expressions))

    def set_margins(self, V: sp.Expr) -> dict[str, sp.Expr]:
        """How far the state is inside the certified set, if that has an edge."""
        rooms = self.region_rooms(self.x)
        # The level is proved about the equilibrium, and says nothing about a reference.
        if self.level is not None and not self.target.reference:
            rooms.append(1 - V / self.level)
        return {"left_set": smallest(*rooms) + 1e-9} if rooms else {}

    def region_rooms(self, x: Sequence[sp.Expr]) -> list[sp.Expr]:
        sides = [] if self.region is None else zip(x, self.region.tolist(), strict=True)
        return [(entry - a) * (b - entry) / (b - a) ** 2 for entry, (a, b) in sides]

    def kernel(self, results: Sequence[sp.Expr]) -> Kernel:
        """`results` as a function of the state, the estimate, (t,) and the internal states."""
        groups = {"x": self.x, "theta": self.estimate, "t": (self.t,), "internal": self.internal}
        return Kernel(self.program.routine(groups, {"results": results}))
