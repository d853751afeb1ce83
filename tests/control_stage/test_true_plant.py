"""Plants as engineers write them, under a V that is known on paper."""

import numpy as np
import pytest

from control_stage.plants import problem, sample, scalar
from uclf_checker.errors import InputError
from uclf_control import Controller, own_uclf, simulate, sweep

GUSTY = own_uclf(
    problem("""
    inputs = ["u"]
    parameters.theta = [0, 2]
    disturbances.gust = [-0.1, 0.3]
    dynamics.x = "theta*x + u + gust"
    """),
    "x^2/2",
    controller="-(1 + theta)*x",
)


def test_dry_friction_sticks_where_filippov_says():
    # Each half swing loses 2·0.3 of its amplitude, so it stops for good at 2 − 3·0.6.
    block = own_uclf(problem('dynamics = { x = "v", v = "-x - 0.3*sign(v)" }'), "x^2 + v^2")
    run = simulate(block, start=[2, 0], duration=1000)
    assert run.guarantee_held and run.x[-1] == pytest.approx([-0.2, 0], abs=1e-4)
    result = sweep(block, 8, duration=30, workers=1)
    assert (np.abs(result.records["final_state"]) <= [0.3, 1e-6]).all()


def test_two_coupled_frictions_both_stick():
    text = """
    [dynamics]
    a = "0.2 - sign(a) + 0.3*sign(b)"
    b = "0.1 - sign(b) + 0.3*sign(a)"
    """
    run = simulate(own_uclf(problem(text), "a^2 + b^2"), start=[1, -2], duration=20)
    assert run.converged and np.abs(run.x[-1]).max() < 1e-5


def test_a_plant_with_no_input_is_judged_at_its_true_rest_and_adapts_nothing():
    V = "w^2/2 + w*(delta - asin(P))/20 + cos(asin(P)) - cos(delta) - P*(delta - asin(P))"
    swing = own_uclf(sample("real/swing_load"), V)
    run = simulate(swing, truth=0.58, start=[1, 0])
    assert run.converged and run.guarantee_held and (run.estimates == 0.58).all()
    assert run.x[-1, 0] == pytest.approx(np.arcsin(0.58), abs=1e-4)
    result = sweep(swing, 4, starts={"delta": [0, 1]}, compiled=False, workers=1)
    assert result.converged == result.guarantee_held == 4


@pytest.mark.parametrize("term", ["tan(u)", "sat(u, 1)", "u + u^3"])
def test_a_nonlinear_input_needs_its_own_controller(term):
    plant = problem(f'inputs = ["u"]\nparameters.a = [1, 2]\ndynamics.x = "a*({term})"')
    uclf = own_uclf(plant, "x^2", controller="-tanh(x)")
    assert simulate(uclf, duration=20).converged
    with pytest.raises(InputError, match="affine in the inputs"):
        Controller(uclf, feedback="sontag")


def test_a_declared_disturbance_is_no_trial_until_it_leaves_its_interval():
    usual = simulate(GUSTY, duration=30)
    assert not usual.is_trial
    assert [usual["gust"].min(), usual["gust"].max()] == pytest.approx([-0.1, 0.3], abs=1e-3)
    run = simulate(GUSTY, disturbance={"gust": "t/10"}, dead_zone=0.05, duration=5)
    assert (run.lapse.kind, run.lapse.time) == ("disturbance", pytest.approx(3))


def test_the_dead_zone_stops_the_drift_and_keeps_its_function_falling():
    options = {"disturbance": {"gust": "0.3"}, "truth": 0.5, "estimate": 0.5, "start": 0}
    assert simulate(GUSTY, **options).estimates[-1] == pytest.approx(2)
    assert (simulate(GUSTY, dead_zone=0.05, **options).estimates == 0.5).all()
    run = simulate(GUSTY, dead_zone=0.05, start=2, truth=2, estimate=0)
    assert run.guarantee_held and np.diff(run.Vc).max() < 1e-7 and run.Vc[-1] < run.Vc[0] - 1


def test_a_sweep_draws_a_disturbance_that_pushes_v_up():
    records = sweep(GUSTY, 32, dead_zone=0.05, duration=40, workers=1).records
    assert records["guarantee_held"].all()
    # Pushed outwards all the time, the state comes to rest where an end of the interval holds it.
    pushed = records[8:16]
    held = (pushed["final_state"] * (1 + pushed["final_estimate"] - pushed["truth"])).ravel()
    assert np.where(held > 0, 0.3, -0.1) == pytest.approx(held, abs=5e-3)


def test_stated_noise_sizes_a_dead_zone():
    text = 'inputs = ["u"]\nparameters.a = [0, 2]\ndynamics.x = "a*x + u"\n'
    errors, moved = 0.01 * np.random.default_rng(0).standard_normal((3600, 1)), []
    for table in ("", "specification.noise.x = 0.01"):
        controller = Controller(own_uclf(problem(text + table), "x^2", controller="-(1 + a)*x"))
        for t, error in enumerate(errors):
            controller.step(error, t, 1)
        moved.append(abs(controller.estimate[0] - 1))
    assert moved[0] > 0.5 and moved[1] < 0.02


def test_sigma_draws_the_estimate_to_its_default():
    run = simulate(scalar(), start=0, estimate=2, sigma=0.5, times=[2])
    assert run.estimates[-1] == pytest.approx(1 + np.exp(-1))
