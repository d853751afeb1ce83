"""The plant as typed, with its declared parameters, and the feedbacks that close the loop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import sympy as sp

from uclf_control.adaptive.controller import Controller
from uclf_control.kernel import Kernel
from uclf_control.program import Let, Program, clip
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


@dataclass(frozen=True, eq=False)
class Case:
    """One run: its first state, the true declared parameters, and a factor on every input."""

    start: Array
    truth: Array
    actuator_gain: float = 1.0


class TruePlant:
    """`flow(x, u, t, truth)` is dx/dt, with each disturbance and set point at its middle."""

    def __init__(self, certificate: Certificate, controller: Controller) -> None:
        self.certificate, self.problem = certificate, certificate.problem
        plant, program = self.problem.plant, Program()
        self.Theta, self.n, self.m = plant.Theta, len(plant.states), len(plant.inputs)
        groups = {"x": plant.states, "u": plant.inputs, "t": (TIME,), "truth": plant.parameters}
        given = {name: program.symbols(name, len(group)) for name, group in groups.items()}
        names = {a: b for k in groups for a, b in zip(groups[k], given[k], strict=True)}
        names |= {s: (a + b) / 2 for s, (a, b) in {**plant.disturbances, **plant.setpoints}.items()}
        rows = program.let_all("flow", (f.xreplace(names) for f in plant.dynamics))
        flow = Kernel(program.routine(given, {"flow": rows}))
        lumps = [certificate.lumps[p].xreplace(names) for p in certificate.model.plant.parameters]
        self.lumped = Kernel(program.routine({"truth": given["truth"]}, {"lumps": lumps}))
        self.flow, self.cost = on_lists(flow), cost_of(flow)
        self.sets = LevelSets(controller.equations.uclf)
        self.scale = np.array(certificate.scale)
        self.rest_moves = sp.Tuple(*controller.equations.uclf.target.states).has(TIME)
        self.time_varying = self.rest_moves or sp.Tuple(*plant.dynamics).has(TIME)

    def rest(self, truth: Array, t: float = 0.0) -> Array:
        """Where the state belongs: the rest point, or the point of the path that is tracked."""
        return self.sets.target(self.lumped(truth), t)


class Feedback(Protocol):
    """`rates(x, t, memory)` is the input, then the rates of a memory of the usual sizes `size`."""

    size: Array
    cost: int

    def rates(self, x: Floats, t: Floats, memory: Floats, /) -> list[float]: ...

    def first_memory(self, x: Array) -> Array: ...

    def sampler(self, x: Array) -> Step:
        """A function like `Controller.step`, for a new run from `x`."""


class Adaptive:
    """The equations of a `Controller` in continuous time.

    At a bound of an estimate or a gain its rate jumps, which stalls an integrator. So the memory
    may pass the bound, is clipped before use, and is drawn back: the usual anti-windup.
    """

    def __init__(self, controller: Controller) -> None:
        self.controller, equations = controller, controller.equations
        uclf, cells, program = equations.uclf, equations.cells, equations.program.fork()
        memory, rates = list(equations.memory), [cell.rate for cell in cells]
        for i, cell in enumerate(cells):
            if cell.low > -math.inf:
                memory[i], gap = program.symbol("unclipped"), 1e-9 * cell.size
                inside = clip(memory[i], cell.low + gap, cell.high - gap)
                program.steps.insert(0, Let(cell.symbol, inside))
                rates[i] += ANTI_WINDUP * uclf.rate * (cell.symbol - memory[i])
        arguments = {"x": uclf.x, "t": [uclf.t], "memory": memory}
        kernel = Kernel(program.routine(arguments, {"u": equations.u, "rates": rates}))
        self.rates, self.cost = on_lists(kernel), cost_of(kernel)
        self.size, self._low, self._high = np.reshape(
            [(cell.size, cell.low, cell.high) for cell in cells], (-1, 3)
        ).T

    def first_memory(self, x: Array) -> Array:
        return self.controller.initial_state(x)[: len(self.size)]

    def sampler(self, x: Array) -> Step:
        self.controller.reset()
        return self.controller.step

    def knowing(self, x: Array, estimate: Array, gap: float) -> Array:
        """The memory at `x` with this estimate and the nominal gains, `gap` within its bounds."""
        memory = np.concatenate([estimate, self.first_memory(x)[len(estimate) :]])
        return np.asarray(np.clip(memory, self._low + gap * self.size, self._high - gap * self.size))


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
