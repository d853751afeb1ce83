"""Refutations by what the measurements miss, and with targets on definitions."""

import json
from dataclasses import replace

import pytest

from searching import searched, written
from uclf_checker.algebra.expression import ONE, ZERO
from uclf_checker.errors import InputError, Rejected
from uclf_checker.files.refutation import verify_refutation
from uclf_checker.theorems.obstruction import check_obstruction
from uclf_checker.theorems.unseen import UnseenMode, UnseenMotion
from uclf_model.loading import load
from uclf_model.refutation import Refutation
from uclf_synth.prepare.equilibrium import find_rest
from uclf_synth.refute.sensors import blind_spot
from uclf_synth.refute.witness import obstruction

RUNAWAY = {"x": "a*x + sin(y) + u", "y": "-y + u"}
CART = {"x": "v", "v": "(u - v*abs(v))/a"}
SLOSH = {"x": "w", "w": "-a*x + y^2 + u", "y": "u"}


def sensing(dynamics, measured="y", parameters="a = [1, 3]", **tables):
    return written(dynamics, parameters=parameters, measurements=f'out = "{measured}"', **tables)


def evidence(problem):
    return obstruction(problem, find_rest(problem))


def test_an_unstable_mode_that_no_sensor_sees_is_refuted_and_saved(tmp_path):
    searched(sensing(RUNAWAY)).save(tmp_path / "r.json")
    refutation = load(tmp_path / "r.json")
    witness = refutation.witness
    assert witness["kind"] == "unobservable_unstable_mode" and witness["unseen"] == [[1, 0]]
    assert witness["eigenvalue"]["real"] == witness["parameters"]["a"]
    assert "in x, which no measurement sees" in refutation.statement
    assert "varies with time, is not ruled out" in refutation.statement
    data = json.loads(refutation.to_json())
    assert data["version"] == 3
    with pytest.raises(InputError, match="must hold one of"):
        verify_refutation(data | {"version": 2})


def test_a_mode_that_is_unseen_at_one_parameter_alone_is_found():
    problem = sensing({"x": "x + u", "y": "(a^2 - 2)*x - y"})
    refutation = Refutation(problem, *evidence(problem))
    assert refutation.statement.startswith("With a ≈ 1.41421,")


@pytest.mark.parametrize(
    ("dynamics", "measured", "missed"),
    [
        (CART, "v", "a constant offset in x,"),
        ({"x": "v", "v": "sin(y - x)", "y": "a*u"}, "x - y", "a constant offset in x, y,"),
        (SLOSH, "y", "an oscillation at 1.73205 radians per unit of time in x, w,"),
    ],
)
def test_a_motion_that_no_sensor_ever_sees_is_refuted(dynamics, measured, missed):
    problem = sensing(dynamics, measured)
    refutation = Refutation(problem, *evidence(problem))
    assert missed in refutation.statement and refutation.witness["kind"] == "unobservable_motion"
    verify_refutation(json.loads(refutation.to_json()))


@pytest.mark.parametrize(
    ("dynamics", "measured"),
    [(RUNAWAY, "x"), (CART, "x"), ({"x": "-a*x + y", "y": "y + u"}, "y")],
)
def test_a_plant_that_its_sensors_can_detect_is_neither_refuted_nor_blamed(dynamics, measured):
    problem = sensing(dynamics, measured)
    assert evidence(problem) is None and blind_spot(problem, find_rest(problem)) is None


@pytest.mark.parametrize(
    "dynamics", [{"x": "y - a*x^3", "y": "u"}, {"x": "y", "y": "u - a*x^3"}], ids=["damped", "seen"]
)
def test_a_mode_that_only_the_linearisation_misses_gets_advice_and_no_refutation(dynamics):
    problem = sensing(dynamics)
    assert evidence(problem) is None
    advice = blind_spot(problem, find_rest(problem))
    assert "a mode at 0 that no measurement sees, in `x`. This was computed, not proved" in advice


@pytest.mark.parametrize(
    ("dynamics", "measured", "other"),
    [
        (RUNAWAY, "y", sensing(RUNAWAY, "y + x/1000")),
        (RUNAWAY, "y", sensing(RUNAWAY, "y + abs(x)")),
        (RUNAWAY, "y", sensing(RUNAWAY, "y + sign(x)")),
        (RUNAWAY, "y", written(RUNAWAY, parameters="a = [1, 3]")),
        (CART, "v", written(CART, parameters="a = [1, 3]")),
        (CART, "v", sensing(CART, "v + x^3")),
        (CART, "v", sensing(CART, "v + sign(x)")),
        (CART, "v", sensing(CART | {"x": "v - x^3"}, "v")),
        (CART, "v", sensing(CART | {"x": "v*(1 + x)/(1 + x)"}, "v")),
        (SLOSH, "y", sensing(SLOSH | {"w": "-a*x - w/1000 + u"})),
    ],
)
def test_a_witness_does_not_refute_a_plant_that_differs(dynamics, measured, other):
    with pytest.raises(Rejected):
        check_obstruction(other.statement, *evidence(sensing(dynamics, measured)))


def test_an_unseen_mode_that_decays_refutes_nothing():
    problem = sensing({"x": "-x + u", "y": "a*u"})
    site, reason = evidence(sensing({"x": "x + u", "y": "a*u"}))
    assert isinstance(reason, UnseenMode)
    falling = ((-ONE,),)
    forgeries = (
        replace(reason, M=falling),
        UnseenMotion(((ONE, ZERO),), falling),
        UnseenMotion(((ZERO, ZERO),), ((ZERO,),)),
    )
    for forged in forgeries:
        with pytest.raises(Rejected):
            check_obstruction(problem.statement, site, forged)


def test_a_refutation_is_about_the_rest_point_that_a_target_asks_for():
    def aiming(level):
        tables = {"definitions": 'level = "2*y"', "equilibrium": f"x = 0; level = {level}"}
        return written({"x": "x*y", "y": "u"}, **tables)

    site, reason = evidence(aiming(2))
    assert site.states == (ZERO, ONE) and evidence(aiming(-2)) is None
    with pytest.raises(Rejected, match="not the problem's equilibrium"):
        check_obstruction(aiming(-2).statement, site, reason)


@pytest.mark.parametrize(("dynamics", "measured"), [(RUNAWAY, "y"), (CART, "v")])
def test_a_refutation_by_sensors_advises_a_measurement(dynamics, measured):
    (advice,) = searched(sensing(dynamics, measured)).advice
    assert advice == "Add an entry to [measurements] that sees this motion of `x`."


def test_an_inconclusive_answer_names_the_blind_spot_first():
    result = searched(sensing({"x": "a*x^3 + y^2", "y": "u"}), effort=0.01)
    assert result.verdict == "inconclusive" and "no measurement sees" in result.advice[0]
