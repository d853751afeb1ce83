"""Making and saving figures."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uclf_checker.errors import InputError
from uclf_model.reading.files import PathLike, write_atomically


class Canvas:
    """A grid of panels. With no `path`, pyplot holds the figure, so that `plt.show()` shows it."""

    def __init__(self, panels: int, columns: int, title: str, path: PathLike | None) -> None:
        rows = -(-panels // columns)
        size = (max(4.2 * columns, 7), 3.1 * rows + 0.6)
        if path is None:
            from matplotlib import pyplot

            self.figure = pyplot.figure(figsize=size, layout="constrained")
        else:
            self.figure = Figure(figsize=size, layout="constrained")
        self.figure.suptitle(title, fontsize=11, parse_math=False)
        self.path, self._grid = path, (rows, columns)

    def panel(self, title: str, xlabel: str = "t") -> Axes:
        axes = self.figure.add_subplot(*self._grid, len(self.figure.axes) + 1)
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_xlabel(xlabel)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        return axes

    def finish(self) -> Figure:
        for axes in self.figure.axes:
            if count := len(axes.get_legend_handles_labels()[1]):
                axes.legend(fontsize=8, ncols=1 + count // 6, framealpha=0.85, edgecolor="none")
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
