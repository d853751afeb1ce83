"""The default designs as controllers: their margins, their cost, and their runs beside LQR's.

`python -m benchmarks.versus_lqr FOLDER` reads FOLDER/NAME.json for each plant, and certifies into
that folder any that it lacks.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

import uclf
from benchmarks.process import KEPT
from uclf_control.analysis.baselines import Entry, baselines, judged
from uclf_control.analysis.bench import bench_for
from uclf_control.analysis.period import PeriodTrial
from uclf_model.margins import input_units

ROOT = Path(__file__).parents[1]
DESIGNS = ROOT / "tests/plants/designs"

Row = dict[str, Any]


def measure(folder: str | Path = KEPT) -> dict[str, list[Row]]:
    (home := Path(folder)).mkdir(parents=True, exist_ok=True)
    bundled = _certified([*sorted(ROOT.glob("problems/*.toml")), DESIGNS / "servo.toml"], home)
    real = _certified(sorted(ROOT.glob("tests/plants/real/*.toml")), home)
    costed = _certified([DESIGNS / "pendulum_cost.toml"], home)
    return {
        "margins": [{"plant": name} | margins_row(c) for name, c in bundled.items()],
        "versus_lqr": [{"plant": name} | lqr_row(c) for name, c in real.items()],
        "cost_ratio": [row for c in costed.values() for row in cost_rows(c)],
    }


def margins_row(certificate: uclf.Certificate) -> Row:
    found, trial = uclf.analyse(certificate), PeriodTrial(bench_for(certificate))
    largest = found.sample_period
    while largest and largest < 100 * found.sample_period and trial.works(1.1 * largest):
        largest *= 1.1
    return {
        "peak sensitivity": _text(found.peak_sensitivity, "unstable"),
        "actuator gain": found.gain_margin and " to ".join(map(_text, found.gain_margin)),
        "delay": _text(found.delay_margin),
        "settling time": _text(found.settling_time, "never"),
        "advised period": found.sample_period,
        "largest that works": _text(largest),
    }


def lqr_row(certificate: uclf.Certificate) -> Row:
    """Each cell is ours, then LQR's. Times and costs are medians."""
    ours, *others = baselines(bench_for(certificate)).entries
    if not others or not (lqr := others[-1]).name.startswith("LQR"):
        return {"verdict": "The linearisation has no LQR design."}

    def cells(entry: Entry) -> Row:
        return {
            "starts recovered": str(entry.settled),
            "settling time": _text(np.median([run.settling_time for run in entry.runs]), "never"),
            "cost": _text(np.median(entry.costs)),
            "peak sensitivity": _text(entry.margins.peak_sensitivity, "unstable"),
            "delay margin": _text(entry.margins.delay),
        }

    pairs = {key: f"{value} / {cells(lqr)[key]}" for key, value in cells(ours).items()}
    return {"runs": len(ours.runs)} | pairs | {"verdict": judged(ours, lqr).partition(":")[0]}


def cost_rows(certificate: uclf.Certificate) -> list[Row]:
    """The linearised loop's cost over that of each corner's own LQR, from the worst start."""
    bench, wanted = bench_for(certificate), certificate.problem.specification
    plant, rows = certificate.problem.plant, []
    Q = np.diag([float(wanted.state_cost.get(x, 0)) for x in plant.states] * bench.plant.scale**2)
    R = np.diag(
        [float(wanted.input_cost[u]) for u in plant.inputs] * input_units(bench.plant.problem) ** 2
    )
    for loop in sorted(bench.loops, key=lambda loop: loop.truth.tolist()):
        n, A, B, K = loop.n, loop.A, loop.B, loop.K
        best = linalg.solve_continuous_are(A[:n, :n], B[:n], Q, R)
        weight = np.pad(Q, (0, len(A) - n)) + K.T @ R @ K
        ours = linalg.solve_continuous_lyapunov((A - B @ K).T, -weight)[:n, :n]
        corner = dict(zip(map(str, plant.parameters), loop.truth.tolist(), strict=True))
        rows.append(corner | {"cost over LQR's": f"{linalg.eigvalsh(ours, best).max():.3f}"})
    return rows


def _certified(paths: list[Path], folder: Path) -> dict[str, uclf.Certificate]:
    """The plants that have an input and a certificate."""
    found = {}
    for path in (path for path in paths if uclf.problem(path).plant.inputs):
        file = folder / f"{path.stem}.json"
        result = uclf.load(file) if file.exists() else uclf.certify(path, objective="volume")
        if isinstance(result, uclf.Certificate):
            if not file.exists():
                result.save(file)
            found[path.stem] = result
    return found


def _text(value: float | None, if_infinite: str = "∞") -> str | None:
    return None if value is None else f"{value:.3g}" if math.isfinite(value) else if_infinite


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:2]), indent=1, ensure_ascii=False))
