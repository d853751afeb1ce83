"""The report: the verdict, the certified set, the measurements, the runs and the formulas."""

import warnings
from typing import Any

from uclf import __version__, opening, wording
from uclf.exports import typesetting
from uclf.exports.coefficients import NO_FORMULA
from uclf.reporting.markup import render
from uclf.results import summarise
from uclf_control import Adaptation, Controller, Run, simulate
from uclf_control.adaptive.tuning import LEAST_SQUARES, OBSERVER
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.reading.files import PathLike, forced, write_atomically
from uclf_model.reading.printing import unparse
from uclf_model.reading.spelling import printable
from uclf_model.refutation import Refutation
from uclf_synth.advice.inconclusive import Inconclusive

CONTROLLER_KEYS = ("estimate", "reference", *Adaptation.__annotations__)
LAWS = {
    "tight": "A gain falls while moving its estimate raises V, just fast enough to pay for that, "
    "and recovers while moving it lowers V.",
    "piecewise": "A gain falls while moving its estimate raises V, and recovers slowly.",
    "log": "A gain falls while moving its estimate raises V, and recovers slowly if V is large.",
    "leakage": "A gain falls while moving its estimate raises V, and leaks back to nominal.",
    "universal": "One factor scales all the gains, and falls while moving the estimates raises V.",
    "constant": "Here the gains are constant.",
}
PREDICTS = "It also learns from the error of the model's prediction, as the composite law does. "


def report(
    result: Certificate | Refutation | Inconclusive | PathLike,
    path: PathLike | None = None,
    *,
    force: bool = False,
    against: Any = None,
    **run: Any,
) -> str:
    """One self-contained HTML page, which is also saved if there is a `path`.

    `run` holds arguments of `simulate`, for the run that the page shows. Those that set the
    controller apply to the measurements too. Only with `force` does the file replace a problem, a
    certificate or a checkpoint.

    `against` is a linear controller of your own, as a python-control system, to compare with. Its
    inputs are errors, each a rest value less its measurement, named after the measurements or
    states or else all in order. Its outputs are added to the central rest input.
    """
    if not isinstance(result, Certificate | Refutation | Inconclusive):
        result = opening.load(result)
    problem, controller = result.problem, {k: run[k] for k in CONTROLLER_KEYS if k in run}
    summary = summarise(result, **controller)
    for caution in summary.data.get("warnings", ()):
        warnings.warn(caution, stacklevel=2)
    page = render(
        "page",
        version=__version__,
        proof=_proof(result, run, controller, against) if isinstance(result, Certificate) else None,
        summary=summary,
        source=printable(problem.source),
        equations=typesetting.plant_formulas(problem),
        parameters=parameter_set(problem),
        limits=wording.box(problem.limits, digits=12),
    )
    if path is not None:
        with forced(force):
            write_atomically(path, page)
    return page


def parameter_set(problem: Problem) -> str:
    Theta = problem.plant.Theta
    cuts = (unparse(g, problem.scope) for g in Theta.inequalities)
    return wording.parameter_set(dict(zip(Theta.symbols, Theta.bounds, strict=True)), cuts)


def figure_images(result: Run) -> list[Any]:
    from uclf.reporting.images import panels
    from uclf_control.results.canvas import Canvas
    from uclf_control.results.plots import draw_run

    canvas = Canvas("", in_pyplot=False)
    draw_run(canvas, result)
    return panels(canvas.arrange())


def _proof(
    certificate: Certificate, settings: dict[str, Any], controller: dict[str, Any], against: Any
) -> dict[str, Any]:
    from uclf.reporting import set_figure
    from uclf.reporting.comparison import comparison
    from uclf.reporting.linear_figure import linear_images
    from uclf.reporting.slices import Slices
    from uclf_control.analysis.baselines import baselines
    from uclf_control.analysis.bench import bench_for

    plant = certificate.problem.plant
    bench, slices = bench_for(certificate, **controller), Slices(certificate)
    pace = bench.loops[0].decay if bench.loops[0].decay > 0 else certificate.rate
    own = any(settings.get(key) is not None for key in ("disturbance", "times"))
    run = simulate(certificate, **({} if own else _disturbed(certificate, pace)) | settings)
    step = _step_response(certificate, bench.controller, controller) if plant.setpoints else None
    return {
        "digest": certificate.digest,
        "formulas": typesetting.certificate_formulas(certificate),
        "rounding": typesetting.ROUNDING,
        "note": NO_FORMULA if certificate.metric else None,
        "level": wording.down(slices.level),
        "is_global": certificate.level is None,
        "has_starts": slices.start_level is not None,
        "observes": certificate.design.observer is not None,
        "has_ultimate": certificate.ultimate is not None,
        "tracking": certificate.tracking,
        "states": slices.n,
        "sets": set_figure.set_images(slices, controller),
        "legend": set_figure.legend(slices),
        "linear": linear_images(bench.loops, bench.lagged),
        "comparison": comparison(baselines(bench, against=against)) if plant.inputs else None,
        "law": _law(run) if plant.inputs and run.tuning.names and run.law != OBSERVER else None,
        "runs": [_shown("A run of the closed loop", run)]
        + ([_shown("A step in the command", step)] if step else []),
    }


def _disturbed(certificate: Certificate, pace: float) -> dict[str, Any]:
    """Each declared disturbance as a sine across its interval, slower than the loop's `pace`."""
    waves = {}
    for k, (d, (low, high)) in enumerate(certificate.problem.plant.disturbances.items()):
        sine = f"sin({pace / (2 + k):.3g}*t)"
        waves[d.name] = f"{float(low + high) / 2!r} + {0.999 * float(high - low) / 2!r}*{sine}"
    return {"disturbance": waves, "duration": float(f"{50 / pace:.1g}")} if waves else {}


def _step_response(certificate: Certificate, idle: Controller, settings: dict[str, Any]) -> Run:
    """From rest at the default set points, with each commanded to the top of its range, or most of
    the step that is proved for an observer."""
    from uclf_control.uclfs.level_sets import LevelSets

    idle.reset()
    rest = LevelSets(idle.equations.uclf).target(idle.estimate)
    commands = {command.name: command.high for command in idle.commands}
    if (observer := certificate.design.observer) and observer.loop:
        steps = zip(idle.commands, idle.setpoints.tolist(), observer.loop.steps, strict=True)
        commands = {c.name: min(s + 0.9 * float(step), c.high) for c, s, step in steps}
    return simulate(certificate, start=rest, setpoint=commands, **settings)


def _shown(heading: str, run: Run) -> dict[str, Any]:
    numbers, keys = (
        run.summary(),
        {"Start": "start", "Truth": "truth", "First estimate": "estimate"},
    )
    if run.law == OBSERVER:
        del keys["First estimate"]
    case = {label: wording.point(numbers[key], 4) for label, key in keys.items()}
    return {"heading": heading, "run": run, "case": case, "panels": figure_images(run)}


def _law(run: Run) -> dict[str, Any]:
    tuning = run.tuning
    if tuning.law == LEAST_SQUARES:
        cells = zip(run.estimates[0], run.estimates[-1], run.true_estimates, strict=True)
        figures = ([f"{value:.4g}" for value in row] for row in cells)
        return {"name": tuning.law, "rows": dict(zip(tuning.names, figures, strict=True))}

    def row(i: int) -> list[str]:
        gain = tuning.gain[i]
        idle = i in tuning.matched or tuning.law in ("constant", "none") or tuning.floor[i] == 1
        if idle and tuning.law != "universal":
            return [f"{gain:.4g}", "constant", "–"]
        return [f"{gain:.4g}", f"{gain * tuning.floor[i]:.4g}", f"{tuning.eta[i]:.4g}"]

    rows = {name: row(i) for i, name in enumerate(tuning.names)}
    moving = any(floor != "constant" for _, floor, _ in rows.values())
    text = LAWS.get(tuning.law if moving or tuning.law == "none" else "constant")
    return {
        "name": tuning.law,
        "text": text and PREDICTS * tuning.predicts + text,
        "moving": moving,
        "dead_zone": tuning.dead_zone and f"{tuning.dead_zone:.3g}",
        "rows": rows,
    }
