"""Attacks on the proved loops: seeded runs, disturbances, commands, and noise.

`python -m benchmarks.closed_loop FOLDER` reads FOLDER/NAME.json for each plant, and certifies into
that folder any that it lacks. It also draws docs/figures/gains.png.
"""

import json
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import uclf
from benchmarks.versus_lqr import _certified as certified

ROOT = Path(__file__).parents[1]
DESIGNS, REAL = ROOT / "tests/plants/designs", ROOT / "tests/plants/real"
BUNDLED = (
    "lopez_slotine",
    "strict_feedback",
    "loaded_motor",
    "pendulum",
    "maglev",
    "cart_pole",
    "moore_greitzer_limited",
)
DISTURBED = (
    DESIGNS / "pendulum_gusts.toml",
    DESIGNS / "pendulum_amplifier.toml",
    REAL / "stribeck_servo.toml",
)
RUNS = 1000
NOISY = """
inputs = ["u"]
constants = { m = 2, lag = "1/2" }
parameters = { k = [-2, 1], c = [0, 1] }
dynamics = { p = "v", v = "(F - k*p - c*v)/m", F = "(u - F)/lag" }
specification.noise = { p = "1/100", v = "1/100", F = "1/100" }
"""

Row = dict[str, Any]


def measure(folder: str | Path | None = None) -> dict[str, list[Row]]:
    paths = [ROOT / f"problems/{name}.toml" for name in BUNDLED] + [DESIGNS / "servo_limited.toml"]
    paths.append(DESIGNS / "servo_positioning.toml")
    paths += [path for path in sorted(REAL.glob("*.toml")) if path not in DISTURBED]
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(folder or scratch)
        plants, disturbed = certified(paths, home), certified(list(DISTURBED), home)
    gain_figure(plants["loaded_motor"], ROOT / "docs/figures/gains.png")
    return {
        "closed_loop": [{"plant": k} | sweep_row(c) for k, c in plants.items() if c.loop],
        "disturbed": [{"plant": k} | sweep_row(c) for k, c in disturbed.items()],
        "noise": noise_rows(uclf.certify(uclf.problem(**tomllib.loads(NOISY)), objective="volume")),
    }


def sweep_row(certificate: uclf.Certificate, runs: int = RUNS) -> Row:
    """Half of the starts are on the edge of the proved ones, and half of the truths at corners."""
    result = uclf.sweep(certificate, runs)
    row = {"guarantee": result.guarantee, "held": result.guarantee_held}
    row |= {"converged": result.converged, "diverged": result.diverged, "of": runs}
    if result.worst_error is not None:
        pairs = zip(result.worst_error.items(), certificate.ultimate.box, strict=True)
        seen = (f"{x} {error:.2g} / {float(max(-a, b)):.2g}" for (x, error), (a, b) in pairs)
        row["worst error seen / proved"] = ", ".join(seen)
    return row


def gain_figure(certificate: uclf.Certificate, path: Path) -> None:
    """∫|e/scale|² dt over the corners of Θ, as every gain rises from its proved floor."""
    floors, factors = np.array(certificate.loop.gains, dtype=float), np.geomspace(1, 1000, 13)
    length = uclf.simulate(certificate).scenario.duration
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for law, colour in (("tight", "C0"), ("constant", "C3")):
        costs, proved = [], []
        for factor in factors:
            options = {"law": law, "gain": factor * floors, "duration": length}
            corners = certificate.problem.plant.Theta.grid()
            runs = [uclf.simulate(certificate, truth=truth, **options) for truth in corners]
            errors = np.array([list(run.rms_error.values()) for run in runs]) / certificate.scale
            costs.append(length * (errors**2).sum(axis=1).mean())
            proved.append(all(run.guarantee == "closed-loop" for run in runs))
        label = "dynamic gains (tight)" if law == "tight" else "constant gains"
        axes.semilogx(factors, costs, "o-", color=colour, markerfacecolor="white", label=label)
        axes.semilogx(factors[proved], np.array(costs)[proved], "o", color=colour)
    axes.set_title("Filled markers: the loop is proved at that gain", fontsize=10, loc="left")
    axes.set(xlabel="nominal gain over the proved floor", ylabel="∫ scaled error² dt")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def noise_rows(certificate: uclf.Certificate, hours: float = 1) -> list[Row]:
    """The tutorial's plant at rest under the stated noise, with its dead zone and with none."""
    problem, rows = certificate.problem, []
    options = {
        "starts": {},
        "estimate": problem.plant.Theta.centre,
        "noise": {x.name: size for x, size in problem.specification.noise.items()},
        "sample_period": uclf.analyse(certificate).sample_period,
        "duration": 3600 * hours,
    }
    for name, zone in (("the default", None), ("none", 0)):
        records = uclf.sweep(certificate, 4, dead_zone=zone, **options).records
        moved = np.abs(records["final_estimate"] - records["estimate"])
        share = (moved / np.ptp(problem.plant.Theta.box, axis=1)).max()
        rows.append({"dead zone": name, "largest drift, of the interval": f"{share:.2%}"})
    return rows


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:2]), indent=1, ensure_ascii=False, default=str))
