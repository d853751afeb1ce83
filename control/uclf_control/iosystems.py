"""The plant, the controller and the closed loop as python-control's `NonlinearIOSystem`s.

Signals carry the problem's names, so `control.interconnect` joins them without further help.
"""

from collections.abc import Sequence
from typing import Any, Unpack

import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.adaptive.equations import Equations
from uclf_control.adaptive.settings import Adaptation
from uclf_control.kernel import Kernel
from uclf_control.program import Program
from uclf_control.scenario import true_parameters
from uclf_control.uclfs.sources import Source, as_uclf
from uclf_control.values import Each, Formulas
from uclf_model.problem import Problem
from uclf_model.symbols import TIME


def plant_system(source: Source | Problem, truth: Each | None = None) -> Any:
    """The plant, with its states as outputs and its true parameters in `params`."""
    problem = source if isinstance(source, Problem) else source.problem
    plant, program = problem.plant, Program()
    groups = {"t": (TIME,), "x": plant.states, "u": plant.inputs, "theta": plant.parameters}
    names = {s: program.symbol(group) for group, symbols in groups.items() for s in symbols}
    arguments = {group: [names[s] for s in symbols] for group, symbols in groups.items()}
    rates = Kernel(
        program.routine(arguments, {"rates": [f.xreplace(names) for f in plant.dynamics]})
    )
    true, states = _params(problem, truth), _names(plant.states)
    return _nlsys(
        lambda t, x, u, params: rates((t,), x, u, [params[name] for name in true]),
        None,
        inputs=_names(plant.inputs),
        outputs=states,
        states=states,
        params=true,
        name="plant",
    )


def controller_system(
    source: Source, *, reference: Formulas | None = None, **adaptation: Unpack[Adaptation]
) -> Any:
    """The controller in continuous time. `Controller.initial_state` gives its first state."""
    equations = Equations(as_uclf(source, reference), adaptation)
    uclf, cells = equations.uclf, equations.cells
    arguments = {"t": [uclf.t], "memory": equations.memory, "x": uclf.x}
    rates = Kernel(uclf.program.routine(arguments, {"rates": [cell.rate for cell in cells]}))
    inputs = Kernel(uclf.program.routine(arguments, {"u": equations.u}))
    return _nlsys(
        (lambda t, memory, x, params: rates((t,), memory, x)) if cells else None,
        lambda t, memory, x, params: inputs((t,), memory, x),
        inputs=_names(uclf.plant.states),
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
    """The loop, with no inputs. Its state is the plant's and then the controller's.

    Its outputs are the plant's states and inputs, and V.
    """
    equations = Equations(as_uclf(source, reference), adaptation)
    uclf, plant, cells = equations.uclf, equations.uclf.plant, equations.cells
    theta = uclf.program.symbols("truth", len(plant.parameters))
    flow = equations.flow(theta, equations.u, {})
    arguments = {"t": [uclf.t], "z": uclf.x + equations.memory, "theta": theta}
    rates = Kernel(uclf.program.routine(arguments, {"rates": flow + [c.rate for c in cells]}))
    seen = Kernel(uclf.program.routine(arguments, {"y": [*uclf.x, *equations.u, uclf.values.V]}))
    true, signals = _params(uclf.problem, truth), _names(plant.states + plant.inputs)
    return _nlsys(
        lambda t, z, u, params: rates((t,), z, [params[name] for name in true]),
        lambda t, z, u, params: seen((t,), z, [params[name] for name in true]),
        inputs=0,
        outputs=[*signals, "uclf_V" if "V" in signals else "V"],
        states=_names(plant.states) + [cell.name for cell in cells],
        params=true,
        name="closed_loop",
    )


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
