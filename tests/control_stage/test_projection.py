import numpy as np
import pytest

from control_stage.plants import paper
from uclf_control import Controller, simulate, sweep

CUT = """
[parameter_set]
inequalities = ["theta1^2 + theta2^2 <= 9", "theta1 + theta2 + theta4/2 >= -5.5"]
"""


def slacks(estimates):
    a, b, _, d = np.transpose(estimates)
    return np.array([9 - a**2 - b**2, a + b + d / 2 + 5.5])


@pytest.mark.parametrize("law", ["tight", "leakage"])
def test_estimates_stay_in_a_convex_set_while_the_gains_change(law):
    run = simulate(paper(CUT), law=law, gain=[3, 15, 5, 5], duration=10)
    assert slacks(run.estimates).min(axis=1) == pytest.approx([0, 0], abs=1e-5)
    assert slacks(run.estimates).min() > -1e-12
    assert min(run.min_gain_ratio.values()) < 0.9
    assert run.guarantee_held and (np.diff(run.Vc) < 1e-6).all()


def test_a_coarse_step_cannot_leave_the_set():
    controller, touched = Controller(paper(CUT)), False
    for x in np.random.default_rng(0).uniform(-2, 2, (200, 3)):
        controller.step(x, 0, 0.1)
        assert paper(CUT).plant.Theta.contains(controller.estimate, 1e-12)
        touched |= slacks(controller.estimate).min() < 1e-6
    assert touched


@pytest.mark.slow
def test_the_guarantee_holds_for_truths_on_the_curved_boundary():
    result = sweep(paper(CUT), 200, workers=1, duration=20)
    assert slacks(result.records["truth"]).min() == pytest.approx(0, abs=1e-9)
    assert result.guarantee_held == 200
