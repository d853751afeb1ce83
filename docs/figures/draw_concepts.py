"""Redraw the picture of concepts.md: a mass under an unknown load, pushed through a lag."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import uclf
from uclf.reporting.slices import Slices

problem = uclf.problem(
    inputs=["u"],
    parameters={"load": (-1, 1)},
    dynamics={"speed": "force - load", "force": "u - force"},
    equilibrium={"speed": 0},
)
certificate = uclf.certify(problem)
slices, case = Slices(certificate), {"start": (1.0, -0.8), "truth": 0.8, "estimate": -0.8}
run, frozen = (uclf.simulate(certificate, law=law, duration=30, **case) for law in (None, "none"))

figure = Figure(figsize=(9.5, 3.9), layout="constrained")
sets, times = figure.subplots(1, 2)
grid = np.meshgrid(np.linspace(-1.6, 1.6, 161), np.linspace(-2.6, 2.6, 161))
level = slices.sets.V(np.array(case["start"]), np.array([-0.8]))
for load, colour, name in ((-0.8, "C1", "the first estimate"), (0.8, "C2", "the true load")):
    V = slices.heights((0, 1), np.array([load]), list(grid))
    sets.contour(*grid, V, level * np.array([0.03, 0.12, 0.27]), colors=colour, linewidths=1)
    sets.plot(0, load, "o", color=colour, label=f"rest point and levels of V for {name}")
sets.plot(*run.x.T, "C0", label="the adaptive loop")
sets.plot(*run.x[0], "C0s")
sets.set(xlabel="speed", ylabel="force")
sets.set_title("A uclf is one V for each θ", loc="left", fontsize=11)

times.plot(run.t, run["speed"], "C0", label="adaptive")
times.plot(frozen.t, frozen["speed"], "--", color="0.5", label="frozen estimate")
times.axhline(0, color="0.15", linestyle=":", linewidth=1, label="target")
times.set(xlabel="t", ylabel="speed")
times.set_title("Adapting finds the one that fits", loc="left", fontsize=11)
for axes, columns in ((sets, 1), (times, 3)):
    axes.spines[["top", "right"]].set_visible(False)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18)}
    axes.legend(fontsize=9, frameon=False, ncols=columns, **place)
figure.savefig(Path(__file__).with_name("concepts.png"), dpi=110)
