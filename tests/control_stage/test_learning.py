"""The learning controller: what it learns, and that its runs keep what is proved."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from searching import ROOT, named, searched, written
from uclf_control import Controller, simulate, sweep
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.certificate import Certificate


@cache
def learner(name):
    certificate = searched(named(name), objective="performance")
    assert certificate.method == "learning"
    return certificate


def lift(controller, mass, steps, gain=1.0, noise=0.0, dt=0.01):
    """The last state of the lagged hover, under the sampled controller."""
    x, rng = np.array([0, 0, 14.715]), np.random.default_rng(0)
    for step in range(steps):
        (u,) = controller.step(x + noise * rng.uniform(-1, 1, 3), step * dt, dt)
        for _ in range(4):
            x = x + dt / 4 * np.array([x[1], gain * x[2] / mass - 9.81, 8 * (u - x[2])])
    return x


@pytest.mark.parametrize("mass", [0.6, 2.4])
def test_the_mass_is_learnt_within_a_few_samples(mass):
    controller = Controller(learner("heavy_lift"))
    lift(controller, mass, 20)
    assert controller.estimate == pytest.approx([mass], rel=0.03)
    assert controller.lapse is None


def test_an_actuator_that_no_mass_explains_leaves_no_offset():
    """At 0.8 of its thrust the heaviest vehicle seems heavier than Θ allows."""
    controller = Controller(learner("heavy_lift"))
    assert abs(lift(controller, 2.4, 4000, gain=0.8)[0]) < 1e-4
    assert controller.estimate == pytest.approx([2.4])


def test_an_estimate_that_nothing_excites_does_not_drift_under_noise():
    """At rest the input is only noise, which is correlated with that of the prediction error."""
    problem = written(
        {"x": "x + b*u"}, parameters="b = [1, 3]", region="x = [-1, 1]", input_limits="u = [-2, 2]"
    )
    controller, x = Controller(searched(problem, objective="performance")), 0.3
    rng, estimates = np.random.default_rng(0), []
    for step in range(20_000):
        (u,) = controller.step([x + rng.uniform(-0.01, 0.01)], step * 0.01, 0.01)
        x += 0.01 * (x + 1.5 * u)
        estimates.append(controller.estimate[0])
    assert np.abs(np.array(estimates[500:]) - 1.5).max() < 0.1


@pytest.mark.parametrize(
    "name", ["heavy_lift", "ball_on_slope", "inertia_servo", "relaxed_stability", "quadruple_tank"]
)
def test_runs_from_the_edge_of_the_starts_stay_in_the_set(name):
    certificate = learner(name)
    Theta = certificate.problem.plant.Theta
    for truth in (Theta.box[:, 0], Theta.box[:, 1]):
        start = [float(side[k % 2]) for k, side in enumerate(certificate.loop.starts)]
        run = simulate(certificate, start=start, truth=truth)
        assert run.guarantee == "closed-loop" and run.guarantee_held and run.converged
        top, sets = certificate.design.loop.level, LevelSets(Controller(certificate).equations.uclf)
        V = [sets.V(x, run.estimates[0]) for x in run.x] if top else run.V
        assert max(V) <= float(top or 1)
        # The estimate's error, in the metric of the inverse gain, never rises.
        assert np.diff(run.Vc).max() <= 1e-6 * run.Vc[0]


@pytest.mark.parametrize(
    ("name", "start", "truths"),
    [
        ("anchored_v3", [0.1, 0.1, 0], [[-0.15], [0.15]]),
        ("offset_v3", [0.15, 0.1, 0], [[-12, -5], [8, -5], [8, -20]]),
    ],
)
def test_an_anchored_guard_holds_the_set_against_a_feedback_that_does_harm(name, start, truths):
    """Under the envelope the theorem allows any input within the limits."""
    design = Certificate((ROOT / "tests" / "stored" / f"{name}.json").read_text()).design
    harmful = tuple(tuple(-a for a in row) for row in design.learner.gain)
    certificate = Certificate(replace(design, learner=replace(design.learner, gain=harmful)))
    sets = LevelSets(Controller(certificate).equations.uclf)
    for truth in truths:
        run = simulate(certificate, start=start, truth=truth, duration=20)
        peak = max(sets.V(x, run.estimates[0]) for x in run.x)
        assert run.guarantee_held and peak <= float(design.loop.level)
        assert sets.V(run.x[-1], run.estimates[-1]) < 1e-3


def test_a_set_point_is_reached_as_the_gains_fall():
    certificate = learner("pitch_setpoint")
    for truth in ({"Ma": -10, "Md": 3}, {"Ma": 6, "Md": 30}):
        run = simulate(certificate, start=[0, 0, 0], truth=truth, setpoint={"target": "0.08"})
        assert run.guarantee == "closed-loop" and run.guarantee_held
        assert run.setpoints[0] == 0 and run.x[-1, 0] == pytest.approx(0.08, rel=1e-2)


def test_a_rest_point_that_moves_too_far_is_monitored_and_says_why():
    problem = written(
        {"v": "((1 - d)*i - 0.4*v - 0.16/v)/1.6", "i": "4*(E - (1 - d)*v)"},
        inputs=("d",),
        parameters="E = [0.215, 0.86]",
        equilibrium="v = 1",
        region="v = [0.4, 1.6]; i = [-1, 4]",
        input_limits="d = [0, 1]",
    )
    certificate = searched(problem, objective="performance")
    assert certificate.loop is None and "moves too far" in certificate.notes[0]
    run = simulate(certificate, truth={"E": 0.8})
    assert (run.guarantee, run.law, run.converged) == ("plant", "least-squares", True)


def test_a_reciprocal_is_estimated_where_that_makes_an_equation_linear():
    problem = written(
        {"v": "(u - v/R)/C"},
        parameters="R = [1, 2]; C = [1, 2]",
        equilibrium="v = 1",
        region="v = [0, 2]",
        input_limits="u = [0, 2]",
    )
    certificate = searched(problem, objective="performance")
    assert certificate.loop is not None and list(map(str, certificate.lumps)) == ["inv_R", "C"]
    run = simulate(certificate, truth={"R": 1.2, "C": 1.9})
    assert run.estimates[-1] == pytest.approx([1 / 1.2, 1.9], rel=0.02)


def test_a_parameter_set_with_cuts_gets_a_learner():
    problem = written(
        {"x": "a*x + b + u"},
        parameters="a = [-1, 1]; b = [-1, 1]",
        parameter_set='inequalities = ["a^2 + b^2 <= 1"]',
        region="x = [-1, 1]",
        input_limits="u = [-4, 4]",
    )
    run = simulate(searched(problem, objective="performance"), truth={"a": 0.6, "b": -0.8})
    assert run.law == "least-squares" and run.guarantee_held and run.converged


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heavy_lift", "inertia_servo", "pitch_setpoint"])
def test_a_sweep_of_a_proved_learner_keeps_its_guarantee(name):
    summary = sweep(learner(name), runs=24, workers=1).summary()
    assert (summary["guarantee_held"], summary["diverged"]) == (24, 0)
