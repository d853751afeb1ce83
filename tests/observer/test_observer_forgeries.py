"""Files whose observer would be said to converge where it does not."""

import json

import pytest

from searching import ROOT
from uclf_checker.check import verify
from uclf_checker.errors import Rejected


def certificate(rest, steps=("0",), shares=(), inputs=("@v1", "@v2"), **problem):
    """An idle controller, and dx/dt = −sin(2·(x − `rest`)), which does not return from 2 away."""
    data = json.loads((ROOT / "tests" / "stored" / "observer_v3.json").read_text())
    data["problem"] = problem | {
        "inputs": ["u1", "u2"],
        "setpoints": {"s": [-1, 1]},
        "dynamics": {"x": f"u1 + u2 - sin(2*(x - {rest}))"},
        "equilibrium": {"x": rest},
        "measurements": {"y": "x"},
    }
    data["frame"] |= {"equilibrium": [rest], "inputs": ["@v1", "@v2"], "scale": ["1"], "rate": "1"}
    data["frame"] |= {"parameters": [], "region": [["-4", "4"]], "rests": [["-3", "3"]]}
    data["frame"]["limits"] = {}
    data["quadratic"] |= {"V": {"e1^2": "16"}, "feedback": [{"e1": "-10"}, {}]}
    root = [["1/4", "0"], ["0", "1/4"]]
    piece = {"root": root, "auxiliary": [None, None], "start_shares": [], "step_shares": shares}
    loop = {"frame": data["frame"] | {"inputs": inputs}, "decay": "1/10", "starts": [["0", "0"]]}
    data["observer"] = {
        **{"A": [["-1"]], "B": [["0"]], "E": [["0", "0"]], "C": [["0"], ["0"]], "M": [["0"]]},
        **{"drive": ["0"], "command": ["0", "0"], "first": ["0"]},
        "loop": loop | {"steps": steps, "halvings": [-1], "pieces": [piece]},
    }
    data["proofs"] = {name: {"data": [-1]} for name in ("decrease", "observer 1 1")}
    return data


def check(data):
    return verify(json.dumps(data)).design.observer.loop


def test_a_step_within_the_ellipsoid_is_proved():
    assert check(certificate("2*s", steps=["1/10"], shares=["1"]))


@pytest.mark.parametrize("shares", [[], ["1"], ["1/2", "1/2"]])
def test_a_step_past_a_kink_of_the_rest_point(shares):
    # The rest point is still at the middle of the set point's range, and then moves by 2.
    with pytest.raises(Rejected, match="a step of a set point leaves"):
        check(certificate("4*max(s - 1/2, 0)", steps=["1"], shares=shares))


def test_a_holding_input_that_varies_with_time():
    data = certificate("0", inputs=["sin(t) + @v1", "-sin(t) + @v2"])
    data["observer"] |= {"A": [["-1"]], "E": [["1", "0"]], "C": [["1"], ["-1"]]}
    with pytest.raises(Rejected, match="varies with time"):
        check(data)


def test_an_observer_follows_no_reference():
    with pytest.raises(Rejected, match="follows no reference"):
        check(certificate("0", reference={"x": "sin(t)"}))
