"""Trials against other equations, a truth that changes, and sensors that count in steps."""

import numpy as np
import pytest

import uclf
from control_stage.certificates import stored
from front.plants import certified
from uclf_control.simulation import progress

LAGGING = {
    "inputs": ["thrust"],
    "parameters": {"m": [0.8, 1.25], "speed": [20, 40]},
    "dynamics": {"force": "speed*(thrust - force)", "z": "v", "v": "force/m - 9.81"},
}
RENAMED = {
    "inputs": ["thrust"],
    "constants": {"m": 1.2},
    "dynamics": {"depth": "sinking", "sinking": "9.81 - thrust/m"},
    "measurements": {"z": "3 - depth", "v": "-sinking"},
}
TIMES = np.linspace(0, 2, 401)


def run(**options):
    return uclf.simulate(certified("learner"), **{"start": {"z": 0.3, "v": 0}} | options)


@pytest.mark.parametrize("period", [None, 0.02])
def test_the_same_plant_in_other_states_gives_the_same_run(period):
    other = run(plant=RENAMED, times=TIMES, sample_period=period)
    same = run(truth=1.2, times=TIMES, sample_period=period)
    np.testing.assert_allclose(other.x, same.x, atol=1e-5)
    np.testing.assert_allclose(other["depth"], 3 - same["z"], atol=1e-5)
    assert "another plant" in other.summary()["outside_guarantee"] and other.guarantee == "plant"


def test_an_added_state_starts_at_rest_and_follows_its_own_equation():
    found = run(plant=LAGGING, truth={"m": 1.1, "speed": 25}, times=TIMES)
    force, thrust = found["force"], found["thrust"]
    assert force[0] == pytest.approx(1.1 * 9.81)
    rates = 25 * (thrust - force)[60:-1]
    np.testing.assert_allclose(np.gradient(force, TIMES)[60:-1], rates, rtol=0.02, atol=0.05)
    assert run(plant=LAGGING, start={"force": 3}, duration=0.1)["force"][0] == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measurements": {"z": "-depth"}}, "reads v, which this plant does not supply"),
        (
            {
                "inputs": ["thrust", "flap"],
                "dynamics": {"z": "v + flap", "v": "thrust"},
                "measurements": {},
            },
            "Name them alike",
        ),
    ],
)
def test_a_plant_that_cannot_be_joined_is_refused(changes, message):
    with pytest.raises(uclf.InputError, match=message):
        run(plant={key: table for key, table in (RENAMED | changes).items() if table})


def test_a_jump_in_the_truth_is_followed():
    found = run(truth={"m": "1.05 + 0.15*sign(t - 5)"}, duration=60)
    assert found["m_true"][[0, -1]] == pytest.approx([0.9, 1.2])
    assert found["thrust"][-1] == pytest.approx(1.2 * 9.81, rel=1e-3) and found.converged
    assert found.summary()["outside_guarantee"] == ["a changing m"]


def test_a_truth_with_no_first_value_is_refused():
    with pytest.raises(uclf.InputError, match="truth of m has no value at t = 0"):
        run(truth={"m": "1/t"})


def test_a_constant_may_drift_too():
    found = run(plant=RENAMED, truth={"m": "1.2 - 0.2*exp(-t)"}, duration=20)
    assert found["thrust"][-1] == pytest.approx(1.2 * 9.81, rel=1e-3)
    assert "a changing m" in found.describe()


def test_the_controller_sees_whole_steps():
    found = run(resolution={"z": 0.25}, sample_period=0.1, times=[0, 0.05, 0.1])
    assert found.u[0] == pytest.approx(
        uclf.Controller(certified("learner")).step([0.25, 0], 0, 0.1)
    )
    assert found.x[0, 0] == 0.3 and "quantised sensors" in found.describe()


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_sweep_takes_the_same_trials(compiled):
    trials = {"plant": LAGGING, "truth": {"m": "1.1 - 0.1*exp(-t)"}, "resolution": 1e-5}
    options = {"sample_period": 0.03, "duration": 10, "setpoint": {"height": 0}, **trials}
    found = uclf.sweep(certified("learner"), 2, compiled=compiled, workers=1, **options)
    last = found.records[-1]
    assert found.converged == 2 and last["truth"] == pytest.approx([1.0])
    assert "another plant" in found.describe() and "quantised sensors" in found.describe()


def test_an_observer_is_joined_by_its_measurement_alone():
    rate = "(torque - 4*mass*cos(a) - 0.3*b)/(0.05 + 0.16*mass)"
    other = {"inputs": ["torque"], "parameters": {"mass": [0.7, 1.3]}}
    other |= {"dynamics": {"a": "b", "b": rate}, "measurements": {"encoder": "2*a"}}
    options = {"times": TIMES[:100], "resolution": {"encoder": 0.002}}
    found = uclf.simulate(stored("observer_v3"), plant=other, start={"q": 0.1, "b": 0}, **options)
    same = uclf.simulate(stored("observer_v3"), start={"q": 0.1, "w": 0}, **options)
    np.testing.assert_allclose([found["q"], found["b"]], [same["q"], same["w"]], atol=1e-3)
    assert "That plant has no w" in found.describe()


def test_a_long_run_shows_progress(monkeypatch, capsys):
    run(duration=0.1, progress=True)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "INTERVAL", 0)
    run(duration=0.1, progress=True)
    assert capsys.readouterr().err.splitlines()[-1] == "Simulating: t = 0.1 of 0.1 (100 %)"
