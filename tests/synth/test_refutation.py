"""Refutations: found where they are true, exact, and rejected once changed."""

import json
from pathlib import Path

import pytest
import sympy as sp
from flint import fmpq

from searching import named, searched, written
from uclf_checker.algebra.expression import ONE, ZERO, symbol
from uclf_checker.errors import Rejected
from uclf_checker.files.refutation import verify_refutation
from uclf_checker.theorems.obstruction import Driftless, UnstableMode
from uclf_checker.theorems.site import ROOT, Site
from uclf_model.conversion import exact
from uclf_model.loading import load
from uclf_model.reading.problem_file import problem_from_table, read_problem
from uclf_model.refutation import Refutation
from uclf_synth.prepare.equilibrium import Rest, find_rest
from uclf_synth.refute.witness import obstruction

c = symbol(ROOT)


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
    assert [float(theta.value) for theta in site.parameters] == [0.3, 0.7]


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
        (), (ZERO, ZERO), (), c**2 - 2, (middle - fmpq(1, 10**40), middle + fmpq(1, 10**40))
    )
    q = (c**2 - 2) / (c**3 - 2 * c + c**2 - 2)
    mode = UnstableMode(
        ((ONE, ONE), (ONE, -ONE)), ((ONE, q), (-q, ONE)), ((ONE, ZERO), (ZERO, ONE)), ZERO
    )
    with pytest.raises(Rejected, match="no finite real value"):
        Refutation(written({"x": "-x", "y": "-y"}, ()), site, mode)


def test_a_witness_must_be_sharp_and_inside_the_region():
    zero, one = ZERO, ((ONE,),)
    mode, bracket = UnstableMode(one, one, one, zero), (fmpq(1, 2), fmpq(29, 10))
    problem = written({"x": "x + (b - 1)*u"}, parameters="b = [0, 3]")
    with pytest.raises(Rejected, match="too wide"):
        Refutation(problem, Site((c,), (zero,), (zero,), c - 1, bracket), mode)
    dynamics = {"x": "-x", "y": "y - y^3"}
    problem = written(dynamics, (), equilibrium="x = 0", region="y = [0.5, 1.5]")
    mode = UnstableMode(((ZERO, ONE),), one, one, zero)
    with pytest.raises(Rejected, match="outside the region"):
        Refutation(problem, Site((), (zero, zero), (), c - 1, bracket), mode)


def found(problem):
    """A witness at the origin."""
    plant = problem.plant
    return obstruction(
        problem, Rest(*((sp.S.Zero,) * len(z) for z in (plant.states, plant.inputs)))
    )


@pytest.mark.parametrize(("gain", "bad"), [("cos(a)", 1.5707963267948966), ("(3/a - 2)", 1.5)])
def test_a_parameter_that_is_not_affine(gain, bad):
    problem = written({"x1": f"x1 + {gain}*x2", "x2": "tanh(u)/a"}, parameters="a = [1, 2]")
    assert Refutation(problem, *found(problem)).witness["parameters"] == {"a": bad}


def fault(name):
    return read_problem(Path(__file__).parents[1] / "plants" / "faults" / f"{name}.toml")


def test_a_sign_that_floating_point_gets_wrong():
    unstable = fault("folded_sign")
    assert "unstable" in Refutation(unstable, *found(unstable)).statement
    assert found(written({"x": f"-{unstable.table['dynamics']['x']}"}, ())) is None


def unstable_first_state(*others):
    site = Site((), (ZERO, *others), (ZERO,), c, (fmpq(-1), fmpq(1)))
    return site, UnstableMode(((ONE, *[ZERO] * len(others)),), ((ONE,),), ((ONE,),), ZERO)


def test_one_bad_rest_point_among_good_ones_refutes_nothing():
    with pytest.raises(Rejected, match="another rest point"):
        Refutation(fault("two_rests"), *unstable_first_state(ZERO))


def test_a_version_1_refutation_keeps_its_narrower_statement(tmp_path):
    Refutation(fault("two_rests"), *unstable_first_state(ZERO), local=True).save(
        tmp_path / "r.json"
    )
    data = json.loads((tmp_path / "r.json").read_text())
    assert data["version"] == 1
    assert load(tmp_path / "r.json").statement.endswith("Any other equilibrium is not ruled out.")
    data["site"] |= {"disturbances": [], "setpoints": []}
    with pytest.raises(Rejected, match="another rest point"):
        verify_refutation(data | {"version": 2})


@pytest.mark.parametrize(
    "dynamics",
    [
        {"x1": "x1*(1 - x2)", "x2": "x3 - x2", "x3": "-x3 + x1*u"},
        {"x1": "x1", "x2": "sin(x2) + u^3"},
        {"x1": "u*cos(x3)", "x2": "u*sin(x3)", "x3": "2*u"},
    ],
    ids=["one rest point", "the same mode at each", "no drift at any"],
)
def test_free_states_are_refuted_when_every_rest_point_is(dynamics):
    problem = written(dynamics, equilibrium="x1 = 0")
    assert "every rest point" in Refutation(problem, *found(problem)).statement


@pytest.mark.parametrize(
    ("dynamics", "reason"),
    [
        ({"x1": "x1*(1 - u^2)", "x2": "u*(u - 2) - x2"}, None),
        ({"x1": "x1*(1 - x2)", "x2": "x2*(2 - x2)"}, None),
        ({"x1": "x1 + abs(x2 - 1)*x1^2", "x2": "u"}, None),
        ({"x1": "(1 - x2)*u", "x2": "x1*u"}, Driftless((ZERO,))),
        ({"x1": "u*(1 - u)", "x2": "x1*u"}, Driftless((ZERO,))),
    ],
    ids=["another input", "another state", "a corner", "rank lost", "not affine"],
)
def test_a_reason_that_may_fail_at_another_rest_point_is_rejected(dynamics, reason):
    site, mode = unstable_first_state(ZERO)
    with pytest.raises(Rejected, match=r"another rest point|wherever|not few|not affine"):
        Refutation(written(dynamics, equilibrium="x1 = 0"), site, reason or mode)


def test_a_problem_with_a_reference_is_never_refuted():
    at_rest = written({"x": "v*cos(a)", "y": "v*sin(a)", "a": "w"}, "vw")
    moving = problem_from_table({**at_rest.table, "reference": {"x": "10*t", "y": 1}})
    with pytest.raises(Rejected, match="reference"):
        Refutation(moving, *found(at_rest))
    assert found(moving) is None


def test_a_disturbance_is_taken_within_its_range():
    problem = written({"x": "x + (1 + d)*u"}, disturbances="d = [-1.5, 0.5]")
    refutation = Refutation(problem, *found(problem))
    assert refutation.witness["disturbances"] == {"d": -1}
    data = json.loads(refutation.to_json())
    data["problem"]["disturbances"]["d"][0] = "-1 + exp(-200)"
    with pytest.raises(Rejected, match="outside"):
        verify_refutation(data)


@pytest.mark.parametrize(("high", "refuted"), [(4, True), (7, False)])
def test_a_region_that_holds_only_the_unstable_rest_point(high, refuted):
    dynamics = {"q": "w", "w": "-sin(q) - w"}
    problem = written(dynamics, (), equilibrium="w = 0", region=f"q = [2, {high}]")
    assert bool(obstruction(problem, Rest((sp.pi, sp.S.Zero), ()))) == refuted
