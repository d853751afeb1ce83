"""The straight-line routines that the code formats hold, besides the controller's step."""

import sympy as sp

from uclf_control import Controller, Routine
from uclf_control.program import Program
from uclf_model.certificate import Certificate, ContractionMetric
from uclf_model.symbols import TIME


def value_routines(controller: Controller) -> dict[str, Routine]:
    """V and its gradients, cut from the program that the controller itself runs."""
    uclf = controller.equations.uclf
    values, routine, at = uclf.values, uclf.program.routine, uclf.arguments
    slopes = {"dVdx": values.dx, "dVdtheta": values.dtheta, "dVdt": [values.dt]}
    return {"V": routine(at, {"V": [values.V]}), "gradients": routine(at, slopes)}


def start_routine(certificate: Certificate) -> Routine:
    """The first estimates for the declared parameters θ. All of `room` is ≥ 0 if θ is in Θ."""
    Theta, program = certificate.problem.plant.Theta, Program()
    theta = program.symbols("theta", len(Theta.symbols))
    names = dict(zip(Theta.symbols, theta, strict=True))
    rooms = program.let_all("room", (g + 1e-9 for g in Theta.inequalities), names)
    for entry, (low, high) in zip(theta, Theta.box.tolist(), strict=True):
        rooms += [entry - low, high - entry]
    lumps = program.let_all("lump", certificate.lumps.values(), names)
    return program.routine({"theta": theta}, {"room": rooms, "estimate": lumps})


def metric_routines(certificate: Certificate, metric: ContractionMetric) -> dict[str, Routine]:
    """W and Y by rows, the equilibrium, and the input that a given v makes."""
    plant, program = certificate.model.plant, Program()
    groups = {"x": plant.states, "theta": plant.parameters, "t": (TIME,), "v": metric.v}
    groups |= {"setpoints": tuple(plant.setpoints)} if plant.setpoints else {}
    own = {name: program.symbols(name, len(group)) for name, group in groups.items()}
    names = {a: b for key in groups for a, b in zip(groups[key], own[key], strict=True)}

    def routine(arguments: str, **results: tuple[sp.Expr, ...]) -> Routine:
        values = {key: program.let_all(key, group, names) for key, group in results.items()}
        given = [*arguments.split(), "setpoints"]
        return program.routine({name: own[name] for name in given if name in own}, values)

    return {
        "metric": routine("x theta t", W=tuple(metric.W), Y=tuple(metric.Y)),
        "equilibrium": routine("theta", x=certificate.equilibrium),
        "input_for": routine("x theta t v", u=metric.inputs),
    }
