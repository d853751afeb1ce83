"""What the code formats hold. They all print the very routine that `Controller.step` runs."""

from typing import Any

import numpy as np

from uclf import __version__, observer_wording, wording
from uclf.as_run import described
from uclf.claims import Claims
from uclf.exports import precision, routines
from uclf.exports.clock import with_phases
from uclf.exports.coefficients import NO_FORMULA
from uclf.exports.dialects import DIALECTS, LANGUAGES
from uclf.exports.formulas import lump_texts, time_symbol
from uclf.exports.listing import listing
from uclf_checker.errors import InputError
from uclf_control import Controller
from uclf_control.adaptive.tuning import LEAST_SQUARES
from uclf_control.analysis import Analysis
from uclf_control.analysis.analyse import delayed_period
from uclf_control.health import FLAGS
from uclf_control.parameters import declared_guess
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.certificate import Certificate
from uclf_model.symbols import TIME

PURPOSES = {
    "V": "V at the state x, the estimates theta and the time t.",
    "gradients": "The partial derivatives of V.",
    "metric": "The dual metric W (states by states) and Y (inputs by states), each row by row.",
    "equilibrium": "The state at which the plant rests.",
    "input_for": "The whole input, for the differential feedback's integral v.",
}


def contents(
    certificate: Certificate,
    claims: Claims,
    analysis: Analysis,
    kind: str,
    name: str,
    single: bool,
    settings: dict[str, Any],
) -> dict[str, Any]:
    """All that the template of the format `kind` prints."""
    metric, plant = certificate.metric, certificate.problem.plant
    controller = Controller(certificate, **settings)
    about, cautions = dict[str, str](), [*wording.warnings(claims), *analysis.warnings]
    functions = {} if metric is None else routines.metric_routines(certificate, metric)
    adaptive, period = {}, None
    if metric is None or not metric.W.has(*plant.states):
        functions = routines.value_routines(controller) | functions
        adaptive = {"step": controller.routine(), "start": routines.start_routine(certificate)}
        about |= _about_controller(controller, claims)
        period, how = analysis.sample_period, ""
        if kind == "fmu" and period:
            # A master reads the outputs before it sets the inputs, so u comes a step late.
            how, late = ", with one step of delay", delayed_period(certificate, **settings)
            if (period := late and min(period, late)) is None:
                cautions.append("No step that was tried works with a master's one step of delay.")
        if period:
            about["Sample period"] = f"dt = {period:g} is advised{how} (simulated, not proved)."
    elif kind in ("fmu", "matlab-block"):
        raise InputError(
            f"this controller solves for a geodesic at each step, which {kind} cannot hold. Use "
            "uclf.Controller, or certify with --method sos."
        )
    else:
        about["Not in this file"] = f"V, its gradients, init and step. {NO_FORMULA}"
    if single and adaptive:
        about["Single precision"] = _about_single(controller, certificate, cautions)
    about = wording.provenance(claims, ()) | about
    frequencies: list[tuple[float, float]] = []
    if single and adaptive:
        adaptive["step"], frequencies = with_phases(adaptive["step"])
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
    names["sensors"] = list(controller.sensors)
    orders = {"x": names["states"], "u": names["inputs"]}
    if claims.observer:
        orders = {"x in step": names["sensors"], "x elsewhere": orders.pop("x"), **orders}
    orders["theta"] = [f"{p} = {lumps[p]}" if p in lumps else p for p in estimates]
    if estimates != names["parameters"]:
        orders["the guess that init takes"] = names["parameters"]
    if controller.commands:
        orders["setpoints"] = [f"{c.name} in [{c.low:g}, {c.high:g}]" for c in controller.commands]
    about |= {f"Order of {label}": ", ".join(order) or "empty" for label, order in orders.items()}

    dialect = DIALECTS["c-single" if single else kind if kind in DIALECTS else LANGUAGES[kind]]
    real, memory = "float" if single else "double", controller.memory.tolist()
    limits = [certificate.problem.limits.get(u, (0, 0)) for u in plant.inputs]
    return names | {
        "version": __version__,
        "name": name,
        "title": wording.title(certificate.problem),
        "about": [f"{label}: {text}" for label, text in about.items()],
        "warnings": cautions,
        "warning": [f"WARNING: {caution}" for caution in cautions],
        "meanings": [lumps.get(p, p) for p in estimates],
        "observes": bool(claims.observer),
        "measured": "measurements" if claims.observer else "measured state",
        "commands": controller.commands,
        "functions": {key: listing(routine, dialect) for key, routine in functions.items()},
        "purposes": PURPOSES,
        "adaptive": {key: listing(routine, dialect) for key, routine in adaptive.items()},
        "memory": list(zip(controller.memory_names, memory, strict=True)),
        "reasons": controller.lapse_reasons,
        "flags": [(name, 2**k, meaning) for k, (name, meaning) in enumerate(FLAGS.items())],
        "real": real,
        "number": dialect.number,
        "layout": f"{real}_{len(plant.states)}_{len(plant.inputs)}_{len(memory)}"
        + ("_clock" if frequencies else ""),
        "frequencies": frequencies,
        "needs_wide": not single and not all(map(precision.fits_single, adaptive.values())),
        "idle": [float(np.clip(0, float(low), float(high))) for low, high in limits],
        "first": _first_values(controller),
        "period": period,
    }


def _about_controller(controller: Controller, claims: Claims) -> dict[str, str]:
    work = "returns the input and moves the estimate on by one Euler step"
    if controller.tuning.law == LEAST_SQUARES:
        work = "learns from the last interval by recursive least squares, then returns the input"
    what = described(controller)
    if claims.observer:
        what = observer_wording.described(claims, claims.observer)
        work = (
            "moves the observer on by the trapezoidal rule, then returns the input; its V is taken "
            "at the estimated state, and a guess of the parameters changes nothing else"
        )
    about = {
        "Controller": f"{what}. Each step {work}. The proof is for continuous "
        "time and exact arithmetic."
    }
    if controller.equations.pinned and controller.guarantee == "closed-loop":
        about["Another guess"] = "init accepts one, but the first step then reports a lapse."
    uclf = controller.equations.uclf
    if reference := uclf.target.reference or (uclf.tracking and uclf.problem.reference):
        time = {TIME: time_symbol(uclf.problem)}
        about["Reference"] = ", ".join(f"{x} = {r.xreplace(time)}" for x, r in reference.items())
    return about


def _about_single(controller: Controller, certificate: Certificate, cautions: list[str]) -> str:
    """What single precision does to the input. If that is too much, `cautions` gains a warning."""
    if not (errors := precision.input_errors(controller)).size:
        return "there is no input for it to move."
    worst = certificate.problem.plant.inputs[errors.argmax()]
    text = (
        f"it moves {worst} by up to {100 * errors.max():.2g} % of its range on the certified set "
        f"(measured at {precision.SAMPLES} points, not proved)."
    )
    if errors.max() > precision.TOLERATED:
        cautions.append(
            f"Single precision is too coarse here: {text} Export in double precision, or write "
            "each state and parameter as an offset from its usual value."
        )
    return text


def _first_values(controller: Controller) -> dict[str, Any]:
    """What is measured at rest, the guess of the declared parameters, and the commands."""
    uclf = controller.equations.uclf
    guess = declared_guess(uclf, controller.estimate)
    misses = np.abs(uclf.lumped(guess) - controller.estimate)
    return {
        "guess_is_exact": bool((misses <= 1e-9 * np.ptp(uclf.plant.Theta.box, axis=1)).all()),
        "x": controller.measure(LevelSets(uclf).target(controller.estimate)).tolist(),
        "guess": guess.tolist(),
        "command": [float(controller.memory[command.index]) for command in controller.commands],
    }
