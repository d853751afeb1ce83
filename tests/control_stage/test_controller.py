import control
import numpy as np
import pytest
import sympy as sp

from control_stage import by_hand
from control_stage.plants import bundled, paper, paper_formulas, problem, scalar
from uclf_checker.errors import InputError
from uclf_control import (
    LAWS,
    Controller,
    closed_loop_system,
    controller_system,
    own_uclf,
    plant_system,
    simulate,
)

TIMES = np.linspace(0, 3, 16)
TIGHTLY = {"solve_ivp_kwargs": {"rtol": 1e-10, "atol": 1e-12}}


@pytest.mark.parametrize("law", LAWS)
def test_a_step_is_eulers(law):
    controller = Controller(paper(), law=law)
    for x in np.random.default_rng(0).uniform(-0.7, 0.7, (20, 3)):
        z = np.concatenate([x, controller.memory[:8]])
        rates, u, _ = by_hand.rates(z, controller.tuning)
        assert controller.step(x, 0, 1e-3) == pytest.approx([u], abs=1e-12)
        ahead = (z + 1e-3 * rates)[3:]
        if law != "universal":
            ahead[4:] = np.minimum(ahead[4:], controller.tuning.gain)
        assert controller.memory[:8] == pytest.approx(ahead, abs=1e-12)


def test_a_users_loop_matches_the_sampled_simulation():
    options = {"composite": 1, "law": "leakage", "estimate": 0.2}
    run = simulate(scalar(), start=1, truth=2, sample_period=0.02, times=[1], **options)
    controller, x = Controller(scalar(), **options), np.ones(1)
    for k in range(50):
        u = controller.step(x, 0.02 * k, 0.02)
        x = x * np.exp(0.04) + u * np.expm1(0.04) / 2
    assert [*x, *controller.estimate] == pytest.approx([*run.x[-1], *run.estimates[-1]], abs=1e-7)


def test_a_bad_measurement_leaves_the_controller_as_it_was():
    controller = Controller(paper())
    before = controller.memory.copy()
    for x, dt in (([1, 2], 0.1), ([np.nan, 0, 0], 0.1), ([1, 1, 1], -1)):
        with pytest.raises(InputError):
            controller.step(x, 0, dt)
    assert (controller.memory == before).all()


@pytest.mark.parametrize("options", [{"law": "tight"}, {"law": "leakage", "composite": 1}])
def test_python_control_agrees(options):
    run = simulate(paper(), times=TIMES, **options)
    start = np.concatenate([run.x[0], Controller(paper(), **options).initial_state(run.x[0])])
    loop = closed_loop_system(paper(), **options)
    response = control.input_output_response(loop, TIMES, 0, start, **TIGHTLY)
    assert np.abs(response.outputs.T - np.column_stack([run.x, run.u, run.V])).max() < 1e-5


def test_the_estimates_keep_to_their_set_under_the_default_integrator():
    start = [1, -1, 1, *Controller(paper()).initial_state([1, -1, 1])]
    loop = closed_loop_system(paper(), [-2.1, -3, 2.25, 1.5])
    states = control.input_output_response(loop, np.linspace(0, 20, 2001), 0, start).states
    beyond = np.maximum(by_hand.LOW - states[3:7].T, states[3:7].T - by_hand.HIGH)
    assert -0.01 < beyond.max() < 0.02 and beyond[-1].max() < 1e-3


def test_the_plant_and_the_controller_interconnect_by_name():
    run = simulate(scalar(), times=TIMES)
    parts = [plant_system(scalar()), controller_system(scalar())]
    loop = control.interconnect(parts, inplist=[], outlist=["x", "u"])
    start = [*run.x[0], *Controller(scalar()).initial_state(run.x[0])]
    response = control.input_output_response(loop, TIMES, 0, start, **TIGHTLY)
    assert np.abs(response.outputs.T - np.hstack([run.x, run.u])).max() < 1e-5


def test_a_controller_with_no_value_at_zero_interconnects():
    plant = problem('inputs = ["u"]\ndynamics.x = "u - 1/x"\nequilibrium.x = 1')
    uclf = own_uclf(plant, "(x - 1)^2", controller="1/x + 1 - x")
    parts = [plant_system(uclf), controller_system(uclf)]
    loop = control.interconnect(parts, inplist=[], outlist=["x"])
    response = control.input_output_response(loop, [0, 1], 0, [2], **TIGHTLY)
    assert np.ravel(response.outputs) == pytest.approx([2, 1 + np.exp(-1)], rel=1e-5)


def test_callables_act_as_the_same_formulas():
    x, theta, V, u = paper_formulas()
    V, u = (sp.lambdify([x, theta, sp.Symbol("t")], f) for f in (V, u))
    uclf = own_uclf(bundled("lopez_slotine"), V, controller=u)
    theirs, ours = (simulate(source, times=[0.5, 1], gain=2) for source in (uclf, paper()))
    assert theirs.guarantee == "uncertified" and theirs.guarantee_held
    assert theirs.tuning.matched == (2, 3)
    assert np.abs(theirs.x - ours.x).max() < 1e-6
    with pytest.raises(InputError, match="exported"):
        Controller(uclf).routine()


def test_a_uclf_need_not_be_polynomial():
    plant = problem('dynamics = { x = "-x + x*y", y = "-y" }')
    run = simulate(own_uclf(plant, "log(1 + x^2) + y^2"), start=[2, 3], duration=20)
    assert run.converged and run.guarantee_held


def test_names_that_python_reserves_are_ordinary():
    text = 'inputs = ["out"]\nparameters.lambda = [0, 1]\ndynamics.V = "lambda*V + out"'
    run = simulate(own_uclf(problem(text), "V^2"), duration=30)
    assert run.converged and (run["V"] == run.x[:, 0]).all()
