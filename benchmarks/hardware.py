"""The exported C in closed loop with an independent model of each plant, as it was typed.

    python -m benchmarks.hardware FOLDER

FOLDER holds saved certificates. Each runs at its advised period from the default start and first
estimate, with the truth at corners of Θ. A run counts if it ends within 2 % of its largest
excursion, on the states' own scales, or inside the ultimate box. A wrong actuator may leave an
offset, so such a run is stable if it comes to rest anywhere, or ends within half its excursion.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import uclf
from benchmarks.process import KEPT
from benchmarks.rig import Rig, footprint
from uclf_control.scenario import scenario, settling_duration
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.parameter_set import Array

CORNERS = 8
BAND = 0.02
MOST_SAMPLES = 5_000_000
ACTUATORS = (0.8, 1.25)


class Outcome(NamedTuple):
    """The error over a run's last tenth, and its change there, as shares of the largest error."""

    error: float
    motion: float

    @property
    def converged(self) -> bool:
        return self.error <= BAND

    @property
    def stable(self) -> bool:
        return self.motion <= BAND or self.error <= 0.5


def trials(
    certificate: uclf.Certificate, rig: Rig, corners: int = CORNERS, actuator: float = 1.0
) -> Iterator[Outcome]:
    controller = uclf.Controller(certificate)
    function, plant = controller.equations.uclf, certificate.problem.plant
    usual, sets = scenario(function, None, None, None, None), LevelSets(function)
    dt = uclf.analyse(certificate).sample_period or 0.01 / certificate.rate
    duration = 3 * (settling_duration(function, controller.tuning) or usual.duration)
    ultimate = certificate.ultimate.box if certificate.ultimate else [(0, 0)] * len(usual.start)
    reach, grid = np.abs(np.array(ultimate, float)).max(axis=1), plant.Theta.grid()
    for theta in grid[np.unique(np.linspace(0, len(grid) - 1, corners).round().astype(int))]:
        truth = dict(zip(map(str, plant.parameters), theta, strict=True))
        trace = rig.run(usual.start, truth, dt, min(duration, MOST_SAMPLES * dt), actuator)
        lumps = function.lumped(theta)
        errors = (trace.x - [sets.target(lumps, t) for t in trace.t]) / sets.scale
        # A run that `step` refused ends in NaN, which fails both tests.
        late = errors[-len(errors) // 10 :] / np.abs(errors).max()
        beyond = np.abs(late) - reach / sets.scale / np.abs(errors).max()
        yield Outcome(float(beyond.max()), float(np.ptp(late, axis=0).max()))


def measure(folder: Path | str = KEPT) -> dict[str, list[dict[str, Any]]]:
    rows, specified = [], []
    for path in sorted(Path(folder).glob("*.json")):
        certificate = uclf.load(path)
        if not isinstance(certificate, uclf.Certificate) or not certificate.problem.plant.inputs:
            continue
        with tempfile.TemporaryDirectory() as scratch:
            try:
                double = Rig(certificate, Path(scratch))
            except uclf.InputError as error:
                rows.append({"plant": path.stem, "converged": f"not exported: {error}"})
                continue
            single = Rig(certificate, Path(scratch), "single")
            rows.append({"plant": path.stem} | _row(certificate, double, single, Path(scratch)))
            specified += [{"plant": path.stem} | row for row in _specified(certificate, double)]
    return {"exported_c": rows, "exported_c_specified": specified}


def _row(certificate: uclf.Certificate, double: Rig, single: Rig, folder: Path) -> dict[str, Any]:
    def tally(rig: Rig, actuator: float = 1.0) -> str:
        runs = list(trials(certificate, rig, actuator=actuator))
        return f"{sum(r.converged if actuator == 1 else r.stable for r in runs)} of {len(runs)}"

    row: dict[str, Any] = {"period": uclf.analyse(certificate).sample_period}
    row |= {"converged": tally(double), "in single precision": tally(single)}
    row |= {f"stable, actuator × {gain}": tally(double, gain) for gain in ACTUATORS}
    if shutil.which("arm-none-eabi-gcc"):
        row["code, bytes"], row["stack, bytes"] = footprint(folder / "controller.c")
    return row


def _specified(certificate: uclf.Certificate, rig: Rig) -> Iterator[dict[str, str]]:
    """The trials that a problem's specification or set points call for, at each corner of Θ."""
    problem, plant = certificate.problem, certificate.problem.plant
    function = uclf.Controller(certificate).equations.uclf
    sets, wanted = LevelSets(function), problem.specification
    truths = [dict(zip(map(str, plant.parameters), t, strict=True)) for t in plant.Theta.grid()]
    dt = wanted.sample_period or uclf.analyse(certificate).sample_period or 0.01 / certificate.rate
    usual = scenario(function, None, None, None, None)
    rest = sets.target(usual.estimate)
    if wanted.settling_time and wanted.starts:
        state, (_, far) = next(iter(wanted.starts.items()))
        i, duration = plant.states.index(state), 10 * wanted.settling_time
        start, step = np.where(np.arange(len(rest)) == i, float(far), rest), float(far) - rest[i]

        def errors(x: Array, wrong: Mapping[str, float]) -> Array:
            traces = [rig.run(x, truth | dict(wrong), dt, duration) for truth in truths]
            return np.abs([trace.x[:, i] - rest[i] for trace in traces]).max(axis=0)

        outside = ~(errors(start, {}) <= BAND * abs(step))
        settled = (np.flatnonzero(outside)[-1] + 1) * duration / len(outside)
        yield {"trial": f"settling from {state} = {float(far):g}", "worst": f"{settled:.3g}"}
        yield {"trial": f"largest {state}, from rest", "worst": f"{errors(rest, {}).max():.3g}"}
        for name, value in rig.model.constants({}).items():
            final = np.max([errors(start, {name: k * value})[-1] for k in (0.8, 1.2)])
            yield {"trial": f"final {state}, with {name} 20 % off", "worst": f"{final:.1g}"}
    if plant.setpoints:
        low, high = function.setpoint_box.T
        unit, bounds = usual.duration, rig.model.ranges("region") | rig.model.ranges("input_limits")
        names = [*rig.model.states, *rig.model.groups["u"]]
        box = np.array([bounds.get(name, (-np.inf, np.inf)) for name in names])

        def jumps(t: float) -> Array:
            """To one end, to the other and back in mid-move, and at last to the other."""
            return high if unit < t < 1.005 * unit or t > 2 * unit else low

        inside, final = 0, []
        for truth in truths:
            trace = rig.run(rest, truth, dt, 8 * unit, commands=jumps)
            within = (box[:, 0] <= trace.lows).all() and (trace.highs <= box[:, 1]).all()
            inside += within and trace.status == 0
            goal = sets.at(high).target(function.lumped(np.array(list(truth.values()))))
            final.append(np.abs((trace.x[-1] - goal) / sets.scale).max())
        yield {"trial": "jumps: within region and limits", "worst": f"{inside} of {len(truths)}"}
        yield {"trial": "jumps: final error, over scale", "worst": f"{np.max(final):.1g}"}


if __name__ == "__main__":
    for rows in measure(*sys.argv[1:]).values():
        for row in rows:
            print(*row.values(), sep=" | ")
