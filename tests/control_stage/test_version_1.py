"""Version 1 files keep their controllers, and what those report is what `simulate` finds."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from control_stage.certificates import stored
from uclf_control import Controller, simulate, sweep
from uclf_control.sweeps.job import Job


@pytest.mark.parametrize("name", ["loop", "global"])
def test_an_old_checkpoint_resumes(name, tmp_path, monkeypatch):
    """Each holds four runs of `sweep(certificate, 4)`, made by the first release."""
    path = shutil.copy(Path(__file__).with_name(f"{name}_sweep_v1.db"), tmp_path)
    work, asked = Job.__call__, []
    monkeypatch.setattr(Job, "__call__", lambda job, runs: asked.append(runs) or work(job, runs))
    result = sweep(stored(f"{name}_v1"), 5, checkpoint=path, compiled=False, workers=1)
    assert asked == [[4]] and result.guarantee_held >= 4


def replayed(run, controller):
    for t, dt, x in zip(run.t, np.diff(run.t), run.x, strict=False):
        controller.step(x, t, dt)
    return controller


@pytest.mark.parametrize("law, kind", [("none", "no_adaptation"), ("constant", "rose")])
def test_the_controller_claims_no_more_than_a_run(law, kind):
    run = simulate(stored("global_v1"), law=law, times=np.linspace(0, 1, 2001))
    lapse = replayed(run, Controller(stored("global_v1"), law=law)).lapse
    assert lapse.kind == run.lapse.kind == kind
    assert lapse.time == pytest.approx(run.lapse.time, abs=2e-3)


def test_a_start_above_the_start_level_is_not_called_proved():
    certificate = stored("loop_v1")
    for size in np.linspace(0.1, 2, 20):
        controller = Controller(certificate)
        controller.step([size, 0], 0, 1e-3)
        if float(certificate.loop.start_level) < controller.V:
            break
        assert (controller.guarantee, controller.lapse) == ("closed-loop", None)
    run = simulate(certificate, start=[size, 0], duration=1)
    assert controller.guarantee == run.guarantee == "plant" and controller.lapse
    assert controller.outside_proof == run.outside_proof and "start" in run.describe()
    controller.reset()
    assert controller.guarantee == "closed-loop"
