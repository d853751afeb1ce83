"""Wrong constants, actuator gains and delays, and what a run measures."""

import json

import numpy as np
import pytest

from control_stage.plants import problem, sample
from uclf_checker.errors import InputError
from uclf_control import own_uclf, simulate, sweep

LAG = own_uclf(
    problem('inputs = ["u"]\nconstants = { c = 1, k = "2*c" }\ndynamics.x = "k*u"'),
    "x^2",
    controller="-x/2",
)


def test_a_run_measures_its_response():
    run = simulate(LAG, start=2, duration=20)
    assert run.settling_time == pytest.approx(np.log(50), rel=1e-3)
    assert run.rms_error["x"] == pytest.approx(np.sqrt(2 / 20), rel=1e-3)
    assert (run.overshoot, run.peak_input) == (pytest.approx(0, abs=1e-9), {"u": 1})
    assert simulate(LAG, start=2, duration=2).settling_time is None


@pytest.mark.parametrize("change", [{"truth": {"c": 3}}, {"truth": {"k": 6}}, {"actuator_gain": 3}])
def test_a_trial_changes_the_plant_and_reports_its_response(change):
    run = simulate(LAG, start=1, duration=10, **change)
    assert run.settling_time == pytest.approx(np.log(50) / 3, rel=1e-3)
    assert run.is_trial and not run.guarantee_held
    assert "settling time 1.3" in run.describe() and "lapsed" not in run.describe()
    json.dumps(run.summary(), allow_nan=False)


def test_a_constant_at_its_own_value_is_no_trial():
    assert simulate(LAG, truth={"c": 1}, duration=1).guarantee_held


def test_a_delay_is_exact():
    # dx/dt = −x(t − 1), with x = 1 before the start, gives x(2) = −1/2.
    run = simulate(LAG, start=1, delay=0.9973, sample_period=0.0054, times=[1, 2])
    assert run["x"] == pytest.approx([0, -0.5], abs=1e-4)
    assert not simulate(LAG, delay=1.7, sample_period=0.1, duration=60).converged
    assert sweep(LAG, 2, delay=0.5, sample_period=0.1, duration=20, workers=1).converged == 2


def test_a_wrong_constant_is_judged_at_the_rest_point_that_it_gives():
    text = """
    inputs = ["u"]
    constants.K = 2
    dynamics = { w = "K*i - 1 - w", i = "u" }
    equilibrium.w = 0
    """
    uclf = own_uclf(problem(text), "w^2 + (i - 1/2)^2", controller="-w")
    run = simulate(uclf, truth={"K": 4}, duration=40)
    assert run.converged and run.target[-1] == pytest.approx([0, 0.25])


@pytest.mark.parametrize(
    "options, words",
    [
        ({"delay": -1}, "0 or more"),
        ({"truth": {"cc": 1}}, "Did you mean `c`"),
        ({"truth": {"c": "x"}}, "truth of c"),
        ({"actuator_gain": [1, 2]}, "one for each"),
        ({"setpoint": {"x": "1"}}, "no set points"),
        ({"sigma": "oo"}, "sigma"),
        ({"dead_zone": -1}, "level of V"),
    ],
)
def test_bad_trials_are_explained(options, words):
    with pytest.raises(InputError, match=words):
        simulate(LAG, **options)


def test_each_state_is_judged_on_its_own_scale():
    plant = problem(
        'dynamics = { q = "w/100", w = "-w" }\nregion = { q = [-3, 3], w = [-200, 200] }'
    )
    run = simulate(own_uclf(plant, "q^2 + w^2"), start=[0, 80], duration=40)
    assert run.x[-1] == pytest.approx([0.8, 0], abs=1e-6) and not run.converged


@pytest.mark.parametrize("period", [None, 0.05])
def test_a_run_that_leaves_a_domain_names_the_term(period):
    tank = own_uclf(sample("faults/dry_tank"), "(h - 1)^2")
    run = simulate(tank, disturbance={"h": "-1.5"}, sample_period=period)
    assert run.diverged and "the domain of sqrt(h)" in run.describe()


def test_time_gives_way_to_a_state_named_t():
    run = simulate(own_uclf(problem('dynamics.t = "-t"'), "t^2"), start=1, times=[0, 1])
    assert run.to_csv().startswith("uclf_t,t,V\n") and run.to_csv().isascii()
    assert run["t"] == pytest.approx([1, np.exp(-1)])
