"""Problems with `[measurements]`: what is proved, and what the exported C does on a sampled rig.

Every run has the file's period, delay and noise. Each figure is the worst over the corners of Θ.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import uclf
from benchmarks.process import KEPT, run
from benchmarks.trials.plant import Plant
from benchmarks.trials.rig import Rig
from uclf.wording import box

PLANTS = Path(__file__).parents[1] / "tests" / "plants" / "sensors"
ACTUATOR_GAINS, ENCODER_STEP = (0.9, 1, 1.1), 2 * np.pi / 4096
# A run that must converge lasts this many of the measured settling times.
SETTLINGS = 6
Row = dict[str, Any]
Run = Callable[..., Any]


def measure() -> dict[str, list[Row]]:
    rows, figures = [], []
    for path in sorted(PLANTS.glob("*.toml")):
        search = run("certify", path, "-o", file := KEPT / f"{path.stem}.json", "--workers", 1)
        answer, plant = search.answer, Plant(path)
        trial = trial_for(plant, file)
        rows.append(
            {
                "plant": path.stem,
                "seconds": f"{search.seconds:.0f}",
                "proved starts": answer["starts"] and box(answer["starts"], 3),
                "peak sensitivity": f"{answer['peak_sensitivity']:.3g}",
                "last error, actuators ±10 %": f"{_last_error(plant, trial, answer):.1g}",
            }
        )
        for figure, found, wanted in TASKS.get(path.stem, lambda *_: [])(plant, trial):
            figures.append(
                {
                    "plant": path.stem,
                    "figure": figure,
                    "measured": f"{found:.3g}",
                    "at most": wanted,
                }
            )
    return {"sensors": rows, "tasks": figures}


def trial_for(plant: Any, file: Path) -> Run:
    """A function of the start, the truth and the duration."""
    wanted = plant.table["specification"]
    with warnings.catch_warnings(action="ignore"):
        rig = Rig(plant, uclf.export(file, "c"))
    noise = np.array([wanted.get("noise", {}).get(y, 0) for y in plant.table["measurements"]])
    period = wanted["sample_period"]
    delay, middle = round(wanted.get("delay", 0) / period), [0.0] * len(plant.r)
    return lambda start, truth, duration, **more: rig.run(
        start, truth, period, duration, **{"delay": delay, "noise": noise, "command": middle} | more
    )


def _last_error(plant: Any, trial: Run, answer: Row) -> float:
    """The targets' error in the end, from the lowest and the highest of the proved starts."""
    starts, duration = (
        np.array(list(answer["starts"].values())).T,
        SETTLINGS * answer["settling_time"],
    )
    cases = (
        (x, truth, gain) for x in starts for truth in plant.corners() for gain in ACTUATOR_GAINS
    )
    return float(
        max(trial(x, truth, duration, gain=gain).last_error.max() for x, truth, gain in cases)
    )


def _servo(plant: Any, trial: Run) -> list[tuple[str, float, float]]:
    encoders, found = partial(trial, count=np.array([ENCODER_STEP, ENCODER_STEP, 0])), []
    for truth in plant.corners():
        rest = plant.rest(truth)[0]
        step = encoders(rest, truth, 2, command=[1.0]).settled(0.02)
        load = encoders(0 * rest, truth * [1, 0], 3, later=(1, truth)).most_error[0]
        found.append((step, load, encoders(rest, truth, 3).u[1000:].std()))
    names = "a step of 1 rad settles to 2 %, s", "the full load moves it, rad", "ripple, V rms"
    return list(zip(names, np.max(found, axis=0), (0.4, 0.06, 0.5), strict=True))


def _two_masses(plant: Any, trial: Run) -> list[tuple[str, float, float]]:
    return [
        (
            f"y is within 0.1 after v2 = 1 at k = {k}, s",
            trial([0, 0, 0, 1], [k], 100).settled(0.1),
            most,
        )
        for k, most in ((1, 15), (0.5, 30), (2, 30))
    ]


TASKS = {"flexible_servo": _servo, "two_mass_spring": _two_masses}
