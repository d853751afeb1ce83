"""Periods and runs are long or short enough for what is said of them."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import uclf
from uclf_control.analysis import runs
from uclf_control.analysis.bench import bench_for
from uclf_control.analysis.linear import LinearLoop
from uclf_control.analysis.period import PeriodTrial
from uclf_control.results.response import settling_time

STORED = Path(__file__).parents[1] / "stored"


@cache
def scalar(flow="a*x + u", reference=None):
    problem = {"inputs": ["u"], "parameters": {"a": [-1, 1]}, "dynamics": {"x": flow}}
    tables = {"reference": {"x": reference}} if reference else {}
    return uclf.certify(problem | tables, objective="volume")


@pytest.mark.parametrize(
    ("reference", "pace"),
    [("sin(100*pi*t)", 100 * math.pi), ("sin(t) + sin(70*t)/1000", 70), ("tanh(5*t - 50)", 5)],
)
def test_the_pace_is_that_of_the_fastest_part(reference, pace):
    bench = bench_for(scalar(reference="sin(100*pi*t)"), reference={"x": reference})
    assert bench.pace.fastest == pytest.approx(pace, rel=0.1)


def test_the_advised_period_follows_a_fast_reference():
    certificate = scalar(reference="sin(100*pi*t)")
    trial = PeriodTrial(bench_for(certificate))
    period = trial.advice()
    assert 0.02 / 400 < period <= 0.02 / 100 and not trial.works(0.02) and not trial.works(0.001)
    run = uclf.simulate(certificate, start=0, duration=0.2, sample_period=period)
    assert run.tracking_error["x"] < 0.05


def test_a_fast_signal_in_the_equations_is_sampled_too():
    bench = bench_for(scalar("a*x + u + sin(200*t)"))
    assert bench.pace.fastest == pytest.approx(200, rel=0.01)
    assert not PeriodTrial(bench).works(math.tau / 200)


def test_a_step_of_delay_halves_the_period_that_an_integrator_bears():
    """z = 1 − T is stable up to T = 2, and z² − z + T = 0 up to T = 1."""
    loop = LinearLoop(np.empty(0), 1, np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)))
    assert [loop.is_stable_sampled(T, 1) for T in (1.99, 2.01)] == [True, False]
    assert [loop.is_stable_sampled(T, 1, delayed=True) for T in (0.99, 1.01)] == [True, False]


def test_runs_that_are_cut_give_no_settling_time(monkeypatch):
    monkeypatch.setattr(runs, "MOST_EVALUATIONS", 100)
    monkeypatch.setattr("uclf_control.analysis.bench.FALLBACK_STEPS", 100)
    found = uclf.analyse(scalar(reference="sin(100*pi*t)"), law="tight")
    said = " ".join(found.warnings)
    assert found.settling_time is None and "were cut" in said and "not settled" not in said


def test_a_run_that_is_passing_through_the_band_has_not_settled():
    t = np.linspace(0, 10, 1001)
    fast = np.exp(-2 * t)[:, None]
    assert settling_time(t, fast, np.ones(1)) == pytest.approx(math.log(50) / 2, rel=1e-3)
    assert settling_time(t, fast - 0.0018 * t[:, None], np.ones(1)) == math.inf


def test_a_short_run_says_that_it_is_too_short():
    certificate = uclf.load(STORED / "loop_v1.json")
    said = uclf.simulate(certificate, duration=0.1).describe()
    assert "had not converged by t = 0.1" in said and "longer duration" in said
    assert "longer duration" not in uclf.simulate(certificate).describe()
    sweep = uclf.sweep(certificate, 2, duration=0.1, compiled=False, workers=1)
    assert "In 2 runs the guarantee held, but t = 0.1 came too soon" in sweep.describe()


def test_runs_that_diverge_under_a_global_proof_get_a_reason():
    problem = {"inputs": ["u"], "parameters": {"a": [-1, 1]}, "dynamics": {"x": "a*x^3 + u"}}
    certificate = uclf.certify(problem | {"simulation": {"start": {"x": 10}}}, objective="volume")
    run = uclf.simulate(certificate, law="none", estimate=-1, truth=1)
    assert certificate.scope == "global" and run.diverged and "known θ" in run.describe()
    assert "comes back" in replace(run, guarantee="closed-loop").describe()
    warnings = uclf.analyse(certificate, law="none", estimate=-1).warnings
    assert any("runs diverged. V is proved for a known θ" in warning for warning in warnings)
