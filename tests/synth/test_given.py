"""A V that the user supplies is certified as it is, or shown to fail at a point."""

import pytest
import sympy as sp

from searching import certified, named, searched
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
    assert certificate.scope == scope
    assert sp.expand(certificate.V - parse(V, certificate.problem.scope)) == 0
    assert_claims_hold(certificate)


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


@pytest.mark.parametrize(("V", "message"), [("1 - cos(x1)", "polynomial"), ("x1^2 + y^2", "`y`")])
def test_a_function_that_cannot_be_used(V, message):
    with pytest.raises(InputError, match=message):
        searched(named("lopez_slotine"), V=V)
