"""The figures of a run, a comparison, the paper's experiment and a sweep."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from uclf_control.adaptive.tuning import LEAST_SQUARES, OBSERVER, law_label
from uclf_control.results import panels
from uclf_control.results.canvas import SHARED, Canvas
from uclf_control.results.plotted import PlottedRun, PlottedSweep
from uclf_control.sweeps.job import Records
from uclf_model.reading.files import PathLike


def run_figure(run: PlottedRun, baseline: PlottedRun | None, path: PathLike | None) -> Figure:
    canvas = Canvas(f"{_name(run)}: {law_label(run.law)} {run.verdict}\n{run.status}", path)
    draw_run(canvas, run, baseline)
    return canvas.finish()


def _draw_adaptation(canvas: Canvas, run: PlottedRun) -> None:
    panels.draw_estimates(canvas, run)
    panels.draw_gains(canvas, run)
    if run.law != LEAST_SQUARES:
        canvas.panel("V with the estimates' errors, less its start").plot(run.t, run.Vc - run.Vc[0])
    elif run.tuning.names:
        canvas.panel("Estimates' squared error, over their gain").plot(run.t, run.Vc)


def draw_run(canvas: Canvas, run: PlottedRun, baseline: PlottedRun | None = None) -> None:
    panels.draw_states(canvas, run, baseline)
    panels.draw_inputs(canvas, run, baseline)
    panels.draw_signals(canvas, run)
    panels.draw_V(canvas.panel("V"), filter(None, [run, baseline]), prefix="_")
    if run.law != OBSERVER:
        _draw_adaptation(canvas, run)
    if run.lapse and run.lapse.time > 0:
        for axes in canvas.figure.axes:
            label = SHARED + "the guarantee lapsed"
            axes.axvline(run.lapse.time, color="C4", linewidth=1, linestyle="-.", label=label)
    panels.zoom(canvas, [run])


def comparison_figure(runs: Mapping[str, PlottedRun], path: PathLike | None) -> Figure:
    first = next(iter(runs.values()))
    unmatched = first.tuning.unmatched
    title = f"{_name(first)}: the laws compared (× marks a lapse of the guarantee)"
    canvas = Canvas(title, path)
    panels.draw_V(canvas.panel("V"), runs.values(), prefix=SHARED)
    for i in unmatched:
        axes = canvas.panel(f"Gain of {first.tuning.names[i]} over nominal")
        for k, run in enumerate(runs.values()):
            if run.law != "none":
                axes.plot(run.t, run.gains[:, i] / run.tuning.gain[i], f"C{k}")
    panels.zoom(canvas, runs.values())
    return canvas.finish()


def paper_figure(runs: Mapping[str, PlottedRun], path: PathLike | None) -> Figure:
    nominal = runs["piecewise"]
    canvas = Canvas(f"{_name(nominal)}, with the paper's constants", path)
    panels.draw_V(canvas.panel("(a) Unmatched clf"), [nominal, runs["none"]])
    axes = canvas.panel("(b) Adaptation gains")
    for law, colour in (("piecewise", "C0"), ("leakage", "C3")):
        run = runs[law]
        for k, i in enumerate(run.tuning.unmatched):
            style, label = ("-", "--", "-.", ":")[k % 4], f"{run.tuning.names[i]}, {law}"
            axes.plot(run.t, run.gains[:, i], colour, linestyle=style, label=label)
    panels.zoom(canvas, runs.values())
    return canvas.finish()


def sweep_figure(sweep: PlottedSweep, records: Records, path: PathLike | None) -> Figure:
    plant = sweep.problem.plant
    shown = f"; the first {len(records)} are shown" if len(records) < sweep.runs else ""
    title = (
        f"{sweep.problem.name or 'Plant'}: {law_label(sweep.tuning.law)}, "
        f"{sweep.runs} runs{shown}\n"
        f"{sweep.converged} converged, {sweep.diverged} diverged, "
        f"the {sweep.guarantee} guarantee held in {sweep.guarantee_held}"
    )
    held, converged, diverged = (records[k] for k in ("guarantee_held", "converged", "diverged"))
    groups = (
        ("held, converged", held & converged, "C0", "."),
        ("held, not yet converged", held & ~converged, "C9", "+"),
        ("lapsed, converged", ~held & converged, "C1", "."),
        ("lapsed, not converged", ~held & ~converged & ~diverged, "C4", "+"),
        ("diverged", diverged, "C3", "x"),
    )
    views = [("Starts", "start", plant.states), ("True parameters", "truth", plant.parameters)]
    views = [view for view in views if view[2]]
    canvas = Canvas(title, path)
    for heading, field, symbols in views:
        axes = canvas.panel(heading, symbols[0].name)
        axes.set_ylabel(symbols[1].name if len(symbols) > 1 else "run")
        points = np.column_stack([records[field], records["run"]])
        for label, chosen, colour, marker in groups:
            if chosen.any():
                x, y = points[chosen, :2].T
                axes.scatter(x, y, s=18, c=colour, marker=marker, label=SHARED + label)
    return canvas.finish()


def _name(run: PlottedRun) -> str:
    return run.problem.name or "Plant"
