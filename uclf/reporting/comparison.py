"""The report's account of what adaptation buys: a table, a verdict, and the runs themselves."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from uclf import wording
from uclf.reporting.images import Image, panels
from uclf.reporting.review import LQR_STYLE, STYLES, figure_or, review
from uclf_control.analysis.baselines import Baselines, Entry
from uclf_control.results.canvas import Canvas, draw_beside, draw_limits
from uclf_control.results.response import BAND


def comparison(found: Baselines) -> dict[str, Any]:
    worst: dict[int, list[str]] = {}
    for entry in found.entries:
        worst.setdefault(entry.worst, []).append(entry.name)
    return {
        "names": [entry.name for entry in found.entries],
        "rows": table(found),
        "verdict": found.verdict,
        "costs": found.costs,
        **review(found),
        "all": _all_runs(found),
        "worst": [_one_run(found, index, ", ".join(names)) for index, names in worst.items()],
    }


def table(found: Baselines) -> dict[str, list[str]]:
    """Each row has a cell for each controller."""
    plant = found.bench.plant.problem.plant

    def column(entry: Entry) -> dict[str, str]:
        times = [run.settling_time for run in entry.runs]
        peaks = [run.peak_input for run in entry.runs if not run.trace.diverged]
        costs = {
            "Cost, median": figure_or(np.median(entry.costs), "unbounded"),
            "Cost, worst": figure_or(entry.costs.max(), "unbounded"),
        }
        return {
            "Runs that settled": f"{entry.settled} of {len(entry.runs)}",
            "Runs that diverged": str(entry.diverged),
            "Settling time, median": figure_or(np.median(times), "never"),
            "Settling time, worst": figure_or(max(times), "never"),
            **(costs if found.costs else {}),
            **{
                f"Peak |{u}|, where bounded": f"{max(p[j] for p in peaks):.3g}" if peaks else "–"
                for j, u in enumerate(plant.inputs)
            },
        }

    columns = list(map(column, found.entries))
    return {label: [cells[label] for cells in columns] for label in columns[0]}


def _all_runs(found: Baselines) -> list[Image]:
    canvas, scale = Canvas("", in_pyplot=False), found.bench.plant.scale
    top = max(np.abs(run.trace.error[0] / scale).max() for run in found.entries[0].runs) or 1.0
    for entry in found.entries:
        axes = canvas.panel(f"{_capital(entry.name)}: distance from rest")
        labels = {"C0": "settled", "C1": "did not settle", "C3": "diverged"}
        for run in entry.runs:
            colour = "C3" if run.trace.diverged else "C1" if math.isinf(run.settling_time) else "C0"
            distance = np.abs(run.trace.error / scale).max(axis=1)
            axes.plot(run.trace.t, distance, colour, linewidth=0.7, label=labels.pop(colour, None))
        axes.set(yscale="log", ylim=(top / 1000, top * 100), xlim=(0, found.horizon))
    return panels(canvas.arrange())


def _one_run(found: Baselines, index: int, name: str) -> dict[str, Any]:
    """The run that is worst under `name`, under every controller."""
    plant, first = found.bench.plant, found.entries[0].runs[index].trace
    declared, ends = plant.problem.plant, [e.runs[index].trace.error[-1] for e in found.entries]
    # The first state, and any that a controller leaves far out, tell the most.
    left, peaks = (np.abs(error / plant.scale).max(axis=0) for error in (ends, first.error))
    stuck = [int(left.argmax())] if left.max() > BAND * peaks.max() else []
    states = list(dict.fromkeys([0, *stuck, *np.argsort(-peaks).tolist()]))[:2]
    canvas = Canvas("", in_pyplot=False)
    for i in states:
        axes = canvas.panel(f"Error of {declared.states[i]}")
        _overlay(axes, found, index, "error", i)
    for j, u in list(enumerate(declared.inputs))[:4]:
        axes = canvas.panel(f"Input {u}")
        draw_limits(axes, plant.problem.limits.get(u, ()))
        _overlay(axes, found, index, "u", j)
    start = dict(zip(map(str, declared.states), first.case.start.tolist(), strict=True))
    truth = dict(zip(map(str, declared.parameters), first.case.truth.tolist(), strict=True))
    case = f"From {wording.point(start, 4)}" + (
        f", with {wording.point(truth, 4)}" if truth else ""
    )
    return {"name": name, "case": case, "images": panels(canvas.arrange())}


def _overlay(axes: Axes, found: Baselines, index: int, signal: str, column: int) -> None:
    for entry in found.entries:
        trace, (colour, style) = entry.runs[index].trace, STYLES.get(entry.name, LQR_STYLE)
        shown = slice(np.searchsorted(trace.t, found.horizon) + 1)
        draw = axes.plot if entry is found.entries[0] else partial(draw_beside, axes)
        values = getattr(trace, signal)[shown, column]
        draw(trace.t[shown], values, color=colour, linestyle=style, label=entry.name)
    axes.set_xlim(0, found.horizon)


def _capital(name: str) -> str:
    return name[0].upper() + name[1:]
