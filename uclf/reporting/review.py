"""A reviewer's questions, answered for each controller: cost, margins, bandwidth, a load step."""

import math
from typing import Any

from uclf import wording
from uclf.reporting.images import panels
from uclf_control.analysis.baselines import OWN, Baselines, Entry
from uclf_control.analysis.review import LoadStep, load_step, phase_and_bandwidth
from uclf_control.results.canvas import Canvas

STYLES = {
    "adaptive": ("C0", "-"),
    "observer": ("C0", "-"),
    "frozen estimate": ("0.5", "--"),
    OWN: ("C2", ":"),
}
LQR_STYLE = ("C1", "-.")


def review(found: Baselines) -> dict[str, Any]:
    """The table's rows, each with a cell for each controller, and the plot of the load step."""
    steps = {
        entry.name: load_step(found.bench.plant, entry.loops)
        for entry in found.entries
        if entry.loops and entry.margins and entry.margins.peak_sensitivity < math.inf
    }
    columns = [_column(found, entry, steps.get(entry.name)) for entry in found.entries]
    labels = max(columns, key=len)
    rows = {label: [cells.get(label, "–") for cells in columns] for label in labels}
    if not steps:
        return {"review": rows, "load": None}
    first, canvas = next(iter(steps.values())), Canvas("", in_pyplot=False)
    axes = canvas.panel(f"Error of {first.state} after the load step")
    for name, step in steps.items():
        colour, style = STYLES.get(name, LQR_STYLE)
        lines = axes.plot(step.t, step.errors, color=colour, linestyle=style, linewidth=1)
        lines[0].set_label(name)
    axes.set_xlim(0, max(min(1.2 * step.recovery, step.t[-1]) for step in steps.values()))
    return {
        "review": rows,
        "load": wording.point(first.size, 3),
        "lag": found.bench.lag,
        "load_images": panels(canvas.arrange()),
    }


def _column(found: Baselines, entry: Entry, step: LoadStep | None) -> dict[str, str]:
    cells = {}
    if costs := found.costs:
        cells[f"Mean cost of {costs.runs} runs"] = figure_or(entry.cost, "unbounded")
        if 0 < costs.known < math.inf:
            cells["Over that of LQR with θ known"] = figure_or(
                entry.cost / costs.known, "unbounded"
            )
    if entry.margins:
        cells["Peak sensitivity"] = figure_or(entry.margins.peak_sensitivity, "unstable")
    if not (step and entry.loops and entry.margins):
        return cells
    phase, bandwidth = phase_and_bandwidth(entry.loops)
    return cells | {
        "Phase margin, in degrees": figure_or(phase, "any"),
        "Delay margin": figure_or(entry.margins.delay, "any"),
        "Bandwidth": f"{bandwidth:.3g}",
        f"Load step: peak error of {step.state}": f"{step.peak:.3g}",
        "Load step: back within 2 % of that by": figure_or(step.recovery, "never"),
        "Load step: lasting error": f"{step.lasting:.3g}" if step.recovery == math.inf else "none",
    }


def figure_or(value: float, if_infinite: str) -> str:
    return f"{value:.3g}" if math.isfinite(value) else if_infinite
