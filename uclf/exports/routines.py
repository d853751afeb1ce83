"""The straight-line routines that the code formats hold, besides the controller's step."""

import sympy as sp

from uclf_control import Controller, Routine
from uclf_control.program import Program
from uclf_model.certificate import Certificate, ContractionMetric
from uclf_model.symbols import TIME


def value_routines(controller: Controller) -> dict[str, Routine]:
    """V and its gradients, cut from the program that the controller itself runs."""
    uclf = controller.equations.uclf
    values, routine = uclf.values, uclf.program.routine
    at = {"x": uclf.x, "theta": uclf.estimate, "t": (uclf.t,)}
    at |= {"internal": uclf.internal} if uclf.internal else {}
    slopes = {"dVdx": values.dx, "dVdtheta": values.dtheta, "dVdt": [values.dt]}
    return {"V": routine(at, {"V": [values.V]}), "gradients": routine(at, slopes)}


def room_routine(certificate: Certificate) -> Routine:
    """Numbers that are all nonnegative exactly when θ is in Θ, up to rounding."""
    Theta, program = certificate.problem.plant.Theta, Program()
    theta = program.symbols("theta", len(Theta.symbols))
    names = dict(zip(Theta.symbols, theta, strict=True))
    rooms = [g.xreplace(names) + 1e-9 for g in Theta.inequalities]
    for entry, (low, high) in zip(theta, Theta.box.tolist(), strict=True):
        rooms += [entry - low, high - entry]
    return program.routine({"theta": theta}, {"room": rooms})


def metric_routines(certificate: Certificate, metric: ContractionMetric) -> dict[str, Routine]:
    """W and Y by rows, the equilibrium, and the input that a given v makes."""
    plant, program = certificate.problem.plant, Program()
    groups = {"x": plant.states, "theta": plant.parameters, "t": (TIME,), "v": metric.v}
    own = {name: program.symbols(name, len(group)) for name, group in groups.items()}
    names = {a: b for key in groups for a, b in zip(groups[key], own[key], strict=True)}

    def routine(arguments: str, **results: tuple[sp.Expr, ...]) -> Routine:
        values = {k: program.let_all(k, (e.xreplace(names) for e in results[k])) for k in results}
        return program.routine({name: own[name] for name in arguments.split()}, values)

    return {
        "metric": routine("x theta t", W=tuple(metric.W), Y=tuple(metric.Y)),
        "equilibrium": routine("theta", x=certificate.equilibrium),
        "input_for": routine("x theta t v", u=metric.inputs),
    }
