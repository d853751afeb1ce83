"""The poles and the sensitivity of the linearised loop, at each corner of Θ."""

import numpy as np

from uclf.reporting.images import Image, panels
from uclf_control.analysis.linear import LinearLoop
from uclf_control.results.canvas import Canvas
from uclf_model import margins
from uclf_model.margins import POOR_PEAK


def linear_images(loops: list[LinearLoop], lagged: list[LinearLoop]) -> list[Image]:
    poles = np.concatenate([loop.poles for loop in loops])
    if not len(poles):
        return []
    canvas, sizes = Canvas("", in_pyplot=False), np.abs(poles)
    axes = canvas.panel("Poles, at each corner of Θ", "real part")
    axes.plot(poles.real, poles.imag, "x", markersize=5)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.set_ylabel("imaginary part", fontsize=9)
    if sizes.max() > 50 * sizes.min():
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
        axes.set_xlim(-2 * sizes.max(), max(2 * poles.real.max(), sizes.min() / 20))
    if len(loops[0].K):
        axes = canvas.panel("Sensitivity at the input", "frequency, in radians per unit of time")
        frequencies = np.geomspace(sizes.min() / 30, sizes.max() * 30, 300)
        for loop in lagged:
            S = margins.sensitivity(loop.A, loop.B, loop.K, frequencies)
            axes.semilogx(frequencies, np.linalg.norm(S, 2, axis=(1, 2)), "C0", linewidth=0.8)
        axes.axhline(POOR_PEAK, color="C3", linewidth=0.9, label=f"poor above {POOR_PEAK:g}")
        axes.set_ylim(bottom=0)
    return panels(canvas.arrange())
