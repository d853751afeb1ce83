"""Set points, under a V that is known on paper and is given a start level."""

import control
import numpy as np
import pytest

from control_stage.plants import problem
from uclf_checker.errors import InputError
from uclf_control import Controller, closed_loop_system, own_uclf, simulate, sweep

TEXT = """
inputs = ["u"]
parameters.a = [0, 1]
setpoints = { target = [-2, 4] }
dynamics.x = "u + a*sin(x)"
equilibrium.x = "target"
"""
LEVEL = 0.5


def governed(level=LEVEL):
    error = "(x - target)"
    uclf = own_uclf(problem(TEXT), f"{error}^2 + {error}^4", controller=f"-a*sin(x) - 2*{error}")
    uclf.level = level
    return uclf


UCLF = governed()


def test_a_small_step_is_taken_at_once_and_a_large_one_up_to_the_level():
    controller = Controller(UCLF)
    assert controller.setpoints == [1]
    controller.command({"target": 1.3})
    controller.step([1], 0, 0)
    assert controller.setpoints == [1.3]
    for command in (4, -2):
        controller.command([command])
        for _ in range(10):
            controller.step([1], 0, 0)
            assert controller.V <= LEVEL
        assert controller.V > 0.9 * LEVEL and (controller.setpoints > 1) == (command > 1)


def test_with_no_level_a_command_is_taken_at_once():
    controller = Controller(governed(None))
    controller.command(4)
    assert controller.step([0], 0, 0.01) == [8] and controller.setpoints == [4]


@pytest.mark.parametrize("bad", [4.01, -3, np.nan, np.inf, None, [1, 2], {"other": 1}, "x"])
def test_a_bad_command_is_refused_and_changes_nothing(bad):
    controller = Controller(UCLF)
    controller.command(2)
    before = controller.memory.copy()
    with pytest.raises(InputError):
        controller.command(bad)
    assert (controller.memory == before).all()


@pytest.mark.parametrize("period", [None, 0.02])
def test_a_run_follows_jumps_and_a_reversal_under_the_level(period):
    options = {"start": 1, "truth": 0.5, "duration": 15, "sample_period": period}
    run = simulate(UCLF, setpoint={"target": "1 + 3*sign(1.01 - t)"}, **options)
    assert run.converged and run.x[-1] == pytest.approx(-2, abs=1e-3)
    assert 1.5 < run["target_applied"].max() < 4 and run.V.max() <= LEVEL * (1 + 1e-9)


@pytest.mark.filterwarnings("error")
def test_a_command_that_keeps_moving_is_no_failure():
    run = simulate(UCLF, start=1, setpoint={"target": "1 + sign(sin(2*t))"}, duration=5)
    assert run.verdict == "was still following its commands"


def test_a_run_may_start_at_its_first_command():
    run = simulate(UCLF, start=3.9, setpoint={"target": "4"}, duration=1)
    assert run.guarantee_held and (run.setpoints == 4).all()


def test_a_command_that_leaves_its_range_is_refused():
    with pytest.raises(InputError, match=r"is 4.0\d* at t = 4"):
        simulate(UCLF, setpoint={"target": "t"}, duration=10)


def test_a_sweep_draws_commands_to_both_ends():
    result = sweep(UCLF, 8, duration=60, estimate=0.5, workers=1)
    assert set(result.records["final_state"].round(3).flat) == {-2, 4} and result.converged == 8


def test_python_control_takes_the_command_as_an_input():
    start = [1, *Controller(UCLF).initial_state([1])]
    loop = closed_loop_system(UCLF)
    response = control.input_output_response(loop, np.linspace(0, 20, 50), 2, start)
    assert loop.input_labels == ["target"] and response.states[0, -1] == pytest.approx(2, abs=0.02)
