"""Every output describes the learning controller as what it is."""

import re

import control
import numpy as np
import pytest

import uclf
from front.plants import certified
from uclf.results import summarise
from uclf.systems import closed_loop_system


def words(text):
    return " ".join(re.sub(r"(?m)^ ?[*#%]", "", text).split())


@pytest.mark.parametrize("kind", ["json", "csv", "latex", "c", "python", "matlab-block"])
def test_an_export_gives_the_proved_first_estimate_and_the_role_of_the_formula(kind):
    certificate = certified("learner")
    (first,) = uclf.Controller(certificate).estimate
    text = words(uclf.export(certificate, kind))
    assert f"the default first estimate (m = {first:.6g})" in text
    assert "is a backup" in text and "Euler" not in text


def test_another_first_estimate_is_labelled_everywhere():
    certificate, other = certified("learner"), {"estimate": 0.9}
    with pytest.warns(UserWarning, match="first estimate is not the one"):
        exported = words(uclf.export(certificate, "c", **other))
    assert "The adaptive loop itself is certified" not in exported
    for text in (
        exported,
        uclf.simulate(certificate, duration=1, **other).describe(),
        uclf.sweep(certificate, 2, duration=1, compiled=False, workers=1, **other).describe(),
        uclf.Controller(certificate, **other).guarantee_text,
        summarise(certificate, measured=False, **other).data["warnings"][0],
    ):
        assert "the first estimate is not the one that the proof is for" in text


def test_a_run_gives_its_estimates_in_the_declared_parameters():
    run = uclf.simulate(certified("learner"), truth=1.2)
    assert run.summary()["final_parameters"] == pytest.approx({"m": 1.2}, rel=1e-3)
    assert "m = 1.2 (truly 1.2)" in run.describe() and "nominal" not in run.describe()


def test_parameters_that_the_lumps_do_not_determine_are_named():
    problem = {"inputs": ["u"], "parameters": {"a": [1, 2], "b": [1, 2], "c": [1, 2]}}
    certificate = uclf.certify(problem | {"dynamics": {"x": "a*b*x + 1/c + u"}})
    run = uclf.simulate(certificate, truth=1.2)
    assert run.final_parameters == {"a": None, "b": None, "c": pytest.approx(1.2, rel=1e-2)}
    assert "does not determine a, b" in run.describe()


def test_settings_of_the_paper_s_laws_leave_least_squares_out_of_a_comparison(monkeypatch):
    run = uclf.simulate(certified("learner"), duration=0.1)
    monkeypatch.setattr("uclf_control.simulation.simulate.simulate", lambda *_, **__: run)
    assert "least-squares" in uclf.compare(certified("learner")).runs
    assert "least-squares" not in uclf.compare(certified("learner"), gain=2).runs


def test_python_control_runs_the_same_loop():
    certificate, times = certified("learner"), np.linspace(0, 2, 11)
    run = uclf.simulate(certificate, start=[0.3, 0], truth=1.2, times=times)
    first = np.append([0.3, 0], uclf.Controller(certificate).initial_state([0.3, 0]))
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": {"rtol": 1e-7, "atol": 1e-10}}
    loop = closed_loop_system(certificate, truth=1.2)
    found = control.input_output_response(loop, times, 0, first, **options)
    np.testing.assert_allclose(found.states[:2].T, run.x, atol=1e-4)


def test_a_notebook_shows_the_verdict_and_calls_the_formula_a_backup():
    cell = certified("learner")._repr_html_()
    assert cell.index("Fit to run") < cell.index("Measured cost") < cell.index("is a backup")
