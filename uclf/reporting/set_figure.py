"""The certified set for several θ, with runs of the adaptive loop that start near its edge."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from uclf.reporting.images import Image, panels
from uclf.reporting.slices import Slices
from uclf_control import simulate
from uclf_model.parameter_set import Array

COLOURS = ("#1f5fa8", "#e07b00", "#2a9446", "#c4302b", "#8a55b5")
RUNS = 12


def set_images(slices: Slices, settings: dict[str, Any]) -> list[Image]:
    """`settings` are those of `simulate`."""
    states = slices.certificate.problem.plant.states
    planes: list[tuple[int, ...]] = [*slices.planes] or [(0,)]
    # A metric's V costs a geodesic a point, so it gets fewer points and fewer runs.
    cheap = slices.certificate.metric is None
    images = []
    for plane in planes:
        figure = Figure(figsize=(4.4, 3.9), layout="constrained")
        axes, window = figure.add_subplot(), slices.window(plane)
        grid = np.meshgrid(*(np.linspace(a, b, 201 if cheap else 25) for a, b in window))
        for theta, colour in zip(slices.thetas, COLOURS, strict=False):
            _draw_set(axes, slices, list(grid), slices.heights(plane, theta, list(grid)), colour)
        if len(plane) == 2:
            count = max(2, min(8, RUNS // len(planes))) if cheap else 2
            _draw_runs(axes, slices, plane, count, settings)
            _frame(axes, window, boxed=slices.sets.region is not None)
        names = [states[k].name for k in plane] + ["V"]
        axes.set(xlabel=names[0], ylabel=names[1])
        axes.set_title(f"{names[1]} against {names[0]}", loc="left", fontsize=10)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        images += panels(figure)
    return images


def legend(slices: Slices) -> list[tuple[str, str]]:
    """The colour of each θ."""
    parameters, unmatched = (
        slices.certificate.problem.plant.parameters,
        slices.certificate.unmatched,
    )
    labels = (
        ", ".join(
            f"{p} = {v:.4g}" for p, v in zip(parameters, theta, strict=True) if p in unmatched
        )
        for theta in slices.thetas
    )
    return [(colour, label) for colour, label in zip(COLOURS, labels, strict=False) if label]


def _draw_set(axes: Axes, slices: Slices, grid: list[Array], V: Array, colour: str) -> None:
    if len(grid) == 1:
        axes.plot(grid[0], V, color=colour)
        for level, style in ((slices.level, "-"), (slices.start_level, "--")):
            if level is not None:
                axes.axhline(level, color="0.4", linewidth=0.8, linestyle=style)
        return
    # The root of V is nearly a cone, which a coarse mesh interpolates well.
    radius = np.sqrt(np.maximum(V, 0) / slices.level)
    axes.contourf(*grid, radius, [0, 1], colors=[colour], alpha=0.07)
    axes.contour(*grid, radius, [1], colors=[colour], linewidths=1.5)
    if slices.start_level is not None and slices.start_level < slices.level:
        inner = [np.sqrt(slices.start_level / slices.level)]
        axes.contour(*grid, radius, inner, colors=[colour], linewidths=1, linestyles="dashed")


def _draw_runs(
    axes: Axes, slices: Slices, plane: tuple[int, ...], count: int, settings: dict[str, Any]
) -> None:
    level = 0.9 * (slices.start_level or slices.level)
    times = np.linspace(0, 1, 400) ** 2 * 20 / slices.certificate.rate
    common: dict[str, Any] = settings | {"times": times, "duration": None, "reference": {}}
    for start in slices.edge(plane, slices.centre, level, count):
        common.update(start=start, estimate=slices.centre)
        run = simulate(slices.certificate, **common)
        style = "-" if run.guarantee_held else ":"
        axes.plot(*run.x[:, plane].T, style, color="0.25", linewidth=0.9)
        axes.plot(*start[list(plane)], "o", color="0.25", markersize=3)


def _frame(axes: Axes, window: Array, boxed: bool) -> None:
    sizes = np.ptp(window, axis=1)
    if boxed:
        corner = (window[0, 0], window[1, 0])
        axes.add_patch(Rectangle(corner, *sizes, fill=False, edgecolor="0.6", linewidth=0.8))
    horizontal, vertical = window + 0.03 * np.outer(sizes, [-1, 1])
    axes.set(xlim=horizontal, ylim=vertical)
