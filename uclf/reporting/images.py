"""Figures as images inside the page. Each panel is its own, so they stack on a narrow screen."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from matplotlib import image
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

DPI = 170


@dataclass(frozen=True)
class Image:
    title: str
    address: str


def panels(figure: Figure) -> list[Image]:
    figure.set_dpi(DPI)
    for extra in (*figure.texts, *figure.legends):
        extra.set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = np.asarray(canvas.buffer_rgba())[::-1]  # type: ignore[no-untyped-call]
    images = []
    for axes in figure.axes:
        bounds = axes.get_tightbbox() or axes.bbox
        left, bottom, right, top = np.maximum(bounds.padded(3).extents, 0).astype(int)
        file = io.BytesIO()
        image.imsave(file, pixels[bottom:top, left:right][::-1].copy(), format="png")
        address = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
        images.append(Image(axes.get_title("left"), address))
    return images
