"""What the code formats hold. They all print the very routine that `Controller.step` runs."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from uclf import __version__, wording
from uclf.exports import precision, routines
from uclf.exports.coefficients import NO_FORMULA
from uclf.exports.dialects import DIALECTS
from uclf.exports.formulas import lump_texts, time_symbol
from uclf.exports.listing import listing
from uclf_checker.errors import InputError
from uclf_control import Controller
from uclf_control.analysis import analyse
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.certificate import Certificate
from uclf_model.reading.files import PathLike
from uclf_model.symbols import TIME

LANGUAGES = {"header": "c", "fmu": "c", "matlab-block": "matlab"}
PURPOSES = {
    "V": "V at the state x, the estimates theta and the time t.",
    "gradients": "The partial derivatives of V.",
    "metric": "The dual metric W (states by states) and Y (inputs by states), each row by row.",
    "equilibrium": "The state at which the plant rests.",
    "input_for": "The whole input, for the differential feedback's integral v.",
}


def contents(
    certificate: Certificate, kind: str, name: str, single: bool, settings: dict[str, Any]
) -> dict[str, Any]:
    """All that the template of the format `kind` prints."""
    metric, plant = certificate.metric, certificate.problem.plant
    controller = Controller(certificate, **settings)
    about = wording.provenance(certificate)
    functions = {} if metric is None else routines.metric_routines(certificate, metric)
    adaptive, period = {}, None
    if metric is None or not metric.W.has(*plant.states):
        functions = routines.value_routines(controller) | functions
        adaptive = {"step": controller.routine(), "start": routines.start_routine(certificate)}
        about = _about_controller(about, controller)
        if period := analyse(certificate, **settings).sample_period:
            about["Sample period"] = f"dt = {period:g} is advised (simulated, not proved)."
    elif kind in ("fmu", "matlab-block"):
        raise InputError(
            f"this controller solves for a geodesic at each step, which {kind} cannot hold. Use "
            "uclf.Controller, or certify with --method sos."
        )
    else:
        about["Not in this file"] = f"V, its gradients, init and step. {NO_FORMULA}"
    if single and adaptive:
        about["Single precision"] = _about_single(controller, certificate)
    if single:
        functions, adaptive = ({k: r.single() for k, r in d.items()} for d in (functions, adaptive))

    lumps = lump_texts(certificate)
    estimates = [p.name for p in certificate.model.plant.parameters]
    names = {
        "states": [x.name for x in plant.states],
        "inputs": [u.name for u in plant.inputs],
        "parameters": [p.name for p in plant.parameters],
        "estimates": estimates,
    }
    orders = {"x": names["states"], "u": names["inputs"]}
    orders["theta"] = [f"{p} = {lumps[p]}" if p in lumps else p for p in estimates]
    if estimates != names["parameters"]:
        orders["the guess that init takes"] = names["parameters"]
    if controller.commands:
        orders["setpoints"] = [f"{c.name} in [{c.low:g}, {c.high:g}]" for c in controller.commands]
    about |= {f"Order of {label}": ", ".join(order) or "empty" for label, order in orders.items()}

    dialect = DIALECTS["c-single" if single else LANGUAGES.get(kind, kind)]
    real, memory = "float" if single else "double", controller.memory.tolist()
    limits = [certificate.problem.limits.get(u, (0, 0)) for u in plant.inputs]
    return names | {
        "version": __version__,
        "name": name,
        "title": wording.title(certificate.problem),
        "about": [f"{label}: {text}" for label, text in about.items()],
        "meanings": [lumps.get(p, p) for p in estimates],
        "commands": controller.commands,
        "functions": {key: listing(routine, dialect) for key, routine in functions.items()},
        "purposes": PURPOSES,
        "adaptive": {key: listing(routine, dialect) for key, routine in adaptive.items()},
        "memory": list(zip(controller.memory_names, memory, strict=True)),
        "reasons": controller.lapse_reasons,
        "real": real,
        "number": dialect.number,
        "layout": f"{real}_{len(plant.states)}_{len(plant.inputs)}_{len(memory)}",
        "needs_wide": not single and not all(map(precision.fits_single, adaptive.values())),
        "idle": [float(np.clip(0, float(low), float(high))) for low, high in limits],
        "first": _first_values(controller, certificate),
        "period": period,
    }


def name_for(kind: str, name: str | None, path: PathLike | None) -> str:
    """The prefix of C's names, or the name of MATLAB's function or of the FMU's library."""
    language, file = LANGUAGES.get(kind, kind), Path(path or "")
    if language == "matlab" and file.suffix == ".m":
        # MATLAB knows a function by the name of its file.
        name = name or file.stem
    if name is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,49}", name):
        raise InputError(
            f"`{name}` cannot be a name in {language}. Use a letter, then letters, digits and _."
        )
    if kind == "matlab-block" and name in ("step", "command", "choose", "first_memory"):
        raise InputError(f"the block has a function `{name}` of its own. Choose another name.")
    if kind == "fmu" and name is None:
        # Two FMUs in one model need libraries of different names.
        return "uclf_" + re.sub(r"[^A-Za-z0-9]", "_", file.stem)[:40]
    return name or ("uclf_controller" if language == "matlab" else "uclf")


def _about_controller(provenance: dict[str, str], controller: Controller) -> dict[str, str]:
    """The provenance, with the guarantee of these settings in place of the certificate's own."""
    tuning = controller.tuning
    about = dict(provenance)
    if controller.outside_proof:
        del about["Guarantee (closed-loop)"]
        about.pop("Gains", None)
        about.pop("Ultimate set", None)
        about["Guarantee (plant)"] = (
            "The plant is certified, but not the adaptive loop, which step only monitors."
        )
        about["WARNING"] = (
            "with these settings the loop is not certified. The certificate has a proof of it, "
            f"but {'; '.join(controller.outside_proof)}."
        )
    gains = wording.point(dict(zip(tuning.names, tuning.gain, strict=True)), 4) or "none"
    about["Controller"] = (
        f"law {tuning.law}, feedback {tuning.feedback}, nominal gains {gains}. Each step returns "
        "the input and moves the estimate on by one Euler step. The proof is for continuous time "
        "and exact arithmetic."
    )
    uclf = controller.equations.uclf
    if reference := uclf.target.reference or (uclf.tracking and uclf.problem.reference):
        time = {TIME: time_symbol(uclf.problem)}
        about["Reference"] = ", ".join(f"{x} = {r.xreplace(time)}" for x, r in reference.items())
    return about


def _about_single(controller: Controller, certificate: Certificate) -> str:
    if not (errors := precision.input_errors(controller)).size:
        return "there is no input for it to move."
    worst = certificate.problem.plant.inputs[errors.argmax()]
    text = (
        f"it moves {worst} by up to {100 * errors.max():.2g} % of its range on the certified set "
        f"(measured at {precision.SAMPLES} points, not proved)."
    )
    if errors.max() > precision.TOLERATED:
        warnings.warn(
            f"single precision is too coarse here: {text} Export in double precision, or write "
            "each state and parameter as an offset from its usual value.",
            stacklevel=2,
        )
    return text


def _first_values(controller: Controller, certificate: Certificate) -> dict[str, list[float]]:
    """The state at rest, the guess of the declared parameters, and the commands."""
    declared = certificate.problem.plant
    lumped = certificate.model.plant.parameters != declared.parameters
    return {
        "x": LevelSets(controller.equations.uclf).target(controller.estimate).tolist(),
        "guess": (declared.Theta.centre if lumped else controller.estimate).tolist(),
        "command": [float(controller.memory[command.index]) for command in controller.commands],
    }
