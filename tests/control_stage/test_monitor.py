import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from control_stage.plants import paper, problem, scalar
from uclf_control import Controller, own_uclf, simulate

FLOORED = {"start": 2, "truth": 2, "estimate": 0, "gain": 1, "eta": 4.5, "floor": 0.3}


def floor_time():
    """When the scalar plant's gain reaches its floor under `tight`, by direct integration."""

    def rates(t, z):
        x, estimate, gain = z
        learning = gain * np.exp(estimate) * x**2
        tau = np.exp(estimate) * x**2 / 2 * learning
        return [(1 - estimate) * x, learning, -2 * gain**2 * tau / 0.5]

    def floor(t, z):
        return z[2] - 0.3

    floor.terminal = True
    return solve_ivp(rates, (0, 5), [2, 0, 1], events=floor, rtol=1e-11, atol=1e-12).t_events[0][0]


def test_a_gain_on_its_floor_is_reported_at_the_right_time():
    run = simulate(scalar(), **FLOORED)
    assert (run.lapse.kind, run.guarantee_held) == ("floor", False)
    assert run.lapse.time == pytest.approx(floor_time(), abs=1e-7)
    assert "theta" in run.summary()["lapse"]["reason"]
    assert run.min_gain_ratio["theta"] == pytest.approx(0.3)


def test_the_sampled_controller_sees_the_floor_too():
    controller = Controller(scalar(), estimate=0, gain=1, eta=4.5, floor=0.3)
    x, dt = np.array([2.0]), 1e-4
    for t in np.arange(0, 2 * floor_time(), dt):
        x = x + dt * (2 * x + controller.step(x, t, dt))
    assert controller.lapse.time == pytest.approx(floor_time(), abs=10 * dt)
    controller.reset()
    assert controller.lapse is None and controller.gains == [1]


def test_a_truth_outside_the_set_is_a_lapse_from_the_start():
    lapse = simulate(scalar(), truth=2.5, duration=5).lapse
    assert (lapse.kind, lapse.time) == ("truth", 0)


def test_a_rise_of_vc_is_reported_when_it_begins():
    run = simulate(paper(), law="constant", times=np.linspace(0, 0.5, 2001))
    assert run.lapse.kind == "rose"
    assert run.lapse.time == pytest.approx(run.t[np.argmax(np.diff(run.Vc) > 0)], abs=5e-4)


@pytest.mark.parametrize("power", [2, 3, 7])
def test_finite_escape_ends_the_run(power):
    run = simulate(own_uclf(problem(f'dynamics.x = "x^{power}"'), "x^2"), start=1, duration=10)
    assert run.diverged and not run.converged and not run.guarantee_held
    assert run.t[-1] == pytest.approx(1 / (power - 1), abs=1e-4)
    assert np.isfinite([column for _, column in run.columns]).all()
    json.dumps(run.summary(), allow_nan=False)


def test_leaving_the_domain_of_the_equations_ends_the_run():
    uclf = own_uclf(problem('dynamics.x = "sqrt(1 + x) - 1 + x"'), "x^2")
    run = simulate(uclf, start=-0.5)
    assert not run.converged and run.t[-1] < 1 and np.isfinite(run.x).all()


@pytest.mark.parametrize("period", [None, 0.05])
@pytest.mark.parametrize(
    "pulse, area",
    [
        ("1000*exp(-((t - 41.2345)/0.00001)^2)", 0.01 * np.sqrt(np.pi)),
        ("tanh(100000*(t - 41.2345)) - tanh(100000*(t - 41.2395))", 0.01),
    ],
)
def test_a_short_late_pulse_on_a_plant_at_rest_is_seen(pulse, area, period):
    run = simulate(
        scalar(), start=0, truth=1, duration=60, disturbance={"x": pulse}, sample_period=period
    )
    assert run.outcome.peak == pytest.approx(area, rel=0.06)
    assert run["x"].max() == pytest.approx(area, rel=0.06)
    assert not run["x"][run.t < 41].any()


def test_a_pulse_is_seen_among_slow_waves():
    waves, options = "sin(t)/1000", {"start": 0, "truth": 1, "duration": 60}
    pulse = "1000*exp(-((t - 41.2345)/0.00001)^2)"
    quiet, struck = (
        simulate(scalar(), disturbance={"x": d}, **options) for d in (waves, f"{waves} + {pulse}")
    )
    assert quiet.outcome.peak < 0.001 and struck.outcome.peak > 0.016


def test_trials_are_said_to_lie_outside_the_guarantee():
    options = {"duration": 5, "noise": 0.01, "disturbance": {"x": "sin(t)/10"}}
    run = simulate(scalar(), **options)
    assert run.summary()["outside_guarantee"] == ["disturbance", "measurement noise", "sampling"]
    assert not run.guarantee_held and "outside the guarantee" in run.describe()
    assert (run.x == simulate(scalar(), **options).x).all()
    assert (run.x[-1] != simulate(scalar(), seed=1, **options).x[-1]).all()


def test_a_run_at_rest_has_converged():
    run = simulate(paper(), start=0)
    assert run.converged and run.guarantee_held and not run.x.any()
