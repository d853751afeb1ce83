"""Costs, margins and noise against their closed forms, and the first lines that report them."""

import math
from functools import cache

import control
import numpy as np
import pytest

import uclf
from front.plants import certified
from uclf.results import summarise
from uclf_control.analysis.baselines import OWN, baselines
from uclf_control.analysis.bench import bench_for
from uclf_control.analysis.linear import LinearLoop, true_rest, worst_margins
from uclf_control.analysis.review import load_step, phase_and_bandwidth

INTEGRATOR = {"inputs": ["u"], "region": {"x": [-1, 1]}, "input_limits": {"u": [-2, 2]}}


@cache
def integrator():
    return uclf.certify(INTEGRATOR | {"dynamics": {"x": "u"}})


def loaded(**specification):
    tables = {"parameters": {"a": [-0.5, 0.5]}, "dynamics": {"x": "a + u"}}
    return uclf.certify(INTEGRATOR | tables | {"specification": specification})


def test_with_nothing_unknown_the_cost_is_riccati_s_and_a_fixed_controller_is_as_good():
    summary = summarise(integrator())
    costs = summary.data["costs"]
    # q = 1 and r = 1/4 give P = 1/2, and each run starts at ±1/4.
    assert costs["known"] == costs["fixed"] == pytest.approx(0.5 / 16, rel=0.01)
    assert (
        costs["fixed_is_as_good"] and "A fixed controller" in dict(summary.facts)["Measured cost"]
    )


def test_learning_beats_a_fixed_controller_and_the_first_lines_say_so():
    summary = summarise(certified("learner"))
    costs = summary.data["costs"]
    assert 0.98 * costs["known"] < costs["ours"] < costs["fixed"] / 1.2
    assert summary.headline == "Certified on a region" and summary.meaning.startswith("Fit to run")
    assert [label for label, _ in summary.facts] == ["Proved starts", "Measured cost"]


def test_an_unstable_loop_is_in_the_first_line():
    problem = {"inputs": ["u"], "parameters": {"a": [0, 1]}, "dynamics": {"x": "a + u"}}
    summary = summarise(uclf.certify(problem | {"adaptation": {"matched_law": {"a": "-x"}}}))
    assert summary.headline.startswith("UNSTABLE") and summary.meaning.startswith("Do not run")
    assert summary.data["unstable"] and summary.data["verdict"] == "certified"


def test_the_true_rest_point_is_solved_for():
    plant = bench_for(certified("learner")).plant
    found = true_rest(plant, np.array([1.2]), np.array([0.0, 0.0, 9.0]))
    np.testing.assert_allclose(found, [0, 0, 1.2 * 9.81], atol=1e-6)


def test_margins_of_an_integrator_with_and_without_a_delay():
    loop = LinearLoop(np.empty(0), 1, np.zeros((1, 1)), np.ones((1, 1)), 3 * np.ones((1, 1)))
    assert phase_and_bandwidth([loop]) == pytest.approx((90, 3), rel=0.01)
    late = loop.delayed(0.1)
    assert phase_and_bandwidth([late])[0] == pytest.approx(90 - math.degrees(0.3), rel=0.01)
    assert worst_margins([late]).delay == pytest.approx(math.pi / 6 - 0.1, rel=0.01)


def test_one_s_own_controller_is_run_beside_ours():
    bench = bench_for(integrator())
    own = {e.name: e for e in baselines(bench, 2, control.tf(4, 1)).entries}[OWN]
    # Under u = −4x a run from 1/4 costs (1 + 16/4)/8/16, and a load of 0.2 leaves x at 0.05.
    assert own.cost == pytest.approx(5 / 128, rel=0.01)
    step = load_step(bench.plant, own.loops)
    assert step.lasting == pytest.approx(0.05, rel=1e-3) and step.recovery == math.inf
    with_integrator = baselines(bench, 2, control.tf([2, 1], [1, 0])).entries[1]
    np.testing.assert_allclose(with_integrator.loops[0].poles, [-1, -1], atol=1e-3)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (3, "control.ss or control.tf"),
        (control.tf(1, [1, 0], 0.1), "continuous time"),
        (control.tf([1, 0], 1), "derivative a filter"),
        (control.ss([], [], [], [[1, 1]]), "one for each of x"),
    ],
)
def test_a_controller_that_cannot_be_joined_is_refused(system, message):
    with pytest.raises(uclf.InputError, match=message):
        baselines(bench_for(integrator()), 2, system)


def test_noise_delay_and_peak_sensitivity_are_measured_for_a_learner():
    found = loaded(noise={"x": 0.001}, sample_period=0.01, delay=0.01, peak_sensitivity=1.8)
    lines, analysis = summarise(found).data["specification"], uclf.analyse(found)
    assert all(lines[key]["met"] for key in ("noise", "delay", "peak_sensitivity"))
    assert analysis.lag == 0.015 and analysis.peak_sensitivity > 1.01
    assert 0.001 < analysis.noise.ripple["u"] < 0.05 and not analysis.noise.drifting


def test_a_peak_sensitivity_that_the_delay_forbids_is_not_met():
    found = loaded(sample_period=0.1, delay=0.2, peak_sensitivity=1.001)
    assert isinstance(found, uclf.Inconclusive) and "peak_sensitivity: " in found.reason
