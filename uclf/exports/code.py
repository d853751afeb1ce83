"""The python, c and matlab formats. They print the very routine that `Controller.step` runs."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uclf import __version__, wording
from uclf.exports import routines
from uclf.exports.coefficients import NO_FORMULA
from uclf.exports.dialects import DIALECTS, Dialect
from uclf.exports.text import render
from uclf_checker.errors import InputError
from uclf_control import Controller, Let, Routine
from uclf_model.certificate import Certificate
from uclf_model.reading.files import PathLike

SCALARS = ("t", "dt")
PURPOSES = {
    "V": "V at the state x, the estimate theta and the time t.",
    "gradients": "The partial derivatives of V.",
    "metric": "The dual metric W (states by states) and Y (inputs by states), each row by row.",
    "equilibrium": "The state at which the plant rests.",
    "input_for": "The whole input, for the differential feedback's integral v.",
}


@dataclass(frozen=True)
class Listing:
    """A routine as text: the sizes of its arguments, its statements, and its results' values."""

    arguments: dict[str, int]
    statements: list[str]
    results: dict[str, list[str]]


def as_code(
    certificate: Certificate,
    language: str,
    name: str | None,
    path: PathLike | None,
    settings: dict[str, Any],
) -> str:
    metric, plant, dialect = certificate.metric, certificate.problem.plant, DIALECTS[language]
    about, controller = wording.provenance(certificate), Controller(certificate, **settings)
    functions = {} if metric is None else routines.metric_routines(certificate, metric)
    adaptive = {}
    if metric is not None and metric.W.has(*plant.states):
        about["Not in this file"] = f"V, its gradients, init and step. {NO_FORMULA}"
    else:
        functions = routines.value_routines(controller) | functions
        adaptive = {"step": controller.routine(), "room": routines.room_routine(certificate)}
        about |= _about(controller, certificate)
    for label, symbols in (("x", plant.states), ("u", plant.inputs), ("theta", plant.parameters)):
        about[f"Order of {label}"] = ", ".join(map(str, symbols)) or "empty"
    return render(
        language,
        version=__version__,
        name=_name(language, name, path),
        about=[f"{label}: {text}" for label, text in about.items()],
        states=[x.name for x in plant.states],
        inputs=[u.name for u in plant.inputs],
        parameters=[p.name for p in plant.parameters],
        functions={key: _listing(routine, dialect) for key, routine in functions.items()},
        purposes=PURPOSES,
        adaptive={key: _listing(routine, dialect) for key, routine in adaptive.items()},
        memory=dict(
            enumerate(zip(controller.memory_names, controller.memory.tolist(), strict=True))
        ),
        reasons=controller.lapse_reasons,
    )


def _about(controller: Controller, certificate: Certificate) -> dict[str, str]:
    tuning = controller.tuning
    about = {
        "Controller": f"law {tuning.law}, feedback {tuning.feedback}. Each step returns the input "
        "and moves the estimate on by one Euler step. The proof is for continuous time and exact "
        "arithmetic, so keep dt well below the loop's time constants."
    }
    if reference := controller.equations.uclf.target.reference:
        about["Reference"] = ", ".join(f"{x} = {path}" for x, path in reference.items())
    if certificate.loop is not None and controller.guarantee != "closed-loop":
        about["WARNING"] = (
            "these settings are not the certified ones, so this controller carries only the "
            "plant's guarantee, and the loop is not certified."
        )
    return about


def _name(language: str, name: str | None, path: PathLike | None) -> str:
    if language == "matlab":
        # MATLAB knows a function by the name of its file.
        name = name or (Path(path).stem if Path(path or "").suffix == ".m" and path else None)
    if name is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,49}", name):
        raise InputError(
            f"`{name}` cannot be a name in {language}. Use a letter, then letters, digits and _."
        )
    return name or ("uclf_controller" if language == "matlab" else "uclf")


def _listing(routine: Routine, dialect: Dialect) -> Listing:
    names = {
        symbol: group if group in SCALARS else dialect.element.format(group, i)
        for group, symbols in routine.arguments.items()
        for i, symbol in enumerate(symbols, dialect.first)
    }
    lets = [step for step in routine.steps if isinstance(step, Let)]
    return Listing(
        {group: len(symbols) for group, symbols in routine.arguments.items()},
        [dialect.assign.format(let.symbol, dialect.show(let.expression, names)) for let in lets],
        {key: [dialect.show(e, names) for e in group] for key, group in routine.results.items()},
    )
