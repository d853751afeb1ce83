"""Plants whose parameters enter nonlinearly, so that lumps are estimated in their place."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

import uclf
from control_stage.plants import problem, sample
from uclf_checker.errors import InputError
from uclf_control import Controller, simulate, sweep

LIFT = """
inputs = ["thrust"]
parameters.m = [0.8, 1.25]
dynamics.v = "thrust/m - 10"
region.v = [-2, 2]
input_limits.thrust = [0, 30]
"""


@cache
def lift():
    return uclf.certify(problem(LIFT), degree=2, effort=0.1, objective="volume")


def test_truths_and_estimates_are_in_the_declared_parameters():
    run = simulate(lift(), truth={"m": 1.25}, estimate={"m": 0.8})
    assert run.converged and run.guarantee_held
    assert run.estimates[[0, -1], 0] == pytest.approx([1.25, 0.8], abs=5e-3)
    assert run.u[-1] == pytest.approx(12.5, abs=1e-2) and run.true_estimates == [0.8]
    assert run.summary()["truth"] == {"m": 1.25}


def test_the_default_duration_follows_a_slow_estimate():
    usual = simulate(lift())
    slow = simulate(lift(), gain=usual.tuning.gain / 100)
    assert slow.converged and slow.scenario.duration > 5 * usual.scenario.duration


def test_an_estimate_may_name_a_lump():
    (name,) = Controller(lift()).tuning.names
    assert Controller(lift(), estimate={name: 1.1}).estimate == [1.1]
    with pytest.raises(InputError, match=r"estimate of m is 2, outside"):
        Controller(lift(), estimate={"m": 2})
    with pytest.raises(InputError, match=f"no `mass` among m, {name}"):
        Controller(lift(), estimate={"mass": 1})


def test_a_sweep_draws_its_truths_from_the_declared_corners():
    result = sweep(lift(), 4, compiled=False, workers=1)
    assert set(result.records["truth"][2:].flat) <= {0.8, 1.25} and result.converged == 4
    assert "m_truth" in result.to_csv() and result.to_csv().isascii()


@pytest.mark.slow
def test_a_far_interval_costs_no_digits():
    far = uclf.certify(sample("faults/far_interval"), objective="volume")
    controller, states = Controller(far, estimate=10000.25), far.problem.plant.states
    for x in np.random.default_rng(0).integers(-8, 9, (10, 3)):
        exact = dict(zip(states, map(int, x), strict=True))
        exact[far.problem.plant.parameters[0]] = sp.Rational(40001, 4)
        controller.step(x, 0, 0)
        assert pytest.approx(float(far.V.subs(exact)), rel=1e-8) == controller.V


@pytest.mark.slow
def test_a_reference_must_keep_to_the_input_range_that_was_proved():
    metric = uclf.certify(sample("faults/uneven_limits"), method="contraction")
    with pytest.raises(InputError, match="range for which the metric is proved"):
        simulate(metric, reference={"x": "0.3"})
    assert simulate(metric, reference={"x": "0.02"}, start=0).guarantee_held
