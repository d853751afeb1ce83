"""How a regional search spends its time, on a clock that the tests wind forward."""

import time

import pytest

from searching import named
from uclf_synth.methods.regional.subproblem import Subproblem
from uclf_synth.search import search
from uclf_synth.settings import Settings


@pytest.fixture
def charge(monkeypatch):
    """Make a method of the subproblem take price(template) seconds, and list its callers."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def charging(name, price):
        method, forms = getattr(Subproblem, name), []

        def slowed(subproblem, *arguments, **keywords):
            now[0] += price(subproblem.template)
            forms.append(subproblem.template)
            return method(subproblem, *arguments, **keywords)

        monkeypatch.setattr(Subproblem, name, slowed)
        return forms

    return charging


def test_a_form_that_time_cut_short_is_resumed_before_a_richer_one(charge):
    charge("step", lambda form: 90)
    said = []
    search(named("reversed_van_der_pol"), Settings(time_limit=1000, degree=4), said.append)
    growths = [line for line in said if line.startswith("growing")]
    assert growths[:2] == ["growing the set with a V of degree 2"] * 2


def test_a_form_that_proves_too_slow_is_dropped_before_its_first_step(charge):
    fitted = charge("fit_multipliers", lambda form: 200 * (form.degree > 2))
    stepped = charge("step", lambda form: 0)
    result = search(named("reversed_van_der_pol"), Settings(time_limit=1000, degree=4))
    assert result.verdict == "certified"
    assert {form.degree for form in fitted} == {2, 4}
    assert {form.degree for form in stepped} == {2}
