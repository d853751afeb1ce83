"""Solving for the equilibrium, and the errors for plants that have none to hold."""

import pytest
import sympy as sp

from searching import named, searched, written
from uclf_checker.errors import InputError
from uclf_model.reading.problem_file import problem_from_table
from uclf_synth.prepare.equilibrium import find_rest


def test_an_equilibrium_that_moves_with_the_load():
    problem = named("loaded_motor")
    load, rest = problem.plant.parameters[1], find_rest(problem)
    assert (rest.states, rest.inputs) == ((1, 0, load / 2), (load / 2,))


def test_an_irrational_equilibrium_is_exact_and_inside_the_region():
    z, v, i = find_rest(named("maglev")).states
    assert (z, v, i**2) == (sp.Rational(1, 20), 0, sp.Rational(981, 25))
    assert i > 0


def test_a_root_with_no_formula_is_bracketed():
    rest = find_rest(written({"x1": "cos(x2) - x2 + x1", "x2": "u"}, equilibrium="x1 = 0"))
    ((low, high),) = rest.roots
    assert float(low) == float(high) == pytest.approx(0.7390851332151607, abs=1e-15)


def test_several_equilibria_are_listed_unless_the_region_picks_one():
    dynamics = {"x1": "x1 + x2^2 - 4", "x2": "u"}
    with pytest.raises(InputError, match=r"several equilibria(?=.*x2 = 2)(?=.*x2 = -2)"):
        find_rest(written(dynamics, equilibrium="x1 = 0"))
    assert find_rest(written(dynamics, equilibrium="x1 = 0", region="x2 = [-3, 0]")).states == (
        0,
        -2,
    )
    with pytest.raises(InputError, match="no equilibrium is inside"):
        find_rest(written(dynamics, equilibrium="x1 = 0", region="x2 = [-1, 1]"))


def test_a_state_that_could_rest_anywhere_is_noted():
    rest = find_rest(written({"x": "v", "v": "u"}, equilibrium="v = 0"))
    assert rest.states == (0, 0)
    assert "any x" in rest.notes[0]


@pytest.mark.parametrize(
    ("dynamics", "tables", "message"),
    [
        ({"x1": "1 + x2^2", "x2": "u"}, {}, "equation of `x1` is 1"),
        ({"x1": "1 + x2^2", "x2": "u"}, {"equilibrium": "x1 = 0"}, "equation of `x1`"),
        ({"x1": "x2 - sin(t)", "x2": "u"}, {"equilibrium": "x1 = 0"}, "`x2` would have to follow"),
        ({"x": "u - 3"}, {"input_limits": "u = [-1, 1]"}, "takes `u` = 3"),
        ({"x": "u + x/(1 - x)"}, {"region": "x = [-2, 2]"}, r"`x/\(1 - x\)` is not defined"),
        ({"x": "u + log(1 + x)"}, {"region": "x = [-1, 2]"}, r"`log\(1 \+ x\)` is not defined"),
        ({"x": "u + tan(x)"}, {"region": "x = [-1, 2]"}, r"`tan\(x\)` is not defined"),
        (
            {"x1": "x2 - a", "x2": "u"},
            {"parameters": "a = [0, 2]", "equilibrium": "x1 = 0", "region": "x2 = [-1, 1]"},
            "`x2` rests at 0 to 2",
        ),
    ],
)
def test_errors_name_the_cause(dynamics, tables, message):
    with pytest.raises(InputError, match=message):
        searched(written(dynamics, **tables))


def test_a_continuum_of_rest_points_is_named_with_the_states_to_fix():
    circle = written({"x": "x^2 + y^2 - 1", "y": "u", "z": "-z"}, equilibrium="z = 0")
    with pytest.raises(InputError, match=r"continuum, along which `x`, `y` can vary. Fix one"):
        find_rest(circle)


def test_of_many_rest_points_one_is_chosen_that_can_be_stabilised():
    certificate = searched(named("two_rests"))
    assert certificate.verdict == "certified" and certificate.equilibrium == (0, 2)


def test_a_rest_point_in_another_spelling_is_accepted():
    assert find_rest(named("true_rest")).states[1] == 0


def test_a_near_miss_is_named_and_both_of_its_mends_work():
    problem = named("pasted_rest")
    with pytest.raises(InputError, match=r'near miss of 1.41421356237.*x = "sqrt\(2\)"'):
        find_rest(problem)
    for table in ({"x": "sqrt(2)"}, {}):
        assert find_rest(problem_from_table({**problem.table, "equilibrium": table})).states == (
            sp.sqrt(2),
        )


def test_parameters_with_no_equilibrium_are_named():
    problem = named("no_operating_point")
    with pytest.raises(InputError, match=r"with P = 0.3, the plant has no such equilibrium"):
        searched(problem)
    tables = {"parameters": "a = [0, 3]", "equilibrium": "", "region": "x = [0, 1.5]"}
    with pytest.raises(InputError, match=r"with a = 3, the plant has no such equilibrium"):
        searched(written({"x": "a/4 - x*exp(-x/1.8)"}, (), **tables))


def test_a_reactor_whose_rest_point_is_long_to_write():
    rest = find_rest(named("slow_reactor"))
    (k,) = named("slow_reactor").plant.parameters
    plant = named("slow_reactor").plant
    at = dict(zip(plant.states + plant.inputs, rest.states + rest.inputs, strict=True))
    assert all(abs(F.subs(at).subs(k, 1).evalf(30, chop=True)) < 1e-15 for F in plant.dynamics)
