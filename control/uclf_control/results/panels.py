"""The panels of a run's figure. Each signal has its own, and so its own scale."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from uclf_control.adaptive.tuning import LEAST_SQUARES, law_label
from uclf_control.results.canvas import SHARED, Canvas, draw_beside, draw_limits
from uclf_control.results.plotted import PlottedRun
from uclf_model.parameter_set import Array

MOST_STATES, MOST_ESTIMATES = 12, 6
FROZEN: dict[str, Any] = {"color": "0.5", "linestyle": "--", "linewidth": 1.1}
AIM: dict[str, Any] = {
    "color": "0.15",
    "linestyle": ":",
    "linewidth": 1.1,
    "label": SHARED + "target, or truth",
}


def draw_states(canvas: Canvas, run: PlottedRun, baseline: PlottedRun | None) -> None:
    """Of very many states, those that moved most."""
    moved = np.argsort(-np.abs(run.x - run.target).max(axis=0), kind="stable")[:MOST_STATES]
    for i in sorted(moved.tolist()):
        axes = canvas.panel(run.problem.plant.states[i].name)
        axes.plot(run.t, run.x[:, i], label=f"{SHARED}{law_label(run.law)}")
        axes.plot(run.t, run.target[:, i], **AIM)
        if run.ultimate_box is not None:
            low, high = run.target[:, i] + run.ultimate_box[i][:, None]
            label = SHARED + "proved ultimate box"
            axes.fill_between(run.t, low, high, color="C2", alpha=0.15, linewidth=0, label=label)
        if baseline is not None:
            _draw_baseline(axes, baseline, baseline.x[:, i])
    for name, column in list(run.added.items())[:MOST_STATES]:
        canvas.panel(f"{name}, of the other plant").plot(run.t, column)


def draw_inputs(canvas: Canvas, run: PlottedRun, baseline: PlottedRun | None) -> None:
    for j, symbol in enumerate(run.problem.plant.inputs):
        axes = canvas.panel(f"Input {symbol}")
        axes.plot(run.t, run.u[:, j])
        draw_limits(axes, run.problem.limits.get(symbol, ()))
        if baseline is not None:
            _draw_baseline(axes, baseline, baseline.u[:, j])


def draw_signals(canvas: Canvas, run: PlottedRun) -> None:
    """The set points and the disturbances that vary."""
    plant = run.problem.plant
    for i, symbol in enumerate(plant.setpoints):
        if np.ptp([run.setpoints[:, i], run.commands[:, i]]):
            axes = canvas.panel(f"Set point {symbol}")
            axes.plot(run.t, run.setpoints[:, i], label="applied")
            axes.plot(run.t, run.commands[:, i], "C1--", label="command")
    for i, symbol in enumerate(plant.disturbances):
        if np.ptp(run.disturbances[:, i]):
            canvas.panel(f"Disturbance {symbol}").plot(run.t, run.disturbances[:, i])


def draw_estimates(canvas: Canvas, run: PlottedRun) -> None:
    names, truths = run.tuning.names, run.true_lumps
    if len(names) <= MOST_ESTIMATES:
        for name, estimate, truth in zip(names, run.estimates.T, truths.T, strict=True):
            axes = canvas.panel(f"Estimate of {name}")
            axes.plot(run.t, estimate)
            axes.plot(run.t, truth, **AIM)
        return
    axes = canvas.panel("Estimates' errors, over their intervals")
    errors = (run.estimates - truths) / np.where(run.tuning.span > 0, run.tuning.span, 1)
    axes.plot(run.t, errors, label=names)


def draw_gains(canvas: Canvas, run: PlottedRun) -> None:
    """The gains that can move, and the floor of any that comes near it."""
    tuning, ratios = run.tuning, run.gains / run.tuning.gain
    movable = [i for i in tuning.unmatched if tuning.floor[i] < 1]
    shown = [i for i in range(len(tuning.names)) if i in movable or np.ptp(ratios[:, i])]
    if not shown:
        return
    if run.law == LEAST_SQUARES:
        axes = canvas.panel("Least-squares gains, over their first values")
        axes.semilogy(run.t, ratios[:, shown], label=[tuning.names[i] for i in shown])
        return
    axes = canvas.panel("Gains over nominal")
    for k, i in enumerate(shown):
        axes.plot(run.t, ratios[:, i], f"C{k % 10}{('-', '--')[k % 2]}", label=tuning.names[i])
    near = [i for i in shown if 1 - ratios[:, i].min() > (1 - tuning.floor[i]) / 3 > 0]
    for k, i in enumerate(near):
        axes.axhline(tuning.floor[i], color="0.15", linestyle=":", label="_" * bool(k) + "floor")
    # A gain often does all its moving in the first moments, which would look like a jump.
    if 0 < (busy := _last_move(run.t, ratios)) < _last_move(run.t, run.x - run.target) / 10:
        axes.set(xlim=(-0.06 * busy, 2 * busy), xlabel="t (the first moments)")


def draw_V(axes: Axes, runs: Iterable[PlottedRun], prefix: str = "") -> None:
    top, peak = 0.0, 0.0
    for k, run in enumerate(runs):
        idle = run.law == "none"
        style = FROZEN if idle else {"color": f"C{k}"}
        label = prefix + ("no adaptation" if idle else run.law)
        axes.plot(run.t, run.V, label=label, **style)
        if run.lapse and run.lapse.time > 0:
            height = np.interp(run.lapse.time, run.t, run.V)
            axes.plot(run.lapse.time, height, "x", color=style["color"])
        top = max(top, run.V[0] if run.diverged else run.V.max())
        peak = max(peak, run.V.max())
    if top > 0:
        axes.set_yscale("log")
        # Below this lies the integrator's error, which would only squash the rest.
        axes.set_ylim(max(axes.get_ylim()[0], 1e-12 * top), 3 * min(peak, 1e6 * top))


def zoom(canvas: Canvas, runs: Iterable[PlottedRun]) -> None:
    """Leave out the end of the time axis if nothing that adapts still moves there."""
    busy, duration = 0.0, 0.0
    for run in runs:
        duration = run.scenario.duration
        if run.law == "none":
            continue
        last = _last_move(run.t, np.column_stack([run.x - run.target, run.estimates, run.gains]))
        busy = max(busy, last if run.converged else duration)
    if 0 < busy < duration / 2:
        for axes in (axes for axes in canvas.figure.axes if axes.get_xlabel() == "t"):
            axes.set_xlim(-0.03 * busy, 1.3 * busy)
        canvas.time_label = f"t (the run goes on to {duration:g})"


def _last_move(t: Array, signals: Array) -> float:
    moving = np.abs(signals - signals[-1]) > 0.01 * np.ptp(signals, axis=0) + 1e-9
    return float(t[moving.any(axis=1)].max(initial=0))


def _draw_baseline(axes: Axes, baseline: PlottedRun, signal: Array) -> None:
    label = "frozen estimate" if baseline.law == "none" else f"law {baseline.law}"
    draw_beside(axes, baseline.t, signal, label=SHARED + label, zorder=1, **FROZEN)
