"""A specification that is not met is never passed over, and `certify` says what it measured."""

import os
from pathlib import Path

import pytest

import uclf
from front.conftest import uclf_command as uclf_command
from uclf import results, specification
from uclf.cli import proving

PLANT = """inputs = ["u"]
parameters.a = [0, 1]
dynamics.x = "a*x + u"
region.x = [-4, 4]
input_limits.u = [-2, 2]
synthesis.degree = 2
synthesis.objective = "volume"
"""


@pytest.fixture
def certify(uclf_command):
    def run(specification, *flags):
        Path("p.toml").write_text(f"{PLANT}[specification]\n{specification}")
        return uclf_command("certify", "p.toml", *flags)

    return run


def test_each_line_is_reported_as_proved_or_measured(certify):
    done = certify("starts.x = [-0.5, 0.5]\nsettling_time = 30\nsample_period = 0.01", "--json")
    found, lines = done.json, done.json["specification"]
    assert (done.status, found["guarantee"], found["ultimate_box"]) == (0, "closed-loop", None)
    assert {key: (line["met"], line["proved"]) for key, line in lines.items()} == {
        "starts": (True, True),
        "settling_time": (True, False),
        "sample_period": (True, False),
    }
    assert found["starts"]["x"][0] <= -0.5 and found["starts"]["x"][1] >= 0.5
    assert found["settling_time"] <= 30 and found["peak_sensitivity"] >= 1 and not found["lumps"]


def test_the_bound_on_the_cost_says_which_rest_it_is_taken_about(certify):
    done = certify("starts.x = [-0.5, 0.5]\nstate_cost.x = 1\ninput_cost.u = 1", "--json")
    cost = done.json["specification"]["cost"]
    assert cost["proved"] and cost["achieved"].endswith("input of the current estimate")


@pytest.mark.parametrize(
    ("line", "key"),
    [
        # At a = 1 no input brings x back from beyond 2, and |dx/dt| is at most 3 within 1.
        ("starts.x = [-3, 3]", "starts"),
        ("starts.x = [-1, 1]\nsettling_time = 0.1", "settling_time"),
        ("sample_period = 50", "sample_period"),
    ],
)
def test_a_line_that_cannot_be_met_is_named_and_the_nearest_is_kept(certify, line, key):
    done = certify(line, "--json")
    assert (done.status, done.json["verdict"], done.json["file"]) == (3, "inconclusive", None)
    assert key in done.json["reason"] and not done.json["specification"][key]["met"]
    assert sorted(os.listdir()) == ["p.nearest.json", "p.toml"]
    assert uclf.load(done.json["nearest"]["file"]).digest == done.json["nearest"]["digest"]


def test_python_does_not_pass_over_a_missed_line(certify):
    assert "NOT MET" in certify("sample_period = 50").out
    result = uclf.certify("p.toml")
    assert isinstance(result, uclf.Inconclusive) and isinstance(result.nearest, uclf.Certificate)


def test_an_interrupt_while_measuring_loses_no_proof(certify, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(results, "measure", interrupt)
    done = certify("", "--json")
    assert done.status == 130 and "saved as p.json" in done.err
    assert uclf.load("p.json").verdict == "certified"


def test_the_time_limit_bounds_the_measurements_and_loses_no_proof(certify, monkeypatch):
    monkeypatch.setattr(specification, "MEASURING_GRACE", -1000)
    found = certify("", "--json", "--time-limit", "1000").json
    assert found["verdict"] == "certified" and found["volume"] > 0
    assert found["peak_sensitivity"] is None and "time limit" in found["analysis"]["warnings"][0]


def test_what_a_library_prints_stays_out_of_the_json(certify, monkeypatch):
    def noisy(*arguments, **settings):
        print("from Python")
        os.write(1, b"from C\n")
        return uclf.certify(*arguments, **settings)

    monkeypatch.setattr(proving, "certify", noisy)
    done = certify("", "--json")
    assert done.json["verdict"] == "certified" and "from C" in done.err
