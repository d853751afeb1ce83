"""A certificate that proves the loop under moving gains, and the settings that it covers."""

import numpy as np
import pytest

from control_stage.certificates import certified
from uclf_control import Controller, simulate, sweep


@pytest.fixture(scope="module")
def motor():
    return certified("loaded_motor")


def floats(numbers):
    return np.array(numbers, dtype=float)


def test_the_defaults_are_the_proofs(motor):
    controller, loop = Controller(motor), motor.loop
    tuning, load = controller.tuning, controller.tuning.names.index("load")
    assert (tuning.law, controller.guarantee) == ("tight", "closed-loop")
    assert tuning.gain == pytest.approx(floats(loop.nominal))
    assert tuning.floor * tuning.gain == pytest.approx(floats(loop.gains))
    assert tuning.eta[load] == pytest.approx(float(loop.eta[load]))
    assert Controller(motor, **tuning.summary()).guarantee == "closed-loop"
    constant = Controller(motor, law="constant")
    assert constant.guarantee == "closed-loop"
    assert constant.gains == pytest.approx(floats(loop.gains))


@pytest.mark.parametrize("law", ["tight", "piecewise", "log"])
def test_a_higher_gain_keeps_the_floor_and_may_rest_on_it(motor, law):
    floors = floats(motor.loop.gains)
    run = simulate(motor, law=law, gain=100 * floors, start=[-20, 5, 5], truth=[1, -1])
    assert run.min_gain_ratio["load"] == pytest.approx(0.01)
    assert (run.guarantee, run.guarantee_held, run.converged) == ("closed-loop", True, True)
    assert np.diff(run.Vc).max() < 1e-6 * np.ptp(run.Vc)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"law": "leakage"}, "law leakage"),
        ({"law": "none"}, "law none"),
        ({"law": "constant", "gain": 1000}, "these gains"),
        ({"gain": 1000, "floor": 0.5}, "these gains"),
        ({"feedback": "sontag"}, "feedback sontag"),
        ({"sigma": 0.1}, "σ-modification"),
        ({"dead_zone": 0.1}, "dead zone"),
    ],
    ids=str,
)
def test_settings_outside_the_proof_run_and_say_so(motor, change, words):
    run, controller = simulate(motor, duration=0.1, **change), Controller(motor, **change)
    assert run.guarantee == controller.guarantee == "plant"
    assert words in run.describe() and words in controller.guarantee_text


@pytest.mark.slow
def test_seeded_runs_keep_the_guarantee(motor):
    result = sweep(motor, 200, workers=1)
    assert (result.guarantee, result.guarantee_held, result.converged) == ("closed-loop", 200, 200)
