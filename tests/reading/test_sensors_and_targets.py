"""Measurements, targets on definitions, and the keys of a digital loop."""

import pytest
import sympy as sp

import uclf
from uclf_checker.errors import InputError
from uclf_checker.problem import read_statement
from uclf_model.symbols import declared

LINK = {
    "inputs": ["u"],
    "parameters": {"load": [1, 2]},
    "disturbances": {"gust": [-1, 1]},
    "definitions": {"tip": "0.4*sin(q)", "push": "u - load", "both": ["q", "w"], "per": "1/(2+q)"},
    "dynamics": {"q": "w", "w": "push + gust"},
}
SENSED = {
    "measurements": {"w": "w", "height": "tip"},
    "equilibrium": {"tip": 0.1},
    "specification": {"delay": 0, "peak_sensitivity": 1.6, "noise": {"Height": 0.01}},
    "synthesis": {"objective": "volume", "workers": 2},
}


def test_the_keys_are_read_and_saved(tmp_path):
    uclf.problem(LINK, **SENSED).save(tmp_path / "link.toml")
    problem, tip = uclf.problem(tmp_path / "link.toml"), sp.sin(declared("q")) * 2 / 5
    assert list(problem.measurements.items()) == [("w", declared("w")), ("height", tip)]
    wanted, statement = problem.specification, problem.statement
    assert (wanted.delay, wanted.peak_sensitivity) == (0, 1.6)
    assert wanted.noise == {declared("height"): 0.01}
    assert problem.synthesis == SENSED["synthesis"]
    ((output, value),) = statement.targets.values()
    assert output is statement.scope["tip"]
    assert str(value) == "1/10"
    assert not statement.fixed


def test_without_them_every_state_is_measured_and_rests_at_zero():
    problem = uclf.problem(LINK)
    assert not problem.measurements
    assert not problem.statement.targets
    assert list(problem.fixed.values()) == [0, 0]
    assert problem.specification.delay is problem.specification.peak_sensitivity is None


@pytest.mark.parametrize("table", [{"measurements": {"y": "per"}}, {"equilibrium": {"per": 0.5}}])
def test_their_guards_count(table):
    assert [guard.term for guard in uclf.problem(LINK, **table).statement.guards] == ["1/(2+q)"]


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"measurements": {"height": "tip", "w": "w"}}, "[measurements]"),
        ({"measurements": {"w": "w", "height": "q"}}, "[measurements]"),
        ({"equilibrium": {"tip": 0.2}}, "the targets in [equilibrium]"),
        ({"measurements": {"w": "w", "height": "2*sin(q)/5"}}, None),
    ],
)
def test_problems_differ_in_them(change, part):
    problem = uclf.problem(LINK, **SENSED)
    assert problem.difference(uclf.problem(problem, **change)) == part


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"measurements": {"y": "q + u"}}, "`u` is an input.*formula in states"),
        ({"measurements": {"y": "q*load"}}, "`load` is a parameter"),
        ({"measurements": {"y": "q + gust"}}, "`gust` is a disturbance"),
        ({"measurements": {"y": "q + t"}}, "the time `t`"),
        ({"measurements": {"y": "both"}}, "where a scalar belongs"),
        ({"measurements": {"y": "2"}}, "does not depend on any state"),
        ({"measurements": {"u": "q"}}, "already names an input"),
        ({"measurements": {"a b": "q"}}, "cannot name a measurement"),
        ({"measurements": {}}, "is empty"),
        ({"measurements": {"y": "q"}, "specification": {"noise": {"q": 1}}}, "not a measurement"),
        ({"equilibrium": {"push": 0}}, "`u` is an input.*A target"),
        ({"equilibrium": {"both": 0}}, "where a scalar belongs"),
        ({"equilibrium": {"tip": "w"}}, "`w` is a state"),
        ({"equilibrium": {"tipp": 0}}, "The nearest is `tip`"),
        ({"specification": {"delay": -1}}, "cannot be negative"),
        ({"specification": {"peak_sensitivity": 1}}, "above 1"),
        ({"synthesis": {"workers": 1.5}}, "whole number"),
    ],
)
def test_slips_are_named(table, message):
    with pytest.raises(InputError, match=message):
        uclf.problem(LINK, **table)


@pytest.mark.parametrize(
    "table",
    [
        {"specification": {"Constraints": ["q <= 1"]}},
        {"specification": {"state-cost": {"q": 1}}},
        {"parameter_set": {"Inequalities": ["load <= 1.5"]}},
        {"Region": {"q": [-1, 1]}},
        {"region": {"Q": [-1, 1]}},
        {"equilibrium": {"Tip": 0}},
    ],
)
def test_the_checker_skips_no_key(table):
    with pytest.raises(InputError):
        read_statement(LINK | table)
