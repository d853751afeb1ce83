"""The plant as typed, with its declared parameters, and the feedbacks that close the loop."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import sympy as sp

from uclf_control.adaptive.controller import Controller
from uclf_control.kernel import Kernel
from uclf_control.operations import clip
from uclf_control.true_plant import true_flow, true_names
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.certificate import Certificate
from uclf_model.parameter_set import Array
from uclf_model.symbols import TIME

Floats = Sequence[float]
Step = Callable[[list[float], float, float], Array]
# Evaluating a routine costs about a nanosecond for each character of its source. A geodesic
# costs as much as this many.
GEODESIC = 500_000
# How many times faster than the loop a memory past its bound is drawn back.
ANTI_WINDUP = 30.0
# A memory whose bounds are this close, for its size, is constant.
NO_ROOM = 1e-4


@dataclass(frozen=True, eq=False)
class Case:
    """One run: its first state, the true declared parameters, and a factor on every input.

    If it is `delayed`, each input of a sampled run reaches the plant one sample late.
    """

    start: Array
    truth: Array
    actuator_gain: float = 1.0
    delayed: bool = False


class TruePlant:
    """`flow(x, u, (t,), given(truth))` is dx/dt, with each disturbance at its middle.

    Dry friction sticks in `flow`. In `slipping`, which is what gets linearised, it does not.
    """

    def __init__(self, certificate: Certificate, controller: Controller) -> None:
        self.certificate, self.problem = certificate, certificate.problem
        plant, uclf = self.problem.plant, controller.equations.uclf.fork()
        program, self.lumped = uclf.program, uclf.lumped
        self.Theta, self.n, self.m = plant.Theta, len(plant.states), len(plant.inputs)
        u, truth = program.symbols("u", self.m), program.symbols("truth", len(plant.parameters))
        arguments = {"x": uclf.x, "u": u, "t": [uclf.t], "given": truth + uclf.setpoints}

        def compiled(rows: list[sp.Expr]) -> Kernel:
            return Kernel(program.routine(arguments, {"flow": rows}))

        names, dynamics = true_names(uclf, plant, truth, u, {}), sp.Tuple(*plant.dynamics)
        slipping = compiled(program.let_all("flow", plant.dynamics, names))
        self.has_friction = bool(dynamics.has(sp.sign))
        flow = compiled(true_flow(uclf, plant, truth, u, {})) if self.has_friction else slipping
        self.flow, self.slipping, self.cost = on_lists(flow), on_lists(slipping), cost_of(flow)
        self.sets, self.scale = LevelSets(uclf), uclf.scale
        self.setpoints = uclf.setpoint_box.mean(axis=1)
        self.rest_moves = bool(sp.Tuple(*uclf.target.states).has(TIME))
        self.time_varying = self.rest_moves or bool(dynamics.has(TIME))

    def at(self, setpoints: Array) -> Self:
        """The same at other set points than the default ones."""
        twin = copy.copy(self)
        twin.setpoints, twin.sets = setpoints, self.sets.at(setpoints)
        return twin

    def given(self, truth: Array) -> list[float]:
        return [*truth.tolist(), *self.setpoints.tolist()]

    def rest(self, truth: Array, t: float = 0.0) -> Array:
        """Where the state belongs: the rest point, or the point of the path that is tracked."""
        return self.sets.target(self.lumped(truth), t)


class Feedback(Protocol):
    """`rates(x, t, memory)` is the input, then the rates of a memory of the usual sizes `size`."""

    size: Array
    cost: int

    def rates(self, x: Floats, t: Floats, memory: Floats, /) -> list[float]: ...

    def inputs(self, x: Floats, t: Floats, memory: Floats, /) -> list[float]:
        """The input alone, which may cost much less."""

    def first_memory(self, x: Array) -> Array: ...

    def sampler(self, x: Array) -> Step:
        """A function like `Controller.step`, for a new run from `x`."""


class Adaptive:
    """The equations of a `Controller` in continuous time.

    At a bound of an estimate or a gain its rate jumps, which stalls an integrator. So the memory
    may pass the bound, is clipped before use, and is drawn back: the usual anti-windup.
    """

    def __init__(self, controller: Controller, dead_zone: bool = True) -> None:
        self.controller, equations = controller, controller.equations
        uclf, cells, program = equations.uclf, equations.cells, equations.program.fork()
        memory, rates = list(equations.memory), [cell.rate for cell in cells]
        for i, cell in enumerate(cells):
            if cell.high - cell.low < NO_ROOM * cell.size:
                rates[i] = sp.S.Zero
            elif cell.low > -math.inf:
                memory[i], gap = program.symbol("unclipped"), 1e-9 * cell.size
                inside = clip(memory[i], cell.low + gap, cell.high - gap)
                program.define(cell.symbol, inside)
                rates[i] += ANTI_WINDUP * uclf.rate * (cell.symbol - memory[i])
        for command, applied in zip(equations.command, uclf.setpoints, strict=True):
            program.define(command, applied)
        if not dead_zone:
            program.define(equations.dead_zone, 1)
        arguments = {"x": uclf.x, "t": [uclf.t], "memory": memory}
        kernel = Kernel(program.routine(arguments, {"u": equations.u, "rates": rates}))
        self.rates, self.cost = on_lists(kernel), cost_of(kernel)
        self.inputs = on_lists(Kernel(program.routine(arguments, {"u": equations.u})))
        self._resting = uclf.kernel([equations.resting.get(c.symbol, c.start) for c in cells])
        self._internal = uclf.target.internal_start
        self.moving = np.array([cell.symbol not in equations.passive for cell in cells], bool)
        self.predicted = [equations.memory.index(x) for x in equations.predicted]
        self.filter_rate, self.own = equations.filter_rate, equations.own
        self.size, self._low, self._high = np.reshape(
            [(cell.size, cell.low, cell.high) for cell in cells], (-1, 3)
        ).T

    def first_memory(self, x: Array) -> Array:
        return self.controller.initial_state(x)[: len(self.size)]

    def sampler(self, x: Array) -> Step:
        self.controller.reset()
        step, measure = self.controller.step, self.controller.measure
        if self.controller.equations.uclf.observer is None:
            return step
        return lambda x, t, dt: step(measure(x), t, dt)

    def knowing(self, x: Array, estimate: Array, setpoints: Array, gap: float) -> Array:
        """The memory at `x` after a long rest with this estimate, `gap` within its bounds."""
        memory = self._resting(x, estimate, (0.0,), (*self._internal, *setpoints.tolist()))
        return np.asarray(
            np.clip(memory, self._low + gap * self.size, self._high - gap * self.size)
        )


def on_lists(kernel: Kernel) -> Callable[..., list[float]]:
    """The kernel without its arrays, which would cost more than the equations do.

    It raises ArithmeticError or ValueError where the equations have no value.
    """
    function, size = kernel.function, kernel.size

    def evaluate(*arguments: Floats) -> list[float]:
        out = [0.0] * size
        function(*arguments, out)
        return out

    return evaluate


def cost_of(kernel: Kernel) -> int:
    """The work of one evaluation. Unlike a clock, it is the same on every machine."""
    return len(kernel.source) + GEODESIC * len(kernel.calls)
