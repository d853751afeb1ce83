"""The certified set for several θ, with runs of the adaptive loop that start near its edge."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from uclf.reporting.images import Image, panels
from uclf.reporting.slices import Slices
from uclf_control.analysis.bench import Bench, bench_for
from uclf_control.analysis.cases import paired
from uclf_model.parameter_set import Array

COLOURS = ("#1f5fa8", "#e07b00", "#17a2b8", "#c4302b", "#8a55b5")
RUNS = 12
# The points along each side of a single panel's mesh.
MESH = 121


def set_images(slices: Slices, settings: dict[str, Any]) -> list[Image]:
    """`settings` are those of `Controller`."""
    states = slices.certificate.problem.plant.states
    planes: list[tuple[int, ...]] = [*slices.planes] or [(0,)]
    # A metric's V costs a geodesic a point, so it gets fewer points and fewer runs.
    cheap = slices.certificate.metric is None
    bench = bench_for(slices.certificate, **settings | {"reference": slices.reference})
    side = 401 if slices.n == 1 else int(MESH / len(planes) ** 0.5) if cheap else 25
    images = []
    for plane in planes:
        figure = Figure(figsize=(4.4, 3.9), layout="constrained")
        axes, window = figure.add_subplot(), slices.window(plane)
        grid = np.meshgrid(*(np.linspace(a, b, side) for a, b in window))
        for theta, colour in zip(slices.thetas, COLOURS, strict=False):
            _draw_set(axes, slices, list(grid), slices.heights(plane, theta, list(grid)), colour)
        if len(plane) == 2:
            _draw_ultimate(axes, slices, plane)
            count = max(2, min(8, RUNS // len(planes))) if cheap else 2
            _draw_runs(axes, slices, plane, count, bench)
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
        slices.certificate.model.plant.parameters,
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


def _draw_ultimate(axes: Axes, slices: Slices, plane: tuple[int, ...]) -> None:
    """It may be smaller than a cell of the mesh, so its edge is found along rays."""
    if ultimate := slices.certificate.ultimate:
        edge = slices.edge(plane, slices.centre, float(ultimate.level), 90)
        axes.fill(*edge[:, plane].T, facecolor="#2a944640", edgecolor="#1a7f37", zorder=3)


def _draw_runs(
    axes: Axes, slices: Slices, plane: tuple[int, ...], count: int, bench: Bench
) -> None:
    level = 0.9 * (slices.start_level or slices.level)
    starts = list(slices.edge(plane, bench.first_estimate, level, count))
    for case in paired(starts, bench.truths, count):
        run = bench.run(case)
        x = run.trace.error + bench.plant.rest(case.truth)
        style = ":" if run.trace.diverged else "-"
        axes.plot(*x[:, plane].T, style, color="0.25", linewidth=0.9)
        axes.plot(*case.start[list(plane)], "o", color="0.25", markersize=3)


def _frame(axes: Axes, window: Array, boxed: bool) -> None:
    sizes = np.ptp(window, axis=1)
    if boxed:
        corner = (window[0, 0], window[1, 0])
        axes.add_patch(Rectangle(corner, *sizes, fill=False, edgecolor="0.6", linewidth=0.8))
    horizontal, vertical = window + 0.03 * np.outer(sizes, [-1, 1])
    axes.set(xlim=horizontal, ylim=vertical)
