"""Default designs have margins, measured on the equations as typed."""

from dataclasses import replace

import numpy as np
import pytest

from searching import ROOT, certified, searched, written
from true_loop import TrueLoop
from true_plant import assert_claims_hold
from uclf import Controller
from uclf_control.analysis import analyse
from uclf_model.certificate import Certificate
from uclf_model.reading.problem_file import problem_from_table, read_problem

SERVO = read_problem(ROOT / "tests" / "plants" / "designs" / "servo.toml")
GLOBAL = "lopez_slotine strict_feedback loaded_motor lorenz andrieu_prieur attitude wing_rock"


@pytest.mark.slow
@pytest.mark.parametrize("name", [*GLOBAL.split(), "moore_greitzer", "time_varying"])
def test_global_plants_have_margins_and_bear_a_wrong_actuator(name):
    certificate = certified(name)
    assert analyse(certificate).peak_sensitivity <= 2
    Theta, scale = certificate.problem.plant.Theta, np.array(certificate.scale)
    at = dict(zip(Theta.symbols, Theta.centre, strict=True))
    rest = np.array([float(x.subs(at)) for x in certificate.equilibrium])
    for actuator, truth in zip((0.8, 1.25), Theta.box.T, strict=True):
        loop = TrueLoop(certificate, actuator)
        x = loop.run(rest + scale / 2, Theta.centre, truth, 200 / certificate.rate).x / scale
        assert np.ptp(x[-40:], axis=0).max() < 0.05


@pytest.mark.parametrize("method", ["auto", "backstepping", "contraction"])
def test_the_servo_has_margins_by_every_method(method):
    assert analyse(searched(SERVO, method=method)).peak_sensitivity <= 2


@pytest.mark.parametrize("method", ["auto", "backstepping"])
def test_the_full_load_barely_moves_the_servo(method):
    run = TrueLoop(searched(SERVO, method=method)).run([0, 0, 0], [1e-4, 0], [1e-5, 0.05], 0.5)
    assert np.abs(run.x[:, 0]).max() < 0.09 and abs(run.x[-1, 0]) < 1e-4


def test_a_fast_winding_does_not_set_the_time_scale():
    motor = written(
        {"q": "w", "w": "(0.05*i - load - 1e-4*w)/1e-3", "i": "(u - i - 0.05*w)/1e-4"},
        parameters="load = [-0.1, 0.1]",
        equilibrium="q = 0",
    )
    certificate = searched(motor)
    assert abs(Controller(certificate).step([1, 0, 0], 0, 1e-6)[0]) < 500
    run = TrueLoop(certificate).run([0, 0, 0], [0], [0.1], 0.5)
    assert np.abs(run.x[:, 0]).max() < 0.1 and abs(run.x[-1, 0]) < 1e-3


def test_a_specification_sets_the_time_scale():
    def rate(**wanted):
        return searched(problem_from_table({**SERVO.table, "specification": wanted})).rate

    assert rate(sample_period="0.01") < searched(SERVO).rate < rate(settling_time="0.02")


@pytest.mark.slow
def test_damping_gives_a_regional_design_margins_within_its_limits():
    certificate = certified("pendulum", degree=2)
    design = certificate.design
    bare = Certificate(replace(design, function=replace(design.function, damping=())))
    assert analyse(certificate).peak_sensitivity <= min(2, analyse(bare).peak_sensitivity)
    assert_claims_hold(certificate)


@pytest.mark.slow
def test_default_gains_are_calm_together_at_every_corner():
    """Van de Vusse's reactor: three estimates move its rest point, and its loop is not proved."""
    reactor = written(
        {"A": "F*(10 - A) - k1*A - k3*A^2", "B": "-F*B + k1*A - k2*B"},
        ("F",),
        parameters="k1 = [45, 55]; k2 = [90, 110]; k3 = [8, 12]",
        equilibrium="B = 0.9",
        region="A = [1, 3.5]; B = [0.4, 1.4]",
        input_limits="F = [5, 60]",
    )
    assert analyse(searched(reactor)).peak_sensitivity <= 2
