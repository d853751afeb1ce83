"""The learning controller in continuous time, and from samples."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from uclf_checker.theorems.learning import needed_groups
from uclf_control.adaptive.governor import governed, governed_rates
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.tuning import LEAST_SQUARES
from uclf_control.equations import Equations, Watch
from uclf_control.learning import envelope
from uclf_control.learning.estimator import Estimator, Values
from uclf_control.learning.model import Model, Vector
from uclf_control.operations import TINY, clip, dot, largest, smallest, where
from uclf_control.program import Program
from uclf_control.routine import ROUNDING
from uclf_control.uclfs.base import Uclf

# Where dx/dt is not at hand, a filter gives the prediction error. This is its pole, in units of
# the loop's rate.
FILTER = 50.0
# The most samples by which the estimator allows for the specification's delay.
MOST_DELAY = 16


class LearningEquations(Equations):
    """`cells` holds the estimates and Γ's diagonal, then the predicted state, the integrators, the
    envelope's fill, the estimators' other memory, the inputs on their way, and the set points.
    """

    def __init__(self, uclf: Uclf) -> None:
        super().__init__(uclf)
        uclf, program = self.uclf, self.program
        self.model = model = Model(uclf)
        self.estimators = [Estimator(model, group, self.gains) for group in model.learner.groups]
        first = np.ones(len(self.gains))
        for estimator in self.estimators:
            first[estimator.columns] = np.array(estimator.group.deviations, float) ** 2
        self._set_fixed_law(LEAST_SQUARES, first)
        proved = needed_groups(model.chart, model.learner) if uclf.loop else []
        self.pinned = tuple(i for group in proved for i in model.columns(group))

        n, m = len(uclf.x), len(model.sizes)
        self.predicted, self._errors = program.symbols("predicted", n), program.symbols("error", n)
        self._integrals, self._fill = program.symbols("integral", m), program.symbol("fill")
        self._period = program.symbol("period")
        wanted = uclf.problem.specification
        late = round((wanted.delay or 0) / wanted.sample_period) if wanted.sample_period else 0
        self._sent = [program.symbols("sent", m) for _ in range(1 + min(late, MOST_DELAY))]
        self.filter_rate = FILTER * uclf.rate
        for error, x, ahead, scale in zip(
            self._errors, uclf.x, self.predicted, uclf.scale, strict=True
        ):
            program.define(error, FILTER * (x - ahead) / scale)

        self._e, self._holding = model.error(), model.holding()
        self._feedback = model.times(model.learner.gain, self._e)
        self._envelope = guard = envelope.Envelope(model, self.gains)
        self._load, self.margins = guard.load, uclf.set_margins(guard.bounded / guard.top)
        self.u = self._input()
        self._flow = model.flow(uclf.x, self.u, uclf.estimate)
        self._set_cells(self._cells(self._rates()))
        self.resting = {a: b for x in self.estimators for a, b in x.at_rest(self._holding).items()}
        self.passive = {self._fill, *self.resting}

    def observe(self, flow: Vector) -> None:
        for symbol, true, modelled, speed in zip(
            self._errors, flow, self._flow, self.model.speeds, strict=True
        ):
            self.program.define(symbol, true / speed - modelled)

    def lyapunov(self, truth: Vector, flow: Vector) -> tuple[sp.Expr, sp.Expr, list[Watch]]:
        """The estimate's error in the metric of Γ⁻¹. The proof's own bound, on V, has its watch."""
        total = sp.S.Zero
        for x in self.estimators:
            errors = [(self.uclf.estimate[i] - truth[i]) / self.model.halves[i] for i in x.columns]
            total += dot(errors, self.program.solve(sp.Matrix(x.gain), errors))
        return self.program.let("Vc", total), sp.S.Zero, []

    def sampled(self, dt: sp.Expr | float) -> tuple[Program, list[sp.Symbol], list[sp.Expr]]:
        """The last interval is learnt from first, so the input already uses what it showed."""
        model = copy.copy(self.model)
        model.uclf = uclf = self.uclf.fork()
        program, let = uclf.program, uclf.program.let
        estimators = [copy.copy(x) for x in self.estimators]
        before = {symbol: program.symbol("before") for symbol in self.memory}
        after: Values = dict(before)

        period, applied = before[self._period], [before[u] for u in self._sent[-1]]
        pairs = list(zip(uclf.x, map(before.__getitem__, self.predicted), strict=True))
        middle = [let("middle", (x + last) / 2) for x, last in pairs]
        moves = [
            let("move", where(period > 0, (a - b) / c, 0))
            for (a, b), c in zip(pairs, uclf.scale, strict=True)
        ]
        # Before the first input the model is asked about a harmless one.
        idle = program.again(self._holding, {s: before[s] for s in uclf.estimate + uclf.setpoints})
        applied = [
            let("applied", where(period > 0, a, b)) for a, b in zip(applied, idle, strict=True)
        ]
        known = program.again(
            model.flow(middle, applied, [before[s] for s in uclf.estimate]),
            {s: before[s] for s in uclf.setpoints},
        )
        steps = [let("step", move - period * rate) for move, rate in zip(moves, known, strict=True)]
        for estimator in estimators:
            estimator.model = model
            learnt = estimator.sampled(before, middle, applied, steps, period)
            values = program.again(list(learnt.values()), {s: before[s] for s in uclf.setpoints})
            after |= zip(learnt, values, strict=True)
        for symbol in (*uclf.estimate, *self.gains):
            program.define(symbol, after[symbol])

        old = [before[s] for s in uclf.setpoints]
        after |= zip(uclf.setpoints, governed(uclf, old, self.command, self._load), strict=True)
        pushes = self._pushes(model, applied, moves, period)
        share = smallest(float(model.learner.integral_rate), 1 / (period + TINY))
        for z, push in zip(self._integrals, pushes, strict=True):
            after[z] = let("integral", before[z] + share * (push - period * before[z]))
        moved = sum(
            abs(after[s] - before[s]) / (b - a)
            for s, (a, b) in zip(uclf.setpoints, uclf.setpoint_box, strict=True)
        )
        top_up = smallest(envelope.REFILL * (envelope.surprise(estimators, steps) + moved), 1)
        fill = before[self._fill] / (1 + float(model.design.function.decay) * period)
        guard = self._envelope
        level = let("level", where(period > 0, guard.top, guard.start_level * (1 + ROUNDING)))
        lifted = guard.lifted(level)
        after[self._fill] = let("fill", largest(fill + top_up * largest(1 - fill, 0), lifted))
        for symbol in (*uclf.setpoints, *self._integrals, self._fill):
            program.define(symbol, after[symbol])

        after |= zip(self.predicted, uclf.x, strict=True)
        after[self._period] = sp.sympify(dt * uclf.rate)
        after |= zip(self._sent[0], self.u, strict=True)
        for newer, older in zip(self._sent, self._sent[1:], strict=False):
            for u, a, b in zip(self.u, newer, older, strict=True):
                after[b] = where(period > 0, before[a], u)
        return program, list(before.values()), [after[symbol] for symbol in self.memory]

    def _input(self) -> list[sp.Expr]:
        uclf, let, inputs = self.uclf, self.program.let, []
        freedom = let("freedom", self._envelope.freedom(self._fill)) if uclf.loop else 1
        rows = zip(self._holding, self.model.sizes, self._feedback, self._integrals, strict=True)
        for name, safe, (rest, size, feedback, z) in zip(
            uclf.plant.inputs, self._envelope.backup, rows, strict=True
        ):
            low, high = map(float, uclf.problem.limits.get(name, (-math.inf, math.inf)))
            best = let("best", clip(rest - size * (feedback + z), low, high))
            mixed = freedom * best + (1 - freedom) * clip(safe, low, high)
            inputs.append(let("u", clip(mixed, low, high)))
        return inputs

    def _pushes(self, model: Model, u: Vector, moves: Vector, period: sp.Expr) -> list[sp.Expr]:
        """What seems to have been added to each input, integrated while e changed by `moves`."""
        learner = model.learner
        parts = model.times(learner.on_error, self._e), model.times(learner.on_rate, moves)
        rows = zip(*parts, u, self._holding, model.sizes, self._feedback, strict=True)
        return [period * (a - (u - rest) / size - Ke) + b for a, b, u, rest, size, Ke in rows]

    def _rates(self) -> Values:
        uclf, model, errors = self.uclf, self.model, self._errors
        velocity = [
            self.program.let("velocity", a + b) for a, b in zip(self._flow, errors, strict=True)
        ]
        rates = {x: a * b for x, a, b in zip(self.predicted, velocity, model.speeds, strict=True)}
        for estimator in self.estimators:
            rates |= estimator.rates(self.u, errors)
        speed = float(model.learner.integral_rate) * uclf.rate
        for z, push in zip(
            self._integrals, self._pushes(model, self.u, velocity, sp.S.One), strict=True
        ):
            rates[z] = speed * (push - z)
        # A set point that has stopped short of its command must let the fill decay.
        pairs = zip(governed_rates(uclf, self.command, self._load), uclf.setpoint_box, strict=True)
        moving = sum(abs(rate) / (uclf.rate * (b - a)) for rate, (a, b) in pairs)
        top_up = (envelope.surprise(self.estimators, errors) + moving) * largest(1 - self._fill, 0)
        top_up += largest(self._envelope.lifted(self._envelope.top) - self._fill, 0)
        decay = float(model.design.function.decay) * self._fill
        return rates | {self._fill: uclf.rate * (envelope.REFILL * top_up - decay)}

    def _cells(self, rates: Mapping[sp.Symbol, sp.Expr]) -> list[Cell]:
        uclf, names, zero = self.uclf, self.tuning.names, sp.S.Zero
        gains = zip(names, self.gains, self.tuning.gain.tolist(), strict=True)
        cells = self._estimate_cells([zero] * len(names))
        cells += [
            Cell(f"{name}_gain", gain, zero, first, 1e-3 * first) for name, gain, first in gains
        ]
        states = zip(uclf.plant.states, self.predicted, uclf.x, uclf.scale.tolist(), strict=True)
        cells += [
            Cell(f"{name}_predicted", ahead, zero, x, scale) for name, ahead, x, scale in states
        ]
        cells += self._by_input("integral", self._integrals)
        cells += [Cell("envelope", self._fill, zero, 1.0), Cell("last_period", self._period, zero)]
        cells += [cell for estimator in self.estimators for cell in estimator.cells]
        for age, sent in enumerate(self._sent, 1):
            cells += self._by_input(f"sent_{age}", sent)
        moving = [
            replace(c, rate=self.program.let("rate", rates.get(c.symbol, zero))) for c in cells
        ]
        return moving + self._setpoint_cells(self._load)

    def _by_input(self, label: str, symbols: Sequence[sp.Symbol]) -> list[Cell]:
        pairs = zip(self.uclf.plant.inputs, symbols, strict=True)
        return [Cell(f"{name}_{label}", symbol, sp.S.Zero) for name, symbol in pairs]
