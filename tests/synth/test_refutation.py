"""Refutations: found where they are true, exact, and rejected once changed."""

import json

import pytest
import sympy as sp
from flint import fmpq

from searching import named, searched, written
from uclf_checker.errors import Rejected
from uclf_checker.theorems.obstruction import ROOT, Site, UnstableMode
from uclf_model.conversion import exact
from uclf_model.loading import load
from uclf_model.refutation import Refutation
from uclf_synth.prepare.equilibrium import find_rest
from uclf_synth.refute.witness import obstruction


@pytest.mark.parametrize(
    ("name", "kind", "theta"),
    [
        ("unreachable_mode", "uncontrollable_unstable_mode", {}),
        ("interior_gap", "uncontrollable_unstable_mode", {"theta": 0}),
        ("brockett", "brockett", {}),
    ],
)
def test_benchmark_plants(name, kind, theta, tmp_path):
    searched(named(name)).save(tmp_path / "r.json")
    refutation = load(tmp_path / "r.json")
    assert (refutation.witness["kind"], refutation.witness["parameters"]) == (kind, theta)
    assert "not ruled out" in refutation.statement


@pytest.mark.parametrize(
    ("dynamics", "bad"),
    [
        ({"x1": "x1 + a*x2 + u", "x2": "3*x2 + a*u"}, 2**0.5),
        ({"x1": "x1 + (2*a - pi)*x2", "x2": "u"}, 1.5707963267948966),
        ({"x1": "x1 + (a - 1.2345678)*sin(x2)", "x2": "u"}, 1.2345678),
        ({"x1": "x1 + 9*x2", "x2": "-x1 + (7*a - 10)*u"}, 10 / 7),
    ],
    ids=["algebraic", "transcendental", "many digits", "oscillating"],
)
def test_a_single_bad_value_inside_the_interval(dynamics, bad, tmp_path):
    searched(written(dynamics, parameters="a = [1, 2]"), degree=2).save(tmp_path / "r.json")
    assert load(tmp_path / "r.json").witness["parameters"]["a"] == pytest.approx(bad, abs=1e-14)


def test_a_single_bad_point_among_two_parameters():
    dynamics = {"x": "x + (a - 0.3)*u1 + (b - 0.7)*u2"}
    problem = written(dynamics, ("u1", "u2"), parameters="a = [0, 1]; b = [0, 1]")
    site, _ = obstruction(problem, find_rest(problem))
    assert list(map(float, site.parameters)) == [0.3, 0.7]


def test_a_unicycle_meets_brocketts_obstruction():
    dynamics = {"x": "k*v*cos(a)", "y": "k*v*sin(a)", "a": "w"}
    assert searched(written(dynamics, "vw", parameters="k = [1, 2]")).witness["kind"] == "brockett"


def test_the_advice_names_a_box_that_certifies():
    (advice,) = searched(named("interior_gap")).advice
    interval = advice[advice.index("theta") : advice.index("]") + 1]
    problem = written({"x1": "x1 + theta*x2", "x2": "u"}, parameters=interval)
    assert searched(problem).verdict == "certified"


@pytest.mark.parametrize(
    "dynamics",
    [
        {"x1": "x1 + (a^1 - 2.000001)*x2", "x2": "u"},
        {"x1": "x2^3", "x2": "u"},
        {"x1": "x1 + x1*u"},
        {"x1": "x1 + abs(x2)", "x2": "u"},
        {"x1": "(1 - 3*sin(t)^2)*x1", "x2": "u"},
    ],
    ids=["nearly bad", "marginal", "bilinear", "not smooth", "time-varying"],
)
def test_what_the_theorems_do_not_cover_is_not_refuted(dynamics):
    problem = written(dynamics, parameters="a = [1, 2]")
    assert obstruction(problem, find_rest(problem)) is None


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("interior_gap", ("site", "parameters"), ["1/1000000000000"]),
        ("interior_gap", ("problem", "parameters", "theta"), ["1e-9", "2"]),
        ("interior_gap", ("problem", "dynamics", "x1"), "-x1 + theta*x2"),
        ("interior_gap", ("mode", "W"), [["0", "0"]]),
        ("interior_gap", ("mode", "P"), [["-1"]]),
        ("unreachable_mode", ("problem", "dynamics"), {"x1": "x1 + x1*u", "x2": "x2*u"}),
        ("brockett", ("problem", "dynamics", "x3"), "x2*u1 - x1*u2 - x3"),
        ("brockett", ("problem", "dynamics", "x2"), "x2*u2"),
    ],
)
def test_a_changed_refutation_is_rejected(name, path, value, tmp_path):
    part = data = json.loads(searched(named(name)).to_json())
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    (tmp_path / "r.json").write_text(json.dumps(data))
    with pytest.raises(Rejected):
        load(tmp_path / "r.json")


def test_a_witness_that_divides_by_zero_at_its_root_is_rejected():
    middle = exact(sp.Rational(sp.sqrt(2).evalf(60)))
    site = Site(
        (), (sp.S.Zero,) * 2, (), ROOT**2 - 2, (middle - fmpq(1, 10**40), middle + fmpq(1, 10**40))
    )
    q = (ROOT**2 - 2) / (ROOT**3 - 2 * ROOT + ROOT**2 - 2)
    mode = UnstableMode(
        sp.Matrix([[1, 1], [1, -1]]), sp.Matrix([[1, q], [-q, 1]]), sp.eye(2), sp.S.Zero
    )
    with pytest.raises(Rejected, match="no finite real value"):
        Refutation(written({"x": "-x", "y": "-y"}, ()), site, mode)


def test_a_witness_must_be_sharp_and_inside_the_region():
    zero, one = sp.S.Zero, sp.eye(1)
    mode, bracket = UnstableMode(one, one, one, zero), (fmpq(1, 2), fmpq(29, 10))
    problem = written({"x": "x + (b - 1)*u"}, parameters="b = [0, 3]")
    with pytest.raises(Rejected, match="too wide"):
        Refutation(problem, Site((ROOT,), (zero,), (zero,), ROOT - 1, bracket), mode)
    dynamics = {"x": "-x", "y": "y - y^3"}
    problem = written(dynamics, (), equilibrium="x = 0", region="y = [0.5, 1.5]")
    mode = UnstableMode(sp.Matrix([[0, 1]]), one, one, zero)
    with pytest.raises(Rejected, match="outside the region"):
        Refutation(problem, Site((), (zero, zero), (), ROOT - 1, bracket), mode)
