"""The figures of a run, a comparison, the paper's experiment and a sweep."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uclf_control.results.canvas import Canvas
from uclf_control.results.run import Run
from uclf_control.results.sweep import Sweep
from uclf_control.sweeps.job import Records
from uclf_model.reading.files import PathLike

BASELINE = "0.45"


def run_figure(run: Run, baseline: Run | None, path: PathLike | None) -> Figure:
    plant, tuning = run.problem.plant, run.tuning
    held = f"lapsed {run.lapse}" if run.lapse else "held"
    kind = "uncertified V, its" if run.guarantee == "uncertified" else f"the {run.guarantee}"
    title = f"{_name(run)}: law {run.law} {run.verdict}\n{kind} guarantee {held}"
    panels = 3 + bool(plant.inputs) + 2 * bool(plant.parameters)
    canvas = Canvas(panels, 2 if panels == 4 else 3, title, path)

    axes = canvas.panel("States, and their targets (dotted)")
    for state, x, target in zip(plant.states, run.x.T, run.target.T, strict=True):
        (line,) = axes.plot(run.t, x, label=state.name)
        axes.plot(run.t, target, ":", color=line.get_color(), linewidth=1)
    runs = [run] if baseline is None else [run, baseline]
    _draw_V(canvas.panel("V"), runs)
    if plant.inputs:
        axes = canvas.panel("Inputs")
        for symbol, u in zip(plant.inputs, run.u.T, strict=True):
            axes.plot(run.t, u, label=symbol.name)
    if plant.parameters:
        estimates = canvas.panel("Estimates, and the truth (dotted)")
        gains = canvas.panel("Gains over nominal")
        for i, name in enumerate(tuning.names):
            estimates.plot(run.t, run.estimates[:, i], f"C{i % 10}", label=name)
            estimates.axhline(run.scenario.truth[i], color=f"C{i % 10}", linestyle=":", linewidth=1)
            style, note = ("--", " (matched)") if i in tuning.matched else ("-", "")
            ratio = run.gains[:, i] / tuning.gain[i]
            gains.plot(run.t, ratio, f"C{i % 10}{style}", label=name + note)
        gains.ticklabel_format(axis="y", useOffset=False)
    axes = canvas.panel("Lyapunov-like function, less its first value")
    axes.plot(run.t, run.Vc - run.Vc[0])
    if run.lapse and run.lapse.time > 0:
        for axes in canvas.figure.axes:
            axes.axvline(run.lapse.time, color="crimson", linewidth=1, linestyle="-.")
    _zoom(canvas, [run])
    return canvas.finish()


def comparison_figure(runs: Mapping[str, Run], path: PathLike | None) -> Figure:
    first = next(iter(runs.values()))
    unmatched = first.tuning.unmatched
    title = f"{_name(first)}: the laws compared (× marks a lapse of the guarantee)"
    canvas = Canvas(1 + len(unmatched), min(3, 1 + len(unmatched)), title, path)
    _draw_V(canvas.panel("V"), runs.values())
    for i in unmatched:
        axes = canvas.panel(f"Gain of {first.tuning.names[i]} over nominal")
        for k, run in enumerate(runs.values()):
            if run.law != "none":
                axes.plot(run.t, run.gains[:, i] / run.tuning.gain[i], f"C{k}")
        axes.ticklabel_format(axis="y", useOffset=False)
    _zoom(canvas, runs.values())
    return canvas.finish()


def paper_figure(runs: Mapping[str, Run], path: PathLike | None) -> Figure:
    nominal = runs["piecewise"]
    canvas = Canvas(2, 2, f"{_name(nominal)}, with the paper's constants", path)
    _draw_V(canvas.panel("(a) Unmatched clf"), [nominal, runs["none"]])
    axes = canvas.panel("(b) Adaptation gains")
    for law, colour in (("piecewise", "C0"), ("leakage", "C3")):
        run = runs[law]
        for k, i in enumerate(run.tuning.unmatched):
            style, label = ("-", "--", "-.", ":")[k % 4], f"{run.tuning.names[i]}, {law}"
            axes.plot(run.t, run.gains[:, i], colour, linestyle=style, label=label)
    axes.ticklabel_format(axis="y", useOffset=False)
    _zoom(canvas, runs.values())
    return canvas.finish()


def sweep_figure(sweep: Sweep, records: Records, path: PathLike | None) -> Figure:
    plant = sweep.problem.plant
    shown = f"; the first {len(records)} are shown" if len(records) < sweep.runs else ""
    title = (
        f"{sweep.problem.name or 'Plant'}: law {sweep.tuning.law}, {sweep.runs} runs{shown}\n"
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
    canvas = Canvas(len(views), len(views), title, path)
    for heading, field, symbols in views:
        axes = canvas.panel(heading, symbols[0].name)
        axes.set_ylabel(symbols[1].name if len(symbols) > 1 else "run")
        points = np.column_stack([records[field], records["run"]])
        for label, chosen, colour, marker in groups:
            if chosen.any():
                axes.scatter(
                    points[chosen, 0],
                    points[chosen, 1],
                    s=18,
                    c=colour,
                    marker=marker,
                    label="_" + label,
                )
    handles = canvas.figure.axes[0].collections
    labels = [str(handle.get_label())[1:] for handle in handles]
    canvas.figure.legend(
        handles, labels, loc="outside lower center", ncols=5, fontsize=8, frameon=False
    )
    return canvas.finish()


def _draw_V(axes: Axes, runs: Iterable[Run]) -> None:
    top, peak = 0.0, 0.0
    for k, run in enumerate(runs):
        idle = run.law == "none"
        colour, label = (BASELINE, "no adaptation") if idle else (f"C{k}", run.law)
        axes.plot(run.t, run.V, color=colour, linestyle="--" if idle else "-", label=label)
        if run.lapse and run.lapse.time > 0:
            axes.plot(run.lapse.time, np.interp(run.lapse.time, run.t, run.V), "x", color=colour)
        top = max(top, run.V[0] if run.diverged else run.V.max())
        peak = max(peak, run.V.max())
    if top > 0:
        axes.set_yscale("log")
        # Below this lies the integrator's error, which would only squash the rest.
        axes.set_ylim(max(axes.get_ylim()[0], 1e-12 * top), 3 * min(peak, 1e6 * top))


def _zoom(canvas: Canvas, runs: Iterable[Run]) -> None:
    """Leave out the end of the time axis if nothing that adapts still moves there."""
    busy, duration = 0.0, 0.0
    for run in runs:
        duration = run.scenario.duration
        if run.law == "none":
            continue
        signals = np.column_stack([run.x, run.estimates, run.gains])
        moving = np.abs(signals - signals[-1]) > 2e-3 * np.ptp(signals, axis=0) + 1e-9
        last = run.t[moving.any(axis=1)].max(initial=0)
        busy = max(busy, last if run.converged else duration)
    if 0 < busy < duration / 3:
        for axes in canvas.figure.axes:
            axes.set_xlim(-0.03 * busy, 1.5 * busy)
            axes.set_xlabel(f"t (the run goes on to {duration:g})")


def _name(run: Run) -> str:
    return run.problem.name or "Plant"
