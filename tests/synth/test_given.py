"""A V that the user supplies is certified as it is, or shown to fail at a point."""

import pytest
import sympy as sp

from searching import certified, named, searched, written
from true_plant import assert_claims_hold
from uclf_checker.errors import InputError
from uclf_model.reading.expressions import parse

KNOWN = "(x1^2 + x2^2 + (x3 + (1 - theta1)*x1 - theta2*x1*x2)^2)/2"
ELLIPSE = "1.5*x1^2 - x1*x2 + x2^2"


@pytest.mark.parametrize(
    ("name", "V", "scope"),
    [
        ("lopez_slotine", KNOWN, "global"),
        ("reversed_van_der_pol", ELLIPSE, "regional"),
        ("moore_greitzer_limited", "3*x1^2 - 2*x1*x2 + x2^2", "regional"),
    ],
)
def test_the_certificate_is_about_the_users_own_function(name, V, scope):
    certificate = certified(name, V=V)
    assert certificate.scope == scope and (scope == "regional" or certificate.loop)
    assert sp.expand(certificate.V - parse(V, certificate.problem.scope)) == 0
    assert_claims_hold(certificate)


@pytest.mark.slow
def test_a_function_with_a_cosine():
    V = "16*(1 - cos(angle)) + (rate + 3*angle)^2"
    certificate = certified("pendulum", V=V)
    assert (certificate.scope, certificate.degree) == ("regional", None)
    assert sp.simplify(certificate.V - parse(V, certificate.problem.scope)) == 0
    assert certificate.level > 3
    assert_claims_hold(certificate)


def test_an_energy_that_is_flat_along_the_motion_fails_at_a_point():
    result = searched(named("pendulum"), V="1 - cos(angle) + rate^2/2")
    assert result.verdict == "inconclusive" and "decrease" in result.reason


def test_a_function_may_use_only_what_is_estimated():
    problem = written({"x": "(x + u)/m"}, parameters="m = [1, 2]")
    with pytest.raises(InputError, match="may not use m"):
        searched(problem, V="m*x^2")


def test_the_level_is_nearly_the_best_that_the_function_allows():
    assert 2.28 < certified("reversed_van_der_pol", V=ELLIPSE).level < 2.3045


@pytest.mark.parametrize(
    ("name", "V", "reason"),
    [
        ("lopez_slotine", "x1^2 + x3^2", "not positive"),
        ("lopez_slotine", "x1^2 + x2^2 + x3^2 + 1", "not 0"),
        ("lopez_slotine", "x1^2 + x2^2 + x3^2", "no input makes V decrease"),
        ("reversed_van_der_pol", ELLIPSE, "does not decrease"),
    ],
)
def test_a_failing_point_really_fails(name, V, reason):
    problem = named(name)
    result, plant = searched(problem, V=V, global_only=True), problem.plant
    assert result.verdict == "inconclusive" and reason in result.reason
    at = {s: result.counterexample[s.name] for s in plant.states + plant.parameters}
    V = parse(V, problem.scope)
    rate = sum(V.diff(x) * F for x, F in zip(plant.states, plant.dynamics, strict=True)).subs(at)
    if "decrease" in reason:
        assert all(rate.subs(dict.fromkeys(plant.inputs, u)) >= 0 for u in (-1e6, 1e6))
    else:
        assert (V.subs(at) <= 0) == (reason == "not positive")


@pytest.mark.parametrize(
    ("V", "message"), [("abs(x1)", "smooth"), ("x1^2 + y^2", "`y`"), ("u^2", "may not use u")]
)
def test_a_function_that_cannot_be_used(V, message):
    with pytest.raises(InputError, match=message):
        searched(named("lopez_slotine"), V=V)
