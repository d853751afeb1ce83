"""Redraw learning.png: a drone that does not know its payload, under three controllers.

    python -m docs.figures.draw_learning

The run and its cost are those of benchmarks/trials/regret.py, at the heaviest payload.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import uclf
from benchmarks.trials.regret import Trial
from benchmarks.trials.rig import Rig

HERE = Path(__file__).parent
PLANT = HERE.parents[1] / "tests" / "plants" / "learning" / "heavy_lift.toml"
SHOWN = 6  # seconds

trial = Trial(PLANT)
start, truth = trial.plant.rest(trial.centre)[0], trial.plant.box[:, 1]
least, times, best = trial.optimum(start, truth)
trial.best_fixed()
ours = Rig(trial.plant, uclf.export(uclf.certify(PLANT), format="c"))

figure, (height, command) = plt.subplots(1, 2, figsize=(10, 3.7), layout="constrained")


def draw(label, cost, t, values, **style):
    height.plot(t, values[:, 0], label=f"{label}: cost {cost:.2f}", **style)
    command.plot(t, values[:, -1], **style)
    print(f"{label}: cost {cost:.3f}, lowest height {values[:, 0].min():.3f} m")


for label, rig, colour in (
    ("Best fixed LQR with an integrator", trial.linear, "#D55E00"),
    ("uclf, learning the mass", ours, "#0072B2"),
):
    run = trial.run(rig, start, truth)
    draw(label, trial.cost(rig, start, truth), run.t, np.c_[run.x, run.u], color=colour, lw=2)
draw("Optimum with the mass known", least, times, best, color="black", lw=1.2, ls="--")

for axes, label in ((height, "height (m)"), (command, "thrust command (N)")):
    axes.set(xlabel="time (s)", ylabel=label, xlim=(-0.05, SHOWN))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
figure.suptitle(f"A drone trimmed for {trial.centre[0]:g} kg turns out to weigh {truth[0]:g} kg")
figure.legend(loc="outside lower center", ncols=3, frameon=False)
figure.savefig(HERE / "learning.png", dpi=140)
