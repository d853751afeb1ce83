"""Robots from their model files, each with its default controller in MuJoCo itself.

Each runs at its model's own time step with either extreme mass, on MuJoCo's exact states. The
error is the largest distance of any body's centre of mass from its place at rest.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

import uclf
from tests.in_mujoco import run_in_mujoco, true_model

MODELS = Path(__file__).parents[1] / "tests" / "plants" / "robots"
GYMNASIUM = Path(find_spec("gymnasium").origin).parent / "envs" / "mujoco" / "assets"


@dataclass(frozen=True)
class Run:
    """`error` is the largest at any time, and `late_error` from the time `late` on, in mm."""

    mass: float
    error: float
    late_error: float
    share_of_limit: float
    estimate: float
    lapsed: bool


@dataclass(frozen=True)
class Robot:
    """A run starts `offset` from rest, and lasts twice the time `late`."""

    path: Path
    body: str
    masses: tuple[float, float]
    specification: Mapping[str, float]
    offset: tuple[float, ...]
    late: float
    rest: Mapping[str, float] = field(default_factory=dict)

    def problem(self) -> uclf.Problem:
        unknown = {f"{self.body}.mass": self.masses}
        return uclf.problem(
            self.path, unknown=unknown, rest=self.rest, specification=self.specification
        )

    def runs(self, certificate: uclf.Certificate) -> Iterator[Run]:
        problem, controller = certificate.problem, uclf.Controller(certificate)
        rest, period = np.array(certificate.equilibrium, float), self.specification["sample_period"]
        limits = np.array([high for _, high in problem.limits.values()], float)
        for mass in self.masses:
            controller.reset()
            model, start = true_model(self.path, {f"{self.body}.mass": mass}), rest + self.offset
            t, x, u = run_in_mujoco(model, problem, controller, start, 2 * self.late, period)
            moves = _centres(model, x) - _centres(model, rest[None])
            errors = 1000 * np.linalg.norm(moves, axis=2).max(axis=1)
            (estimate,) = controller.parameters.values()
            late, effort = errors[t >= self.late].max(), np.abs(u / limits).max()
            yield Run(mass, errors.max(), late, effort, estimate, controller.lapse is not None)


ROBOTS = {
    "arm": Robot(
        MODELS / "arm.xml",
        "hand",
        (0.2, 2.2),
        {"settling_time": 0.5, "sample_period": 0.001},
        offset=(0, 0, 0, 0),
        late=0.6,
        rest={"shoulder": 0.3, "elbow": 0.6},
    ),
    "gantry": Robot(
        MODELS / "gantry.urdf", "load", (0.5, 5), {"sample_period": 0.002}, (0.2, 0, 0, 0), late=6
    ),
    "inverted pendulum": Robot(
        GYMNASIUM / "inverted_pendulum.xml",
        "pole",
        (3, 7),
        {"sample_period": 0.02},
        offset=(0, 0.05, 0, 0),
        late=4,
    ),
}


def _centres(model: Any, states: np.ndarray) -> np.ndarray:
    """Each body's centre of mass, in each of these states."""
    data, found = mujoco.MjData(model), []
    for state in states:
        data.qpos[:] = state[: model.nq]
        mujoco.mj_kinematics(model, data)
        found.append(data.xipos.copy())
    return np.array(found)


def measure() -> list[dict[str, Any]]:
    rows = []
    for name, robot in ROBOTS.items():
        start = time.process_time()
        result = uclf.certify(robot.problem(), workers=1)
        cells = {"robot": name, "certify, CPU s": f"{time.process_time() - start:.0f}"}
        if not isinstance(result, uclf.Certificate):
            rows.append(cells | {"loop proved": result.verdict})
            continue
        analysis = uclf.analyse(result)
        cells |= {
            "loop proved": "yes" if result.loop else "no",
            "period, ms": f"{1000 * robot.specification['sample_period']:g}",
            "peak sensitivity": f"{analysis.peak_sensitivity:.3g}",
            "settling time, s": analysis.settling_time and f"{analysis.settling_time:.3g}",
        }
        rows += [
            cells
            | {
                "mass, kg": run.mass,
                "estimate, kg": f"{run.estimate:.3g}",
                "largest error, mm": f"{run.error:.3g}",
                "late error, mm": f"{run.late_error:.2g} from {robot.late:g} s",
                "share of input limit": f"{run.share_of_limit:.2f}",
                "lapse": "yes" if run.lapsed else "no",
            }
            for run in robot.runs(result)
        ]
    return rows
