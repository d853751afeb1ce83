"""What the controller needs from a uclf, whatever its kind."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from uclf_checker.theorems.learning import needs_default_setpoints
from uclf_checker.theorems.loop import composite_obstacle
from uclf_control.kernel import Kernel
from uclf_control.operations import smallest
from uclf_control.program import Program
from uclf_control.routine import ROUNDING
from uclf_control.uclfs.lumps import Lumps
from uclf_model.certificate import Certificate
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.symbols import TIME, Range

# The share of each state's scale that counts as near to rest.
NEAR = 0.1


@dataclass(frozen=True)
class Target:
    """Where the state should be, in the parameters, the set points, t and the `internal` states.

    Those are the states of a reference that have no formula. They follow `internal_rates`.
    `inputs` hold the plant there; None leaves that to the controller. A metric is proved only
    while each of `efforts` is in [−1, 1].
    """

    states: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...] | None
    reference: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    internal: tuple[sp.Symbol, ...] = ()
    internal_rates: tuple[sp.Expr, ...] = ()
    internal_start: tuple[float, ...] = ()
    efforts: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True)
class Values:
    """V and its partial derivatives at one state, estimate and time, as symbols of a program.

    Under the input `u`, if there is one, dV/dt ≤ −Q. Each of `margins` is negative when the
    lapse that it is named after has happened. A design that gives its own `gradient` for the
    adaptation, as Slotine and Li's does, means V at the true parameters, and has no transient.
    """

    V: sp.Expr
    dx: Sequence[sp.Expr]
    dtheta: Sequence[sp.Expr]
    dt: sp.Expr
    Q: sp.Expr
    u: Sequence[sp.Expr] | None
    margins: Mapping[str, sp.Expr] = field(default_factory=dict)
    gradient: Sequence[sp.Expr] | None = None


class Uclf(ABC):
    """A function V(x, θ, t) about `target`. With no certificate, nothing about it is proved.

    `problem` is the plant as declared. `model` and `plant` are the controller's view of it, in
    which the parameters are the quantities that it estimates. V and the target are free of those
    that are `matched`.
    """

    def __init__(
        self,
        problem: Problem,
        certificate: Certificate | None,
        target: Target,
        matched: Iterable[sp.Symbol],
    ) -> None:
        self.problem, self.certificate, self.target = problem, certificate, target
        self.model = certificate.model if certificate else problem
        self.plant = plant = self.model.plant
        self.lumped = Lumps(problem, certificate)
        self.matched = tuple(matched)
        self.unmatched = tuple(p for p in plant.parameters if p not in self.matched)
        sides = [problem.region.get(x, (-1, 1)) for x in plant.states]
        halves = [float(high - low) / 2 for low, high in sides]
        self.scale: Array = np.array(certificate.scale if certificate else halves)
        self.rate = certificate.rate if certificate else 1.0
        self.loop = certificate.loop if certificate else None
        learner = certificate.design.learner if certificate else None
        self.learns = learner is not None
        self.needs_default_setpoints = bool(learner and needs_default_setpoints(learner))
        self.observer = certificate.design.observer if certificate else None
        # An ultimate set is proved of V's own feedback, which an observer does not run.
        self.ultimate = certificate.ultimate if certificate and not self.observer else None
        self.tracking = bool(certificate and certificate.tracking)
        # A metric may follow any reference, but its level is proved about the equilibrium alone.
        self.free_reference = bool(target.reference) and not self.tracking
        level, region = (certificate.level, certificate.region) if certificate else (None, None)
        self.level = None if level is None or self.free_reference else float(level)
        self.region: Array | None = None if region is None else np.array(region, dtype=float)
        self.setpoint_box = box_of(plant.setpoints)

        self.program = program = Program()
        self.t = program.symbol("t")
        self.x = program.symbols("x", len(plant.states))
        self.estimate = program.symbols("estimate", len(plant.parameters))
        self.internal = program.symbols("internal", len(target.internal))
        self.setpoints = program.symbols("setpoint", len(plant.setpoints))
        theirs = (TIME, *plant.states, *plant.parameters, *target.internal, *plant.setpoints)
        ours = (self.t, *self.x, *self.estimate, *self.internal, *self.setpoints)
        self.names = dict(zip(theirs, ours, strict=True)) | middles(plant.disturbances)

    @cached_property
    def values(self) -> Values:
        return self.evaluate()

    @abstractmethod
    def evaluate(self) -> Values:
        """Write V and all that goes with it into the program."""

    @cached_property
    def centre(self) -> list[sp.Expr]:
        """The target at the estimate and the applied set points, in the program."""
        return self.let("target", self.target.states)

    def fork(self) -> Self:
        """A copy whose program may be added to. V is differentiated only once for them all."""
        written = self.values, self.centre
        twin = copy.copy(self)
        (twin.values, twin.centre), twin.program = written, self.program.fork()
        return twin

    @property
    def start_level(self) -> float | None:
        """The level of V below which the certificate speaks of a start. It is None if there is no
        bound, or if the starts are a box."""
        if self.observer is not None:
            return None
        if self.loop is None or self.loop.start_level is None or self.free_reference:
            return self.level
        return float(self.loop.start_level)

    @property
    def composite_obstacle(self) -> str | None:
        """Why the proof of a gradient law's loop does not extend to the composite law."""
        assert self.certificate is not None
        if self.certificate.version < 3:
            return "a certificate of this age keeps that law as it was; certify again"
        return composite_obstacle(self.certificate.verified.rows.chart, self.certificate.design)

    def start_box(self, rest: Array) -> Array | None:
        """An observer's starts: those that are proved, or specified, or else near to `rest`."""
        if self.observer is None:
            return None
        if self.observer.loop is not None:
            return np.array(self.observer.loop.starts, dtype=float)
        if not (wanted := self.problem.specification.starts):
            return rest[:, None] + np.outer(self.scale, (-NEAR, NEAR))
        sides = (wanted.get(x, (r, r)) for x, r in zip(self.plant.states, rest, strict=True))
        return np.array(list(sides), dtype=float)

    @property
    def arguments(self) -> dict[str, tuple[sp.Symbol, ...]]:
        """The groups of symbols on which `values` depend."""
        more = {"internal": self.internal, "setpoints": self.setpoints}
        groups = {"x": self.x, "theta": self.estimate, "t": (self.t,)}
        return groups | {name: group for name, group in more.items() if group}

    def let(self, name: str, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
        """Write expressions in the model's own symbols into the program."""
        return self.program.let_all(name, expressions, self.names)

    def flow(self, u: Sequence[sp.Expr], theta: Sequence[sp.Expr] | None = None) -> list[sp.Expr]:
        """The model's dx/dt under the input `u`, at `theta` or else at the estimate."""
        plant, values = self.plant, (*u, *(self.estimate if theta is None else theta))
        known = dict(zip(plant.inputs + plant.parameters, values, strict=True))
        return self.program.let_all("flow", plant.dynamics, self.names | known)

    def set_margins(self, V: sp.Expr) -> dict[str, sp.Expr]:
        """How far the state is inside the certified set, if that has an edge."""
        rooms = self.region_rooms(self.x) + ([] if self.level is None else [1 - V / self.level])
        return {"left_set": smallest(*rooms) + 1e-9 + ROUNDING} if rooms else {}

    def region_rooms(self, x: Sequence[sp.Expr]) -> list[sp.Expr]:
        if self.tracking:
            x = [self.program.let("offset", a - b) for a, b in zip(x, self.centre, strict=True)]
        sides = [] if self.region is None else zip(x, self.region.tolist(), strict=True)
        return [(entry - a) * (b - entry) / (b - a) ** 2 for entry, (a, b) in sides]

    def kernel(self, results: Sequence[sp.Expr]) -> Kernel:
        """`results` by the state, the estimate, (t,), and the internal states and set points."""
        groups = {"x": self.x, "theta": self.estimate, "t": (self.t,)}
        groups["known"] = self.internal + self.setpoints
        return Kernel(self.program.routine(groups, {"results": results}))

    @property
    def known(self) -> tuple[float, ...]:
        """The last argument of a `kernel`, at the start and at the default set points."""
        return (*self.target.internal_start, *self.setpoint_box.mean(axis=1).tolist())


def box_of(ranges: Mapping[sp.Symbol, Range]) -> Array:
    return np.array(list(ranges.values()), dtype=float).reshape(-1, 2)


def middles(ranges: Mapping[sp.Symbol, Range]) -> dict[sp.Symbol, sp.Expr]:
    return {symbol: sp.sympify(low + high) / 2 for symbol, (low, high) in ranges.items()}
