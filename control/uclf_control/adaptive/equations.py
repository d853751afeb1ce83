"""The paper's controller: the estimates descend a gradient, with gains that move by a law."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.adaptive.composite import Prediction
from uclf_control.adaptive.defaults import defaults_of
from uclf_control.adaptive.feedback import control, gradient
from uclf_control.adaptive.governor import governed
from uclf_control.adaptive.guarantee import Guarantee
from uclf_control.adaptive.laws import BY_NAME
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.monitor import REASONS
from uclf_control.adaptive.projection import held, project, retract
from uclf_control.adaptive.settings import MatchedLaw, merged
from uclf_control.adaptive.survey import survey_of
from uclf_control.adaptive.tune import tune
from uclf_control.equations import Equations, Vector, Watch
from uclf_control.operations import TINY, clip, dot, largest, smallest
from uclf_control.parameters import first_estimate
from uclf_control.program import Program
from uclf_control.routine import ROUNDING
from uclf_control.uclfs.base import Uclf
from uclf_model.parameter_set import Array

# V_c counts as rising when its rate is above this share of the terms that make it up.
RISE = 1e-7


class GradientEquations(Equations):
    """u = u(x, θ̂, s, t) and dθ̂/dt = Proj(−φ′·Γ(g + βWε) − σ(θ̂ − θ₀)), with Γ moving by a law.

    φ′ is `dead_zone`, and θ₀ the default first estimate. `cells` holds the estimates, then the
    gains, any filters and states of the reference, and last the applied set points s, which
    follow the symbols `command`.
    """

    def __init__(self, uclf: Uclf, adaptation: Mapping[str, Any]) -> None:
        self.defaults, survey = defaults_of(uclf), survey_of(uclf)
        super().__init__(uclf)
        uclf, program = self.uclf, self.program
        given = merged(uclf.problem, adaptation)
        self.tuning = tuning = tune(uclf.model, uclf.matched, given, self.defaults)
        self.guarantee = Guarantee(uclf, tuning)
        self.law = BY_NAME[tuning.law](tuning, program, self.gains)
        self.adapts = self.law.adapts
        self.u = control(uclf, tuning.feedback)
        self.Gamma = sp.Matrix(len(self.gains), len(self.gains), self._gain_entry)
        _, self.dead_zone = self.outside_dead_zone(uclf.values.V)

        g, filters = gradient(uclf, self.u), list[Cell]()
        self._speeds: Mapping[sp.Symbol, float] = {}
        if tuning.predicts:
            found = Prediction(uclf, self.u, tuning, survey)
            filters, self.resting, self._speeds = found.cells, found.resting, found.speeds
            share = found.share(self.gains, self._proved_floors())
            g = [a + share * b for a, b in zip(g, found.pull, strict=True)]
        rates = self._estimate_rates(g) if self.law.adapts else [sp.S.Zero] * len(g)
        # The transients come from the rates actually applied, or (2b) would miss its mark.
        weight = self.dead_zone if uclf.values.gradient is None else 0
        pairs = zip(uclf.values.dtheta, rates, strict=True)
        self.tau = [program.let("tau", weight * slope * rate) for slope, rate in pairs]

        cells = [*self._estimate_cells(rates), *map(self._gain_cell, range(len(g))), *filters]
        self._set_cells(cells + self._reference_cells() + self._setpoint_cells())

    def watches(self) -> list[Watch]:
        found = []
        for i in self.law.moving:
            if i not in self.guarantee.absorbed:
                cell = self.cells[len(self.gains) + i]
                reason = f"the gain of {self.tuning.names[i]} reached its floor"
                # On the floor this difference is exactly 0, in any precision.
                height = self.program.let("height", cell.symbol - cell.low)
                found.append(Watch("floor", reason, height / cell.low - 1e-12))
        return found

    def blind_watches(self) -> list[Watch]:
        """With constant gains dV_c/dt is at most the model's dV/dt plus the transients. With no
        adaptation nothing bounds it, unless the estimate happens to be the truth.
        """
        uclf, values = self.uclf, self.uclf.values
        if not self.adapts:
            reason = "nothing adapts, so nothing holds unless the estimate is the truth"
            unknown = uclf.plant.inputs and uclf.estimate
            return [Watch("no_adaptation", reason, sp.S.NegativeOne)] if unknown else []
        proved = self.guarantee.kind == "closed-loop"
        if proved or self.tuning.law != "constant" or not any(self.tau):
            return []
        fall = [values.dt, dot(values.dx, uclf.flow(self.u))]
        fall = [-values.Q] if uclf.plant.disturbances else fall
        terms = [*(self.dead_zone * term for term in fall), *self.tau]
        reason = "the estimates' transients outweighed the fall of V"
        return [Watch("rose", reason, self._not_rising(terms))]

    def lyapunov(self, truth: Vector, flow: Vector) -> tuple[sp.Expr, sp.Expr, list[Watch]]:
        """The law's V_c, less its integral term.

        Its rate is exact, by the chain rule, so an integrator's error is never taken for a rise.
        It leaves out a set point's move, which starts the theorem afresh.
        """
        uclf, program = self.uclf, self.program
        allowance = program.let("allowance", self.law.allowance())
        V, dt, *dx = uclf.values.V, uclf.values.dt, *uclf.values.dx
        if uclf.values.gradient is not None:
            V, dt, *dx = program.again([V, dt, *dx], dict(zip(uclf.estimate, truth, strict=True)))
        phi, slope = self.outside_dead_zone(V)
        phi = program.define(program.symbol("phi"), phi)
        errors = [program.let("error", a - b) for a, b in zip(uclf.estimate, truth, strict=True)]
        Vc = program.let("Vc", self.law.lyapunov(phi, errors))
        weight, *weights = program.gradient(Vc, (phi, *self.memory))
        terms = [weight * term for term in (slope * dt, slope * dot(dx, flow), *self.tau)]
        terms += [a * cell.rate for a, cell in zip(weights, self.cells, strict=True)]
        return (
            Vc,
            allowance,
            [Watch("rose", REASONS["rose"], self._not_rising([*terms, -allowance]))],
        )

    def _not_rising(self, terms: Vector) -> sp.Expr:
        terms = [self.program.let("term", term) for term in terms]
        negligible = 1e-10 * self.defaults.typical_V * self.uclf.rate
        return (RISE + ROUNDING) * sp.Add(*map(abs, terms)) + negligible - sp.Add(*terms)

    def outside_dead_zone(self, V: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """φ(V), and its slope φ′ = clip(V/ℓ − 1, 0, 1) for a dead zone of level ℓ."""
        if not (level := self.tuning.dead_zone):
            return V, sp.S.One
        slope = self.program.let("dead_zone", clip(V / level - 1, 0, 1))
        return level * slope**2 / 2 + largest(V - 2 * level, 0), slope

    def sampled(self, dt: sp.Expr | float) -> tuple[Program, list[sp.Symbol], list[sp.Expr]]:
        """A program for one sample, with symbols for the memory before it, and its next values.

        The governor acts first, so there `u` is the input for the set points that it has chosen.
        Everything else moves by one Euler step.
        """
        twin = copy.copy(self)
        twin.uclf = uclf = self.uclf.fork()
        twin.program = program = uclf.program
        for symbol, speed in self._speeds.items():
            program.define(symbol, smallest(speed, 1 / (2 * dt + TINY)))
        applied = program.symbols("applied", len(uclf.setpoints))
        for s, value in zip(uclf.setpoints, governed(uclf, applied, self.command), strict=True):
            program.define(s, value)
        moving = self.cells[: len(self.cells) - len(applied)]
        ahead = [program.let("ahead", cell.symbol + dt * cell.rate) for cell in moving]
        before = [*(cell.symbol for cell in moving), *applied]
        return program, before, twin.settled([*ahead, *uclf.setpoints])

    def settled(self, memory: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The memory with the estimate back in Θ and each gain within its bounds."""
        p = len(self.gains)
        rest = [
            clip(value, c.low, c.high) for value, c in zip(memory[p:], self.cells[p:], strict=True)
        ]
        gains = self.program.let_all("gain", rest[:p])
        Gamma = self.Gamma.xreplace(dict(zip(self.gains, gains, strict=True)))
        estimate = retract(self.program, self.uclf.plant.Theta, memory[:p], Gamma)
        return [*estimate, *gains, *rest[p:]]

    def _proved_floors(self) -> dict[int, float]:
        """Each gain's least value, where Q pays for its transient. None, outside the proof."""
        if self.guarantee.kind != "closed-loop":
            return {}
        gains = enumerate(self.tuning.gain.tolist())
        return {i: a * self.law.lowest(i) if i in self.law.moving else a for i, a in gains}

    def _gain_entry(self, i: int, j: int) -> sp.Expr:
        nominal = self.tuning.Gamma
        return self.gains[i] if i == j else self.gains[i] * (nominal[i, j] / nominal[i, i] or 0)

    def _estimate_rates(self, g: list[sp.Expr]) -> list[sp.Expr]:
        uclf, matched, own = self.uclf, self.tuning.matched, self.tuning.matched_law
        rates = [self.program.let("rate", -dot(row, g)) for row in self.Gamma.tolist()]
        if callable(own):
            at = (uclf.x, uclf.estimate, [uclf.t], [g[i] for i in matched])
            given = dict(zip(matched, self.program.call(_Own(own), len(matched), *at), strict=True))
        else:
            names = uclf.names | dict(zip(uclf.plant.inputs, self.u, strict=True))
            given = dict(zip(own, self.program.let_all("own", own.values(), names), strict=True))
        rates = [self.dead_zone * given.get(i, rate) for i, rate in enumerate(rates)]
        if self.tuning.sigma.any():
            leaks = zip(self.tuning.sigma, uclf.estimate, first_estimate(uclf, None), strict=True)
            rates = [r - s * (a - b) for r, (s, a, b) in zip(rates, leaks, strict=True)]
        rates = [self.program.let("rate", rate) for rate in rates]
        return project(self.program, uclf.plant.Theta, uclf.estimate, rates, self.Gamma)

    def _gain_cell(self, i: int) -> Cell:
        name, nominal = f"{self.tuning.names[i]}_gain", float(self.tuning.gain[i])
        if i not in self.law.moving:
            return Cell(name, self.gains[i], sp.S.Zero, nominal, nominal)
        low, high = self.law.lowest(i) * nominal, self.law.ceiling * nominal
        rate = self.program.let("gain_rate", self.law.gain_rate(i, self.tau, self.uclf.values.V))
        rate = self.program.let("gain_rate", held(self.gains[i], rate, low, high))
        return Cell(name, self.gains[i], rate, nominal, nominal, low, high)

    def _reference_cells(self) -> list[Cell]:
        uclf, target = self.uclf, self.uclf.target
        names = [z.name.removeprefix("@") for z in target.internal]
        rates = uclf.let("reference", target.internal_rates)
        return list(map(Cell, names, uclf.internal, rates, target.internal_start))


@dataclass(frozen=True)
class _Own:
    law: MatchedLaw

    def __call__(self, x: Any, estimate: Any, t: Any, g: Any) -> Array:
        try:
            rates = self.law(np.array(x), np.array(estimate), t[0], np.array(g))
            return np.asarray(rates, dtype=float).reshape(len(g))
        except (TypeError, IndexError, ValueError) as error:
            raise InputError(
                f"matched_law failed: {error}. It must take (x, estimate, t, gradient) and return "
                f"{len(g)} rate(s), one for each matched parameter."
            ) from error
