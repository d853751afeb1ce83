"""From a robot's model to its loop, run in MuJoCo itself."""

import numpy as np
import pytest

import uclf
from benchmarks.robots import ROBOTS
from in_mujoco import run_in_mujoco, true_model
from searching import ROOT

SEVEN = ROOT / "tests" / "plants" / "robots" / "seven_joints.urdf"
PAYLOAD = {"payload.mass": (0.2, 3)}


@pytest.mark.slow
@pytest.mark.parametrize("name", ROBOTS)
def test_a_robot_gets_a_proved_loop_that_works_with_either_extreme_mass(name):
    robot = ROBOTS[name]
    certificate = uclf.certify(problem := robot.problem())
    assert certificate.verdict == "certified" and certificate.loop
    assert certificate.problem.limits == problem.limits
    for run in robot.runs(certificate):
        assert run.late_error < 2 and run.share_of_limit <= 1 and not run.lapsed
        assert any(robot.offset) or run.error < 15
        assert run.estimate == pytest.approx(run.mass, rel=0.02)


@pytest.mark.slow
def test_an_arm_of_seven_joints_holds_either_extreme_payload():
    problem = uclf.problem(SEVEN, unknown=PAYLOAD)
    certificate = uclf.certify(problem)
    assert certificate.loop and "without its input limits" in certificate.problem.name
    controller, rest = uclf.Controller(certificate), np.array(certificate.equilibrium, float)
    limits = np.array([high for _, high in problem.limits.values()], float)
    for mass in PAYLOAD["payload.mass"]:
        controller.reset()
        model, start = true_model(SEVEN, {"payload.mass": mass}), rest + np.repeat([0.1, 0], 7)
        _, x, u = run_in_mujoco(model, problem, controller, start, 2.5)
        assert np.abs(x[-1] - rest)[:7].max() < 1e-3
        assert (np.abs(u) < limits).all()


@pytest.mark.slow
def test_a_large_arm_that_the_law_does_not_suit_is_refused_with_the_reason():
    problem = uclf.problem(SEVEN, unknown={"joint2.frictionloss": (0, 1)})
    with pytest.raises(uclf.InputError, match=r"too large to multiply out.*dry friction"):
        uclf.certify(problem)


def test_states_on_a_circle_are_named_with_the_rewrite():
    dynamics = {"c": "-s*w", "s": "c*w", "w": "u + a*s"}
    problem = uclf.problem(
        inputs=["u"], parameters={"a": (1, 2)}, dynamics=dynamics, equilibrium={"c": 1, "s": 0}
    )
    assert 'c = "sqrt(1 - s^2)"' in " ".join(uclf.certify(problem).advice)
