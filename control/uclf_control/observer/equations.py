"""The certificate's observer, in continuous time and from samples.

At each sample the memory moves by the trapezoidal rule with the measurements and the last input
held, and the new input is read from it. That is stable at any period, and `numerics.digital` is the
same step as a matrix.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg

from uclf_checker.design import Observer
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.tuning import OBSERVER
from uclf_control.equations import Equations, Vector, Watch
from uclf_control.observer import conditions
from uclf_control.operations import clip, dot, largest, smallest
from uclf_control.program import Program
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.conversion import as_sympy
from uclf_model.margins import input_units
from uclf_model.parameter_set import Array

# A target counts as met within this share of the states' scales. An input may then be off by these
# shares of its value at rest and of its half-range, before the model is called wrong.
STILL, ACTUATOR_ERROR, RIPPLE = 0.01, 0.15, 0.05


class ObserverEquations(Equations):
    """`cells` holds the estimates and their gains, which this controller never uses or moves. Then
    come the estimate of the state, the integrators, and the set points."""

    def __init__(self, uclf: Uclf, observer: Observer) -> None:
        super().__init__(uclf)
        uclf, program, problem = self.uclf, self.program, self.uclf.problem
        self.observer, n = observer, len(uclf.x)
        self._set_fixed_law(OBSERVER, np.ones(len(self.gains)))
        self.sensors = tuple(problem.measurements)
        self.outputs = uclf.let("output", problem.measurements.values())
        self.y = tuple(program.copies("y", self.outputs))
        self.idle = LevelSets(uclf).target(uclf.lumped(problem.plant.Theta.centre))

        A, B, E, C, M = (np.array(getattr(observer, name), float) for name in "ABECM")
        self.z, self.own = program.symbols("z", len(A)), A
        drive, command = (
            uclf.let("known", map(as_sympy, x)) for x in (observer.drive, observer.command)
        )
        limits = (problem.limits.get(u, (-np.inf, np.inf)) for u in problem.plant.inputs)
        wanted = zip(self._affine(C, self.z, command), limits, strict=True)
        self.u = [program.let("u", clip(v, float(low), float(high))) for v, (low, high) in wanted]
        self.rates = self._affine(np.hstack([A, B, E]), [*self.z, *self.y, *self.u], drive)
        (self.V,) = program.again([uclf.values.V], dict(zip(uclf.x, self.z[:n], strict=True)))
        self.margins = {}

        # At the plant's rest for the estimate, V's own feedback is the input that holds it there.
        rest = -np.linalg.solve(A, np.hstack([B, E, np.eye(len(A))]))
        holding = uclf.values.u or [sp.S.Zero] * len(self.u)
        self.rest = self._affine(rest, [*self.outputs, *holding, *drive], [0] * len(A))
        self.resting = dict(zip(self.z, self.rest, strict=True))
        starts = self._affine(M, self.y, list(map(float, observer.first)))
        self._set_cells(self._cells(starts, _sizes(uclf, C)))
        self.passive = set(self.memory) - set(self.z)

    def sampled(self, dt: sp.Expr | float) -> tuple[Program, list[sp.Symbol], list[sp.Expr]]:
        program = self.program.fork()
        before = {symbol: program.symbol("before") for symbol in (*self.z, *self.uclf.setpoints)}
        rates = program.again(self.rates, {z: before[z] for z in self.z})
        A = np.array(self.observer.A, float)
        for z, move in zip(self.z, _trapezoidal(program, A, rates, dt), strict=True):
            program.define(z, before[z] + dt * move)
        for symbol, command in zip(self.uclf.setpoints, self.command, strict=True):
            program.define(symbol, command)
        return program, [before.get(x, x) for x in self.memory], list(self.memory)

    def lyapunov(self, truth: Vector, flow: Vector) -> tuple[sp.Expr, sp.Expr, list[Watch]]:
        return sp.S.Zero, sp.S.Zero, []

    def at_truth(self, theta: Vector, lumps: Vector) -> tuple[sp.Expr, list[Watch]]:
        """The V that the loop is proved with, or else the plant's own."""
        uclf, again, loop = self.uclf, self.program.again, self.observer.loop
        true = dict(zip(uclf.estimate, lumps, strict=True))
        if loop is None:
            return again([uclf.values.V], true)[0], []
        x = again(uclf.centre, true)
        z = again(self.rest, true | dict(zip(uclf.x, x, strict=True)))
        errors = [a - b for a, b in zip((*uclf.x, *self.z), x + z, strict=True)]
        return conditions.on_the_loop(self.program, loop, errors, theta)

    def sampled_watches(self, before: Sequence[sp.Symbol], started: sp.Symbol) -> list[Watch]:
        if (loop := self.observer.loop) is None:
            return []
        applied = before[len(before) - len(self.command) :]
        moves = [a - b for a, b in zip(self.command, applied, strict=True)]
        return conditions.on_samples(self.uclf.problem, loop, self.y, moves, started)

    def misfits(self) -> list[sp.Expr]:
        """The targets are met, but only by an input that no θ needs."""
        uclf, n, B = self.uclf, len(self.uclf.x), np.array(self.observer.B, float)
        if len(self.z) == n or uclf.values.u is None:
            return []
        held, outputs = uclf.kernel(uclf.values.u), uclf.kernel(self.outputs)
        sets, needed = LevelSets(uclf), []
        for setpoints in np.linspace(
            uclf.setpoint_box[:, 0], uclf.setpoint_box[:, 1], 9 if uclf.setpoints else 1
        ):
            for theta in map(uclf.lumped, uclf.problem.plant.Theta.grid(3, 27)):
                needed.append(held(sets.at(setpoints).target(theta), theta, (0.0,), setpoints))
        low, high, at = np.min(needed, axis=0), np.max(needed, axis=0), (theta, (0.0,), setpoints)
        swings = [
            outputs(self.idle + x, *at) - outputs(self.idle, *at)
            for x in np.diag(STILL * uclf.scale)
        ]
        bands = np.abs(B[n:]) @ np.abs(swings).max(axis=0)
        met = [
            band - abs(error) for band, error in zip(bands.tolist(), self.rates[n:], strict=True)
        ]
        slack = ACTUATOR_ERROR * np.maximum(-low, high) + RIPPLE * input_units(uclf.problem)
        sides = zip(self.u, (low - slack).tolist(), (high + slack).tolist(), strict=True)
        return [smallest(*met, largest(a - u, u - b)) for u, a, b in sides]

    def _affine(self, matrix: Array, vector: Vector, constants: Sequence[Any]) -> list[sp.Expr]:
        rows = zip(matrix.tolist(), constants, strict=True)
        return [self.program.let("sum", dot(row, vector) + constant) for row, constant in rows]

    def _cells(self, starts: Vector, sizes: Array) -> list[Cell]:
        uclf, n, zero = self.uclf, len(self.uclf.x), sp.S.Zero
        cells = self._estimate_cells([zero] * len(self.gains))
        cells = [replace(cell, name=f"{cell.name}_unused") for cell in cells]
        pairs = zip(self.tuning.names, self.gains, strict=True)
        cells += [Cell(f"{name}_gain_unused", gain, zero, 1.0) for name, gain in pairs]
        names = [f"{x}_hat" for x in uclf.plant.states]
        names += [f"integral_{k}" for k in range(1, len(self.z) - n + 1)]
        cells += map(Cell, names, self.z, self.rates, starts, sizes.tolist())
        return cells + self._setpoint_cells()


def _sizes(uclf: Uclf, C: Array) -> Array:
    """The usual size of each estimate, and of each integrator that moves the input as much."""
    n = len(uclf.x)
    pushes = np.abs(C[:, :n] * uclf.scale).max(axis=1, keepdims=True) + 1e-300
    return np.append(uclf.scale, 1 / np.abs(C[:, n:] / pushes).max(axis=0))


def _trapezoidal(program: Program, A: Array, rates: Vector, dt: sp.Expr | float) -> list[sp.Expr]:
    """(I − dt·A/2)⁻¹·rates. In the basis of A's Schur form that is a back substitution."""
    balanced, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
    T, Q = linalg.schur(balanced)
    half, let = program.let("half", sp.sympify(dt) / 2), program.let
    moves = [let("mode", dot(row, rates)) for row in (Q.T / units).tolist()]
    end = len(A)
    while end:
        first = end - 2 if end > 1 and T[end - 1, end - 2] else end - 1
        own = range(first, end)
        right = [let("mode", moves[i] + half * dot(T[i, end:].tolist(), moves[end:])) for i in own]
        block = [let("pivot", int(i == j) - half * float(T[i, j])) for i in own for j in own]
        if len(own) == 1:
            moves[first] = let("mode", right[0] / block[0])
        else:
            (a, b, c, d), (p, q) = block, right
            determinant = let("pivot", a * d - b * c)
            moves[first:end] = [
                let("mode", x / determinant) for x in (d * p - b * q, a * q - c * p)
            ]
        end = first
    return [let("move", dot(row, moves)) for row in (units[:, None] * Q).tolist()]
