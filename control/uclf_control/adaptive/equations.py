"""The adaptive controller in continuous time, from which every other form is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.adaptive.composite import prediction
from uclf_control.adaptive.defaults import defaults_of
from uclf_control.adaptive.feedback import control, gradient
from uclf_control.adaptive.laws import BY_NAME
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.projection import held, project, retract
from uclf_control.adaptive.settings import MatchedLaw, merged
from uclf_control.adaptive.tuning import tune
from uclf_control.program import clip, dot
from uclf_control.uclfs.base import Uclf
from uclf_model.parameter_set import Array


class Equations:
    """u = u(x, θ̂, t) and dθ̂/dt = Proj(−Γ(g + βWε)), with Γ moving by the chosen law.

    `cells` holds the estimates, then the gains, then any filters and states of the reference.
    """

    def __init__(self, uclf: Uclf, adaptation: Mapping[str, Any]) -> None:
        self.defaults = defaults_of(uclf)
        self.uclf = uclf = uclf.fork()
        self.program = program = uclf.program
        given = merged(uclf.problem, adaptation)
        self.tuning = tuning = tune(uclf.problem, uclf.matched, given, self.defaults)
        self.gains = program.symbols("gain", len(uclf.estimate))
        self.law = BY_NAME[tuning.law](tuning, program, self.gains)
        self.u = control(uclf, tuning.feedback)
        self.Gamma = sp.Matrix(len(self.gains), len(self.gains), self._gain_entry)

        g, filters = gradient(uclf, self.u), list[Cell]()
        if tuning.composite:
            pull, filters = prediction(uclf, self.u, tuning.filter_rate)
            g = [a + tuning.composite * b for a, b in zip(g, pull, strict=True)]
        rates = self._estimate_rates(g) if self.law.adapts else [sp.S.Zero] * len(g)
        # The transients come from the rates actually applied, or (2b) would miss its mark.
        self.tau = [
            program.let("tau", a * b) for a, b in zip(uclf.values.dtheta, rates, strict=True)
        ]

        box = uclf.plant.Theta.box.tolist()
        self.cells = [
            Cell(f"{name}_hat", theta, rate, theta, (high - low) or 1.0, low, high)
            for name, theta, rate, (low, high) in zip(
                tuning.names, uclf.estimate, rates, box, strict=True
            )
        ]
        self.cells += [*map(self._gain_cell, range(len(g))), *filters, *self._reference_cells()]
        self.memory = tuple(cell.symbol for cell in self.cells)

    def flow(
        self,
        truth: Sequence[sp.Expr],
        u: Sequence[sp.Expr],
        disturbance: Mapping[sp.Symbol, sp.Expr],
    ) -> list[sp.Expr]:
        """The plant's dx/dt with the parameters `truth`, under the input `u`."""
        plant = self.uclf.plant
        known = dict(zip(plant.parameters + plant.inputs, (*truth, *u), strict=True))
        rows = zip(plant.states, plant.dynamics, strict=True)
        return self.uclf.let("flow", (f.xreplace(known) + disturbance.get(x, 0) for x, f in rows))

    def settled(self, memory: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The memory with the estimate back in Θ and each gain within its bounds."""
        p = len(self.gains)
        estimate = retract(self.program, self.uclf.plant.Theta, memory[:p], self.Gamma)
        rest = zip(memory[p:], self.cells[p:], strict=True)
        return [*estimate, *(clip(value, cell.low, cell.high) for value, cell in rest)]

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
            applied = dict(zip(uclf.plant.inputs, self.u, strict=True))
            given = {i: uclf.let("own", [rate.xreplace(applied)])[0] for i, rate in own.items()}
        rates = [given.get(i, rate) for i, rate in enumerate(rates)]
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
