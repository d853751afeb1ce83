"""The theorems, along trajectories."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from control_stage import by_hand
from control_stage.plants import DYNAMIC_LAWS, bundled, motor, paper, problem, scalar
from uclf_control import LAWS, Controller, controller_system, own_uclf, simulate


@cache
def run_of(law):
    return simulate(paper(), law=law)


def never_rises(Vc):
    return (Vc - np.minimum.accumulate(Vc)).max() < 1e-7 * np.ptp(Vc)


@pytest.mark.parametrize("law", DYNAMIC_LAWS)
def test_each_law_converges_with_a_function_that_never_rises(law):
    run = run_of(law)
    assert run.converged and run.guarantee_held
    assert never_rises(run.Vc)
    assert ((run.estimates >= by_hand.LOW) & (run.estimates <= by_hand.HIGH)).all()


def test_without_adaptation_the_plant_does_not_converge():
    run = run_of("none")
    assert not run.converged and not run.guarantee_held
    assert (run.estimates == 0).all()


@pytest.mark.parametrize("law", ["tight", "piecewise", "log"])
def test_the_gains_meet_inequality_2b(law):
    run, system = run_of(law), controller_system(paper(), law=law)
    recovered = False
    for z in np.hstack([run.x, run.estimates, run.gains])[:400]:
        rate = system.dynamics(0, z[3:], z[:3])[4:6]
        tau, error = by_hand.rates(z, run.tuning)[2][:2], (z[3:7] - by_hand.TRUTH)[:2]
        bound = -2 * z[7:9] ** 2 * tau / (run.tuning.eta[:2] - error**2)
        assert (rate <= bound + 1e-12).all()
        recovered |= (rate > 0).any()
    assert recovered and max(run.min_gain_ratio.values()) < 0.99


def test_vc_is_the_papers_function():
    run = run_of("tight")
    error, eta = run.estimates - by_hand.TRUTH, run.tuning.eta * [1, 1, 0, 0]
    assert run.Vc == pytest.approx(run.V + ((error**2 - eta) / run.gains).sum(axis=1) / 2)


@pytest.mark.parametrize("law", LAWS)
def test_trajectories_agree_with_an_independent_integration(law):
    times = np.linspace(0, 1 if law == "none" else 6, 31)
    run = simulate(paper(), law=law, times=times)
    ours = np.hstack([run.x, run.estimates, run.gains])
    theirs = solve_ivp(
        lambda t, z: by_hand.rates(z, run.tuning)[0],
        (0, times[-1]),
        ours[0],
        t_eval=times,
        rtol=1e-11,
        atol=1e-12,
    )
    assert np.abs(ours - theirs.y.T).max() < 1e-5


@pytest.mark.parametrize("shape", ["exponential", "rational", "0.8*exp(rho/2) + 0.2"])
def test_under_leakage_the_gains_return(shape):
    run = simulate(paper(), law="leakage", shape=shape, duration=25)
    assert run.guarantee_held and never_rises(run.Vc)
    # A gain that stays clear of its floor has a bounded ρ.
    assert all(0.25 < least < 0.99 for least in run.min_gain_ratio.values())
    assert all(final > 0.99 for final in run.final_gain_ratio.values())


def test_a_users_shape_acts_as_the_same_shape_built_in():
    runs = [
        simulate(scalar(), law="leakage", shape=shape, times=[1, 2], start=2)
        for shape in ("exponential", "0.9*exp(rho) + 0.1")
    ]
    assert runs[0].gains == pytest.approx(runs[1].gains, rel=1e-7)
    assert runs[0].min_gain_ratio["theta"] < 0.99


@pytest.mark.parametrize("law", ["tight", "piecewise", "log", "leakage", "constant"])
def test_matched_gains_never_move(law):
    run = run_of(law)
    assert (run.gains[:, 2:] == run.tuning.gain[2:]).all()


def test_only_a_destabilising_transient_lowers_a_gain():
    rng, signs = np.random.default_rng(0), set()
    controller = Controller(paper())
    for x in rng.uniform(-1, 1, (200, 3)):
        controller.reset(rng.uniform(-1, 1, 4))
        tau = by_hand.rates(np.append(x, controller.memory[:8]), controller.tuning)[2]
        controller.step(x, 0, 1e-3)
        assert ((controller.gains < controller.tuning.gain) == (tau > 0)).all()
        signs.add(tuple(tau[:2] > 0))
    assert len(signs) == 4


@pytest.mark.parametrize("law", [*DYNAMIC_LAWS, "constant"])
def test_composite_adaptation_finds_the_truth_on_an_exciting_run(law):
    text = """
    inputs = ["u"]
    parameters = { a = [-1, 1], b = [-2, 2] }
    dynamics = { x = "y + a*sin(t)", y = "b*cos(2*t) + u" }
    """
    z = "(y + a*sin(t) + x)"
    uclf = own_uclf(problem(text), f"(x^2 + {z}^2)/2", equilibrium={"x": 0, "y": "-a*sin(t)"})
    run = simulate(uclf, law=law, composite=2, truth=[0.7, -1.2], duration=30)
    assert run.estimates[-1] == pytest.approx([0.7, -1.2], abs=1e-3)
    assert run.guarantee_held or law == "constant"


def test_composite_adaptation_keeps_the_guarantee_on_the_papers_plant():
    run = simulate(paper(), composite=1, duration=20)
    assert run.converged and run.guarantee_held and never_rises(run.Vc)


def test_a_full_matched_gain_keeps_the_guarantee_on_the_boundary():
    run = simulate(paper(), matched_gain=[[20, 15], [15, 20]], duration=15)
    assert np.isin(run.estimates[:, 2:], [by_hand.LOW[2:], by_hand.HIGH[2:]]).any()
    assert run.guarantee_held and never_rises(run.Vc)


def test_a_users_matched_law_replaces_the_built_in_one():
    same = simulate(paper(), gain=2, times=[3], matched_law=lambda x, theta, t, g: -2 * g)
    assert same.estimates == pytest.approx(simulate(paper(), gain=2, times=[3]).estimates, abs=1e-6)
    ramp = simulate(paper(), matched_law={"theta3": "-t"}, times=[1, 3])
    assert ramp["theta3_hat"] == pytest.approx([-0.5, -1.8])


def test_an_equilibrium_that_moves_with_the_parameters_is_reached():
    run = simulate(motor())
    assert run.converged and run.guarantee_held and never_rises(run.Vc)
    assert run.x[-1] == pytest.approx([1, 0, 0.4], abs=1e-3)


def test_convergence_is_to_the_true_equilibrium():
    run = simulate(motor(), law="none")
    assert np.ptp(run.x[-200:], axis=0).max() < 1e-6 and not run.converged


def test_a_parameter_may_multiply_the_input():
    text = 'inputs = ["u"]\nparameters = { a = [0, 3], b = [0.5, 2] }\ndynamics.x = "a*x + b*u"'
    uclf = own_uclf(problem(text), "x^2/2", controller="-(1 + a)*x/b")
    run = simulate(uclf, truth=[3, 0.5], start=1, duration=30)
    assert run.converged and run.guarantee_held and never_rises(run.Vc)
    assert run["b_hat"][-1] < run["b_hat"][0]


def test_a_time_varying_uclf_keeps_its_guarantee():
    z = "(x2 + theta*(1 + sin(t)/2)*x1 + x1)"
    run = simulate(own_uclf(bundled("time_varying"), f"(x1^2 + {z}^2)/2"), duration=30)
    assert run.converged and run.guarantee_held and never_rises(run.Vc)
