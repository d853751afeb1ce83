"""The plant, the controller and the closed loop as python-control's `NonlinearIOSystem`s.

Signals carry the problem's names, so `control.interconnect` joins them without further help.
"""

import warnings
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.adaptive.settings import Adaptation
from uclf_control.choosing import equations_for
from uclf_control.equations import Equations
from uclf_control.kernel import Kernel
from uclf_control.operations import clip
from uclf_control.parameters import true_parameters
from uclf_control.program import Program
from uclf_control.results.tables import own_name
from uclf_control.uclfs.sources import Source, as_uclf
from uclf_control.values import Each, Formulas
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem
from uclf_model.symbols import TIME

# How steeply the pull on a memory grows, once an integrator has carried it past a bound.
WALL = 1e6
UNDEFINED = "the controller was asked about a state at which it has no value, and gave 0."


def plant_system(source: Source | Problem, truth: Each | None = None) -> Any:
    """The plant, with its true parameters in `params`. It puts out its states and measurements.

    Its inputs are the problem's, then its disturbances, then any set points in its equations.
    """
    problem = source if isinstance(source, Problem) else source.problem
    plant, program = problem.plant, Program()
    used = (s for s in plant.setpoints if sp.Tuple(*plant.dynamics).has(s))
    inputs = (*plant.inputs, *plant.disturbances, *used)
    groups = {"t": (TIME,), "x": plant.states, "u": inputs, "theta": plant.parameters}
    names = {s: program.symbol(group) for group, symbols in groups.items() for s in symbols}
    arguments = {group: [names[s] for s in symbols] for group, symbols in groups.items()}
    flow = program.let_all("flow", plant.dynamics, names)
    rates = Kernel(program.routine(arguments, {"rates": flow}))
    true, states = _params(problem, truth), _names(plant.states)
    sensors = {name: h for name, h in problem.measurements.items() if name not in states}
    shown = program.let_all("output", [*plant.states, *sensors.values()], names)
    outputs = Kernel(program.routine({"x": arguments["x"]}, {"y": shown}))
    return _nlsys(
        lambda t, x, u, params: rates((t,), x, u, [params[name] for name in true]),
        (lambda t, x, u, params: outputs(x)) if sensors else None,
        inputs=_names(inputs),
        outputs=[*states, *sensors],
        states=states,
        params=true,
        name="plant",
    )


def controller_system(
    source: Source, *, reference: Formulas | None = None, **adaptation: Unpack[Adaptation]
) -> Any:
    """The controller in continuous time. `Controller.initial_state` gives its first state.

    Its inputs are the plant's states or its measurements, and then a command for each set point.
    """
    equations = equations_for(as_uclf(source, reference), adaptation)
    uclf, cells = equations.uclf, equations.cells
    memory, memory_rates, commands = _bounded(equations)
    arguments = {"t": [uclf.t], "memory": memory, "x": equations.y + commands}
    rates = Kernel(uclf.program.routine(arguments, {"rates": memory_rates}))
    inputs = Kernel(uclf.program.routine(arguments, {"u": equations.u}))

    def output(t: float, memory: Array, x: Array, params: object) -> Array:
        """`interconnect` first asks with every signal at 0, and a NaN would spread to all."""
        if np.isfinite(u := inputs((t,), memory, x)).all():
            return u
        if np.any(x[: len(equations.y)]):
            warnings.warn(UNDEFINED, RuntimeWarning, stacklevel=2)
        return np.zeros_like(u)

    return _nlsys(
        (lambda t, memory, x, params: rates((t,), memory, x)) if cells else None,
        output,
        inputs=[*equations.sensors, *map(str, uclf.plant.setpoints)],
        outputs=_names(uclf.plant.inputs),
        states=[cell.name for cell in cells] or None,
        name="controller",
    )


def closed_loop_system(
    source: Source,
    truth: Each | None = None,
    *,
    reference: Formulas | None = None,
    **adaptation: Unpack[Adaptation],
) -> Any:
    """The loop. Its state is the plant's and then the controller's.

    Its inputs are the commands and then the declared disturbances, if there are any. Its outputs
    are the plant's states and inputs, and V.
    """
    equations = equations_for(as_uclf(source, reference), adaptation)
    uclf, plant, program = equations.uclf, equations.uclf.problem.plant, equations.program
    theta = program.symbols("truth", len(plant.parameters))
    signals = {d: program.symbol("disturbance") for d in plant.disturbances}
    flow = equations.flow(theta, equations.u, signals)
    equations.observe(flow)
    memory, memory_rates, commands = _bounded(equations)
    arguments = {"t": [uclf.t], "z": uclf.x + memory, "u": [*commands, *signals.values()]}
    rates = Kernel(program.routine(arguments | {"theta": theta}, {"rates": flow + memory_rates}))
    seen = Kernel(program.routine(arguments, {"y": [*uclf.x, *equations.u, equations.V]}))
    true, outputs = _params(uclf.problem, truth), _names(plant.states + plant.inputs)
    return _nlsys(
        lambda t, z, u, params: rates((t,), z, u, [params[name] for name in true]),
        lambda t, z, u, params: seen((t,), z, u),
        inputs=_names((*plant.setpoints, *signals)) or 0,
        outputs=[*outputs, own_name("V", outputs)],
        states=_names(plant.states) + [cell.name for cell in equations.cells],
        params=true,
        name="closed_loop",
    )


def _bounded(
    equations: Equations,
) -> tuple[tuple[sp.Symbol, ...], list[sp.Expr], tuple[sp.Symbol, ...]]:
    """Symbols for the memory as an integrator holds it, its rates, and symbols for the commands.

    An integrator that knows no bounds steps past them. The controller uses the memory as put back
    within them. What is held is pulled back, so hard that a step far past a bound fails the
    integrator's own test of its error. A command is kept within its range.
    """
    uclf, program = equations.uclf, equations.program
    held, rates = program.symbols("held", len(equations.cells)), []
    for cell, raw, value in zip(equations.cells, held, equations.settled(held), strict=True):
        gap = program.let("gap", program.define(cell.symbol, value) - raw)
        rates.append(cell.rate + uclf.rate * gap * (1 + WALL * abs(gap) / cell.size))
    commands = program.symbols("asked", len(equations.command))
    for symbol, asked, sides in zip(equations.command, commands, uclf.setpoint_box, strict=True):
        program.define(symbol, clip(asked, *sides))
    return held, rates, commands


def _names(symbols: Sequence[sp.Symbol]) -> list[str]:
    return [symbol.name for symbol in symbols]


def _params(problem: Problem, truth: Each | None) -> dict[str, float]:
    theta = true_parameters(problem, truth).tolist()
    return dict(zip(_names(problem.plant.parameters), theta, strict=True))


def _nlsys(*functions: Any, **signals: Any) -> Any:
    try:
        from control import nlsys
    except ImportError:
        raise InputError("this needs python-control: pip install 'uclf[control]'") from None
    return nlsys(*functions, **signals)
