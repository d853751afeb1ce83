"""A user's own linear controller, from python-control, as a feedback on the bench."""

from typing import Any

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.analysis.bench import Bench
from uclf_control.analysis.lqr import Linear


def own_design(bench: Bench, system: Any) -> Linear:
    """The system takes errors, each a rest value less its measurement, as in `control.feedback`.

    Its inputs are joined by name to measurements or states, or else are all of them in order. Its
    outputs are added to the input that holds the plant at rest for the centre of Θ.
    """
    plant, problem = bench.plant, bench.plant.problem
    system, states = _state_space(system), problem.plant.states
    sensors = {str(name): h for name, h in problem.measurements.items()}
    signals = {x.name: x for x in states} | sensors
    read = _joined("inputs", system.input_labels, list(sensors or signals), list(signals))
    inputs = [u.name for u in problem.plant.inputs]
    driven = _joined("outputs", system.output_labels, inputs, inputs)
    rest = bench.operating_point(plant.Theta.centre)(0.0)
    at = dict(zip(states, rest.tolist(), strict=False))
    H = np.array(sp.Matrix([signals[name] for name in read]).jacobian(states).xreplace(at), float)
    to_inputs = np.eye(plant.m)[:, [inputs.index(name) for name in driven]]
    top = to_inputs @ np.hstack([-system.D @ H, system.C])
    matrix = np.vstack([top, np.hstack([-system.B @ H, system.A])])
    # The size of each of its states, from their response at the loop's own rate.
    pencil = 1j * plant.certificate.rate * np.eye(system.nstates) - system.A
    size = np.abs(np.linalg.pinv(pencil) @ system.B @ H) @ plant.scale
    return Linear(bench, plant.Theta.centre, matrix, np.where(size > 0, size, 1))


def _state_space(system: Any) -> Any:
    try:
        import control
    except ImportError:
        raise InputError("against needs python-control: pip install 'uclf[control]'") from None
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError(
            f"against is of the type {type(system).__name__}. Give a linear system from "
            "control.ss or control.tf."
        )
    if system.isdtime(strict=True):
        raise InputError("against is in discrete time. Give it in continuous time.")
    try:
        return control.ss(system)
    except (ValueError, NotImplementedError) as error:
        raise InputError(
            f"against has no state-space form ({error}). Give each derivative a filter, and "
            "build a system of several inputs with control.ss."
        ) from None


def _joined(side: str, labels: list[str], usual: list[str], known: list[str]) -> list[str]:
    if set(labels) <= set(known):
        return labels
    if len(labels) != len(usual) or set(labels) & set(known):
        raise InputError(
            f"against has the {side} {', '.join(labels)}. Name each after one of "
            f"{', '.join(known)}, or give one for each of {', '.join(usual)}, in order."
        )
    return usual
