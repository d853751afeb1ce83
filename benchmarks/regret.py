"""The default controller beside the optimum and the best fixed one, on named and drawn plants.

Regret is the cost of twelve noisy runs of the exported C, over the least that any input could reach
with θ known. "Fixed" is that of the central LQR with the best of six integrators, or none. A run is
covered if the loop is proved and the controller reports no lapse. "Actuator" says whether a run at
each truth comes to rest with the actuator's gain at 0.8 and at 1.2. Times are CPU times, and that
of certify is for the search and the exact check. A twin is the same plant in other units. It is
alike if it has the same verdict and guarantee, and its set's share of the region is within 10 %.
Under "actuator", "twin" means that only the twin passes, whose input has no offset.

The measures are those of `benchmarks.trials`, but for our peak sensitivity and volume.
"""

import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np

import uclf
from benchmarks.real import PLANTS
from benchmarks.trials import exported
from benchmarks.trials.generate import generate
from benchmarks.trials.plant import Plant
from benchmarks.trials.regret import Trial
from benchmarks.trials.rig import Rig
from uclf.as_run import claims_as_run
from uclf.exports.code import contents
from uclf.exports.text import render
from uclf_control.analysis import Analysis
from uclf_control.analysis.bench import bench_for
from uclf_control.analysis.linear import worst_margins
from uclf_model import geometry

ROOT = Path(__file__).parents[1]
REAL = ("boost", "chemostat", "quadruple_tank", "frigate", "furuta", "hover", "pendulum_physical")
LEARNING = ("heavy_lift", "inertia_servo", "relaxed_stability", "ball_on_slope")
NAMED = (
    *(PLANTS / "learning" / f"{name}.toml" for name in LEARNING),
    *(PLANTS / "real" / f"{name}.toml" for name in REAL),
    ROOT / "problems" / "pendulum.toml",
    PLANTS / "designs" / "servo_limited.toml",
)
SEED, DRAWN = 1226, 40
ACTUATORS = (0.8, 1.2)
# A run has come to rest if no state moves by this share of its half-width in its last tenth.
STILL = 0.02
# Regrets, shares of the region and sampled volumes count as alike within these shares.
ALIKE_REGRET, ALIKE_SHARE, ALIKE_VOLUME = 0.1, 0.1, 0.01
Row = dict[str, Any]


def measure() -> dict[str, list[Row]]:
    with tempfile.TemporaryDirectory() as folder:
        generate(SEED, DRAWN, Path(folder))
        drawn = [Path(folder, f"plant_{k}.toml") for k in range(DRAWN)]
        return tables([row(path) for path in NAMED], [row(path) for path in drawn])


def tables(named: list[Row], drawn: list[Row]) -> dict[str, list[Row]]:
    left, right = summary(named), summary(drawn)
    both = [{"measure": key, "named": left.get(key), "drawn": right[key]} for key in right]
    groups = {"regret": both, "Named plants": named, f"Drawn plants, seed {SEED}": drawn}
    return {
        title: [{key: _cell(value) for key, value in cells.items()} for cells in rows]
        for title, rows in groups.items()
    }


def row(path: Path) -> Row:
    print(path.stem, file=sys.stderr, flush=True)
    start = time.process_time()
    result = uclf.certify(path, workers=1)
    seconds, trial = time.process_time() - start, Trial(path)
    cells: Row = {"plant": path.stem, "states": trial.n}
    if isinstance(result, uclf.Certificate):
        cells |= _controller(result, trial)
    else:
        cells |= {"failed": result.verdict}
    cells["certify, s"] = seconds
    if (plain := path.with_stem(f"{path.stem}_plain")).exists():
        twin = uclf.certify(plain, workers=1)
        *ours, share = _answer(result, trial.plant)
        *theirs, other = _answer(twin, Plant(plain))
        cells["twin alike"] = ours == theirs and abs(share - other) <= ALIKE_SHARE * other
        cells["share over twin's"] = share / other if other else None
        if cells.get("actuator") is False and _survives_in_plain_units(twin, plain):
            cells["actuator"] = "twin"
    return cells


def _survives_in_plain_units(twin: Any, path: Path) -> bool:
    """The gain also multiplies any offset in the input's units, which can exceed its range."""
    if not isinstance(twin, uclf.Certificate):
        return False
    trial = Trial(path)
    rig = _rig(twin, trial.plant, single=False)
    return all(_comes_to_rest(trial, rig, gain) for gain in ACTUATORS)


def _controller(certificate: uclf.Certificate, trial: Trial) -> Row:
    double, single = (_rig(certificate, trial.plant, single) for single in (False, True))
    runs, proved = [trial.run(double, *run) for run in trial.runs], certificate.loop is not None
    baseline = trial.plant.lqr_volume()
    return {
        "regret": trial.regret(double),
        "single precision": trial.regret(single),
        "fixed": trial.best_fixed(),
        "loop proved": proved,
        "covered, of 12": sum(run.lapse == 0 for run in runs) * proved,
        "volume over LQR's": _volume(certificate) / baseline if baseline else np.inf,
        "peak sensitivity": worst_margins(bench_for(certificate).lagged).peak_sensitivity,
        "actuator": all(_comes_to_rest(trial, double, gain) for gain in ACTUATORS),
        "µs, double": exported.microseconds(double, runs[0]),
        "µs, single": exported.microseconds(single, runs[0]),
    }


def _rig(certificate: uclf.Certificate, plant: Plant, single: bool) -> Rig:
    """The code is that of `uclf.export`, without the slow measurements for its comments."""
    claims = claims_as_run(certificate)
    parts = contents(certificate, claims, Analysis(), "c", exported.NAME, single, {})
    return exported.rig_of(plant, render("c", **parts), single)


def _comes_to_rest(trial: Trial, rig: Rig, gain: float) -> bool:
    middle = [trial.plant.quiet[r] for r in trial.plant.r]
    for start, truth in trial.runs[::3]:
        x = rig.run(start, truth, trial.dt, 3 * trial.duration, gain, command=middle).x
        late = x[-len(x) // 10 :] / trial.plant.half[: trial.n]
        if not np.isfinite(late).all() or np.ptp(late, axis=0).max() > STILL:
            return False
    return True


def _volume(certificate: uclf.Certificate) -> float:
    size = geometry.measure(certificate)
    return size.volume if size else np.inf


def _answer(result: Any, plant: Plant) -> tuple[str, bool, float]:
    """The verdict, whether the loop is proved, and the set's share of the region."""
    if not isinstance(result, uclf.Certificate):
        return result.verdict, False, 0.0
    share = _volume(result) / np.ptp(plant.region, axis=1).prod()
    return result.verdict, result.loop is not None, float(share)


def summary(rows: list[Row]) -> Row:
    """Means and extremes are over the certified plants, and counts are out of all."""
    good = [r for r in rows if "failed" not in r]

    def column(key: str) -> list[Any]:
        return [r[key] for r in good]

    def count(passes: Any) -> str:
        return f"{sum(map(bool, passes))} of {len(rows)}"

    ratios = [r["regret"] / r["fixed"] for r in good]
    volumes, peaks = column("volume over LQR's"), column("peak sensitivity")
    figures = {
        "certified": count(good),
        "loop proved": count(column("loop proved")),
        "regret, geometric mean": geometric_mean(column("regret")),
        "regret, worst": max(column("regret")),
        "best fixed controller's, geometric mean": geometric_mean(column("fixed")),
        "best fixed controller's, median": median(column("fixed")),
        "at most 1.1 times the fixed one's": count(x <= 1 + ALIKE_REGRET for x in ratios),
        "regret over the fixed one's, worst": max(ratios),
        "runs covered by the proof": f"{sum(column('covered, of 12'))} of {12 * len(rows)}",
        "set at least 0.99 of LQR's": count(x >= 1 - ALIKE_VOLUME for x in volumes),
        "volume over LQR's, median": median(volumes),
        "volume over LQR's, least": min(volumes),
        "peak sensitivity at most 2": count(x <= 2 for x in peaks),
        "peak sensitivity, worst": max(peaks),
        "comes to rest with the actuator 20 % off": count(column("actuator")),
        "single precision changes regret by at most, %": max(
            100 * abs(r["single precision"] / r["regret"] - 1) for r in good
        ),
        "slowest step in double precision, µs": max(column("µs, double")),
        "slowest step in single precision, µs": max(column("µs, single")),
        "certify, median, s": median(column("certify, s")),
        "certify, longest, s": max(column("certify, s")),
    }
    twins = [r["twin alike"] for r in rows if "twin alike" in r]
    return figures | ({"twin in other units alike": count(twins)} if twins else {})


def _cell(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.3g}" if isinstance(value, float) else value
