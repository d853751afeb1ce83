"""What a run says of the controller's health, and of a ripple that its sensors leave."""

import numpy as np
import pytest

from control_stage.certificates import certified
from uclf_control import simulate
from uclf_control.results.response import ripple


@pytest.fixture(scope="module")
def motor():
    return certified("loaded_motor")


@pytest.mark.parametrize("period", [None, 0.02])
def test_a_run_reports_the_health_flags(motor, period):
    options = {"duration": 15, "sample_period": period}
    well, wrong = (simulate(motor, truth={"load": load}, **options) for load in (1, 3))
    assert not well.health_times and "Health" not in well.describe()
    assert wrong.summary()["health"] == ["estimate_on_bound", "prediction_error"]
    assert 0 < wrong.health_times["prediction_error"] < 3
    assert "Health flag prediction_error rose at t = " in wrong.describe()


def test_a_ripple_from_the_sensors_is_not_called_a_failure(motor):
    options = {"duration": 20, "sample_period": 0.02, "noise": 0.01}
    run = simulate(motor, **options)
    assert run.verdict == "settled to a small ripple" and run.settling_time < 10
    assert 0 < run.summary()["ripple"]["current"] < 0.05 and "ripple is within" in run.describe()
    assert simulate(motor, law="none", **options).verdict == "did not converge"


def test_an_offset_a_large_swing_and_a_growing_one_are_no_ripple():
    t = np.linspace(0, 10, 2001)[:, None]
    wave, fall = np.sin(40 * t), 0.1 * np.exp(-3 * t)

    def found(rest):
        return ripple(t[:, 0], fall + rest, np.ones(1))

    assert found(0.01 * wave) == pytest.approx([0.01], rel=0.01)
    assert found(0.02 + 0.01 * wave) is None and found(0.2 * wave) is None
    assert found(0.03 * np.exp(t - 10) * wave) is None
