"""The measurements of a certified loop, against calculations that share none of their code."""

import itertools
import math
from functools import cache

import control
import numpy as np
import pytest
import sympy as sp

import uclf
from front.plants import certified, slow
from uclf_control.analysis import linear
from uclf_control.analysis.baselines import baselines
from uclf_control.analysis.bench import bench_for
from uclf_control.analysis.cases import paired
from uclf_control.analysis.period import rounded_down


@cache
def scalar():
    problem = {"inputs": ["u"], "parameters": {"d": [-1, 1]}, "dynamics": {"x": "u + d"}}
    return uclf.certify(problem, objective="volume")


def broken_at_the_input(certificate, truth):
    """L(s) of the textbook law, differentiated by sympy."""
    plant, gains = certificate.problem.plant, uclf.Controller(certificate).gains
    x, theta, (u,) = plant.states, plant.parameters, plant.inputs
    at = dict(zip(theta, truth, strict=True))
    F, (k,) = sp.Matrix(plant.dynamics), certificate.controller
    rates = (
        sp.diag(*gains.tolist()) * F.jacobian(theta).T * sp.Matrix([certificate.V]).jacobian(x).T
    )
    whole = F.subs(at).col_join(rates)
    at |= {state: rest.subs(at) for state, rest in zip(x, certificate.equilibrium, strict=True)}
    parts = whole.jacobian(x + theta), whole.diff(u), -sp.Matrix([k]).jacobian(x + theta)
    return control.ss(*(np.array(part.subs(at), dtype=float) for part in parts), 0)


def sampled_run_is_calm(certificate, period, gain, truth, start, duration, **settings):
    plant, x = certificate.problem.plant, np.array(start)
    controller = uclf.Controller(certificate, **settings)
    flow = sp.lambdify([plant.states, plant.inputs, plant.parameters], list(plant.dynamics))
    history = []
    for k in range(round(duration / period)):
        u = gain * controller.step(x, k * period, period)
        for _ in range(4):
            middle = x + period / 8 * np.array(flow(x, u, truth))
            x = x + period / 4 * np.array(flow(middle, u, truth))
        history.append(x)
        if np.abs(x).max() > 1e3:
            return False
    return np.abs(np.diff(history[-4:], 2, axis=0)).max() < 0.01


def test_the_peak_and_the_poles_include_the_estimates():
    certificate = certified("motor")
    found = uclf.analyse(certificate, composite=0)
    frequencies = 1j * np.geomspace(0.01, 1000, 3000)
    loops = [broken_at_the_input(certificate, t) for t in certificate.problem.plant.Theta.grid()]
    peak = max(1, *(np.abs(1 / (1 + L(frequencies))).max() for L in loops))
    assert found.peak_sensitivity == pytest.approx(peak, rel=0.01)
    worst = broken_at_the_input(certificate, found.worst_parameters.values())
    poles = [p for p in control.feedback(worst).poles() if abs(p) > 1e-6]
    # The load's estimate is an integrator, and the friction's is not excited at rest.
    assert len(found.poles) == 4
    np.testing.assert_allclose(np.poly(found.poles), np.poly(poles), rtol=1e-3)


def test_the_response_is_that_of_the_worst_simulation():
    found, times, peaks = uclf.analyse(scalar()), [], []
    for truth in (-1, 0, 1):
        run = uclf.simulate(scalar(), truth=truth, times=np.linspace(0, 30, 3001))
        times.append(run.t[np.abs(run["x"]) > 0.02 * abs(run["x"][0])].max())
        peaks.append(np.abs(run["u"]).max())
    assert found.settling_time == pytest.approx(max(times), rel=0.03)
    assert found.peak_input["u"] == pytest.approx(max(peaks), rel=0.03)


@pytest.mark.parametrize("case", ["motor", slow("paper")])
def test_the_advised_period_works_and_ten_times_it_does_not(case):
    certificate = certified(case)
    period, corners = (
        uclf.analyse(certificate).sample_period,
        certificate.problem.plant.Theta.grid(),
    )
    start = uclf.simulate(certificate, duration=0.01).scenario.start
    cases = list(itertools.product((0.8, 1.25), corners, [start]))
    assert all(sampled_run_is_calm(certificate, period, *case, 8) for case in cases)
    long = 10 * uclf.analyse(certificate, composite=0).sample_period
    assert not all(sampled_run_is_calm(certificate, long, *case, 8, composite=0) for case in cases)


def test_a_gain_that_rings_is_warned_of_and_needs_faster_sampling():
    usual, ringing = uclf.analyse(scalar()), uclf.analyse(scalar(), gain=2000)
    assert usual.warnings == () and "peak sensitivity" in ringing.warnings[0]
    assert ringing.peak_sensitivity > 2 and ringing.sample_period < usual.sample_period


def test_a_frozen_estimate_leaves_an_offset_and_lqr_gets_an_integrator():
    found = baselines(bench_for(scalar()), runs=6)
    adaptive, frozen, lqr = found.entries
    assert lqr.name == "LQR with integrator" and lqr.margins.peak_sensitivity < 1.001
    assert adaptive.settled == lqr.settled == len(frozen.runs) > frozen.settled
    assert math.isinf(frozen.runs[frozen.worst].settling_time)
    assert found.verdict.startswith("Beside a frozen estimate, adaptation pays")


def test_a_plant_with_no_input_has_poles_and_no_margins():
    found = uclf.analyse(certified("inert"))
    assert found.poles == pytest.approx((-1,)) and 3.9 < found.settling_time < 4.5
    assert (found.peak_sensitivity, found.sample_period, found.warnings) == (None, None, ())


def test_a_figure_that_cannot_be_measured_costs_no_other(monkeypatch):
    monkeypatch.setattr(linear.margins, "peak_sensitivity", lambda *loop: 1 / 0)
    found = uclf.analyse(scalar(), law="tight")
    assert found.peak_sensitivity is None and "margins could not be measured" in found.warnings[0]
    assert found.sample_period == uclf.analyse(scalar(), law="tight").sample_period > 0


def test_a_few_pairs_use_every_start_and_every_truth():
    cases = paired([0, 1], [0, 1, 2, 3], most=4)
    assert {c.start for c in cases} == {0, 1} and {c.truth for c in cases} == {0, 1, 2, 3}
    assert len({(c.start, c.truth) for c in paired([0, 1], [0, 1, 2, 3], most=99)}) == 8


def test_periods_are_rounded_down():
    assert list(map(rounded_down, (0.001, 0.0199, 0.079, 3.0, 99))) == [0.001, 0.015, 0.06, 3, 80]
