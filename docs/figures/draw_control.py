"""Redraw the figures of laws.md, simulation.md and tracking.md, and print the figures quoted."""

from pathlib import Path

import uclf
from uclf_control import paper_experiment

HERE = Path(__file__).parent

polynomial = uclf.certify("lopez_slotine", method="sos")
laws = uclf.compare(polynomial)
laws.plot(HERE / "laws.png")
laws.runs["tight"].plot(HERE / "run.png", baseline=laws.runs["none"])
uclf.sweep(polynomial, runs=500, seed=1).plot(HERE / "sweep.png")

compressor = uclf.certify("moore_greitzer", method="contraction")
run = uclf.simulate(compressor, reference={"x1": "0.5*sin(t)"})
run.plot(HERE / "tracking.png")
print(run.describe())

for method in ("contraction", "sos", "backstepping"):
    experiment = paper_experiment(uclf.certify("lopez_slotine", method=method))
    print(f"\n{method}, V(0) = {experiment.runs['none'].V[0]:.2g}\n{experiment.describe()}")
    if method == "backstepping":
        experiment.plot(HERE / "paper.png")
