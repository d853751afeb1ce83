"""Global certificates, each also evaluated on the equations as typed."""

from fractions import Fraction

import pytest
import sympy as sp

from searching import certified, named, searched, written
from true_loop import assert_loop_holds
from true_plant import assert_claims_hold
from uclf_synth.sos.solver import Solver

PLANTS = """lopez_slotine strict_feedback moore_greitzer andrieu_prieur lorenz wing_rock attitude
huge_coefficient tiny_coefficient slow_decay unused_parameter reserved_names loaded_motor
time_varying""".split()  # noqa: SIM905


@pytest.mark.parametrize("name", PLANTS)
def test_benchmark_plants(name):
    certificate = certified(name)
    assert certificate.scope == "global"
    assert (certificate.decay == 0) == (name == "slow_decay")
    assert_claims_hold(certificate)
    assert certificate.loop.start_level is None
    assert_loop_holds(certificate)


@pytest.mark.parametrize("solver", ["auto", pytest.param("scs", marks=pytest.mark.slow)])
def test_the_papers_plant_by_plain_sums_of_squares(solver):
    certificate = certified("lopez_slotine", method="sos", solver=solver)
    assert (certificate.scope, certificate.method, certificate.degree) == ("global", "sos", 4)
    assert [p.name for p in certificate.unmatched] == ["theta1", "theta2"]
    assert all(certificate.V.has(p) for p in certificate.unmatched)
    assert_claims_hold(certificate)
    assert_loop_holds(certificate)


def test_backstepping_gives_the_textbook_function():
    problem = written({"x1": "x2 + theta*x1^2", "x2": "u"}, parameters="theta = [-2, 2]")
    certificate = searched(problem, method="backstepping")
    (x1, x2), (theta,) = problem.plant.states, problem.plant.parameters
    assert sp.expand(certificate.V - (x1**2 + (x2 + x1 + theta * x1**2) ** 2) / 2) == 0
    assert_loop_holds(certificate)


def test_backstepping_keeps_the_terms_that_help():
    certificate = searched(written({"x1": "x2 - 5*x1 - x1^3", "x2": "u"}), method="backstepping")
    assert certificate.degree == 2
    assert_claims_hold(certificate)


@pytest.mark.parametrize("size", [12, pytest.param(60, marks=pytest.mark.slow)])
def test_a_long_linear_chain_needs_no_solver(size, monkeypatch):
    monkeypatch.delattr(Solver, "minimise")
    dynamics = {f"x{i}": f"-2*x{i} + k*x{i + 1}" for i in range(1, size)}
    dynamics[f"x{size}"] = f"-2*x{size} + x1 + u"
    certificate = searched(written(dynamics, parameters="k = [0.5, 1]"))
    assert (certificate.scope, certificate.degree) == ("global", 2) and certificate.loop
    assert_claims_hold(certificate)


@pytest.mark.parametrize(
    "dynamics",
    [
        {"x1": "a*sin(x1) + x2", "x2": "cos(x1) + u"},
        {"x1": "a*x1/(1 + x1^2) + tanh(x1) + x2", "x2": "(2 + sin(x1))*u"},
        {"x1": "pi*a*x1^2 + sin(2*pi*t)*x1 + x2", "x2": "u"},
        {"x1": "x1 + x2", "x2": "a*x3", "x3": "a*u + exp(-t)*x1"},
        {"x1": "a*x1 + x2 - u", "x2": "u"},
        {"x1": "a*x1 + x1*u"},
        {"x1": "a*x2^3", "x2": "u"},
    ],
    ids=[
        "sector",
        "rational",
        "irrational",
        "unknown gains",
        "input in two rows",
        "bilinear",
        "cubic",
    ],
)
def test_plants_of_other_kinds(dynamics):
    certificate = searched(written(dynamics, parameters="a = [1.5, 2]"), global_only=True)
    assert_claims_hold(certificate)


def test_a_rigid_body_with_two_torques():
    problem = written(
        {"w1": "u1", "w2": "u2", "w3": "k*w1*w2"}, ("u1", "u2"), parameters="k = [1, 2]"
    )
    assert_claims_hold(searched(problem, global_only=True))


def test_a_stable_plant_is_global_under_input_limits_too():
    dynamics = {"x1": "-x1 + a*x2 + u1", "x2": "x2^2 + u2"}
    problem = written(dynamics, ("u1", "u2"), parameters="a = [1, 2]", input_limits="u1 = [-1, 1]")
    certificate = searched(problem, global_only=True)
    assert certificate.scope == "global"
    assert_claims_hold(certificate)


def test_a_cut_of_the_parameter_box_is_used():
    dynamics, box = {"x": "(a + b - 1.5)*x"}, "a = [-1, 1]; b = [-1, 1]"
    assert searched(written(dynamics, (), parameters=box)).verdict == "refuted"
    for cut in ("a^2 + b^2 <= 1", "a + b <= 1.4"):
        problem = written(dynamics, (), parameters=box, parameter_set=f'inequalities = ["{cut}"]')
        assert_claims_hold(searched(problem, global_only=True))


@pytest.mark.parametrize("name", ["strict_feedback", "wing_rock", "lorenz"])
def test_a_requested_decay_is_met(name):
    certificate = certified(name, decay=Fraction(3, 4))
    assert certificate.scope == "global" and certificate.decay >= Fraction(3, 4)
    assert_claims_hold(certificate)


def test_a_decay_that_the_plant_cannot_have_is_inconclusive():
    result = searched(named("lopez_slotine"), decay=Fraction(5), degree=4, global_only=True)
    assert result.verdict == "inconclusive"
    assert any("--decay" in line for line in result.advice)


def test_degrees_are_the_users_to_limit():
    certificate = certified("lopez_slotine", parameter_degree=0)
    assert certificate.scope == "global"
    assert not certificate.V.has(*certificate.problem.plant.parameters)
    assert certified("moore_greitzer", degree=4).degree <= 4


@pytest.mark.parametrize("name", ["tiny_cubic", "odd_degree", "ahmadi_krstic_parrilo"])
def test_plants_with_no_global_function_get_a_region_and_a_note(name):
    assert searched(named(name), global_only=True).verdict == "inconclusive"
    certificate = certified(name, degree=2)
    assert certificate.scope == "regional"
    assert "box of its own" in certificate.notes[0]
    assert_claims_hold(certificate)
