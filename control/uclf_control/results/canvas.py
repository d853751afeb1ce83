"""Making and saving figures."""

import io
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any, SupportsFloat

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uclf_checker.errors import InputError
from uclf_model.parameter_set import Array
from uclf_model.reading.files import PathLike, write_atomically

# A label that starts with this goes in the one legend under the whole figure.
SHARED = "_shared "
# A panel's width and height, in inches.
WIDTH, HEIGHT = 3.7, 2.4


class Canvas:
    """A grid of panels. With no `path`, pyplot holds the figure, so that `plt.show()` shows it.

    Legends go under their panels, where they hide no curve.
    """

    def __init__(self, title: str, path: PathLike | None = None, in_pyplot: bool = True) -> None:
        if path is None and in_pyplot:
            from matplotlib import pyplot

            self.figure = pyplot.figure(layout="constrained")
        else:
            self.figure = Figure(layout="constrained")
        self.title, self.path, self.time_label = title, path, "t"

    def panel(self, title: str, xlabel: str = "t") -> Axes:
        count = len(self.figure.axes) + 1
        axes = self.figure.add_subplot(count, 1, count)
        axes.set_title(title, fontsize=10, loc="left", parse_math=False)
        axes.set_xlabel(xlabel, fontsize=9)
        axes.tick_params(labelsize=9)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        return axes

    def arrange(self) -> Figure:
        """Put the panels in rows, with the title above and the legends below."""
        figure, count = self.figure, len(self.figure.axes)
        columns = count if count < 4 else 2 if count == 4 else 3 if count < 10 else 4
        rows, width = -(-count // columns), max(WIDTH * columns, 8)
        figure.set_size_inches(width, max(HEIGHT * rows, 2.8) + 1)
        lines = (textwrap.fill(line, int(12 * width)) for line in self.title.splitlines())
        figure.suptitle("\n".join(lines), fontsize=11, parse_math=False)
        grid, shared = figure.add_gridspec(rows, columns), {}
        for k, axes in enumerate(figure.axes):
            axes.set_subplotspec(grid[k])
            if axes.get_xlabel() == "t":
                axes.set_xlabel(self.time_label)
            for artist in axes.get_children():
                if (label := str(artist.get_label())).startswith(SHARED):
                    shared[label.removeprefix(SHARED)] = artist
            if axes.get_legend_handles_labels()[1]:
                legend_below(axes)
        if shared:
            place: dict[str, Any] = {"loc": "outside lower center", "ncols": 5}
            figure.legend(shared.values(), shared, fontsize=9, frameon=False, **place)
        return figure

    def finish(self) -> Figure:
        self.arrange()
        if self.path is not None:
            kind = Path(self.path).suffix.removeprefix(".").lower() or "png"
            if kind not in self.figure.canvas.get_supported_filetypes():
                raise InputError(
                    f"cannot save a plot as {self.path}. End it in .png, .pdf or .svg."
                )
            image = io.BytesIO()
            self.figure.savefig(image, format=kind, dpi=110)
            write_atomically(self.path, image.getvalue())
        return self.figure


def legend_below(axes: Axes) -> None:
    longest = max(map(len, axes.get_legend_handles_labels()[1]))
    columns = max(1, min(4, 56 // (longest + 4)))
    # The padding is in font sizes, so it clears the ticks and the label at any panel's height.
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "borderaxespad": 3.8,
    }
    axes.legend(fontsize=8, ncols=columns, frameon=False, columnspacing=1.2, **place)


def draw_limits(axes: Axes, limits: Iterable[SupportsFloat]) -> None:
    for limit in limits:
        axes.axhline(float(limit), color="C3", linewidth=0.9, label=SHARED + "input limits")


def draw_beside(axes: Axes, t: Array, signal: Array, **style: Any) -> None:
    """A second curve, which may widen the view by its own height each way, and no further."""
    low, high = axes.get_ylim()
    least, most = low - (high - low), high + (high - low)
    beyond = np.flatnonzero((signal < least) | (signal > most))
    inside = slice(beyond[0] + 1 if len(beyond) else None)
    # One that ends out of view has run away, and what it does after leaving is only clutter.
    shown = inside if len(signal) - 1 in beyond else slice(None)
    axes.plot(t[shown], signal[shown], **style)
    seen = np.clip(signal[inside], least, most)
    room = 0.04 * (high - low)
    axes.set_ylim(seen.min(initial=low + room) - room, seen.max(initial=high - room) + room)
