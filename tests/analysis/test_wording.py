"""Each sentence about a certificate claims what is proved, and no more."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import uclf
from searching import searched, written
from uclf.read_claims import claims_of
from uclf.results import summarise
from uclf.summary import proved

STORED = Path(__file__).parents[1] / "stored"


@cache
def stored(name):
    return uclf.load(STORED / f"{name}_v1.json")


def text_of(summary):
    tables = (summary.facts, *summary.sections.values())
    return " ".join([summary.meaning, *(" ".join(row) for table in tables for row in table)])


def said(name, **changes):
    return text_of(proved(replace(claims_of(stored(name)), **changes)))


def test_with_no_proof_of_the_loop_nothing_is_called_safe():
    summary = summarise(stored("regional"))
    assert "safe" not in text_of(summary).lower() and "converge" not in text_of(summary)
    assert summary.data["starts"] is None and summary.data["safe_box"]
    why = said("regional", notes=("The adaptive loop is not proved: the regressor is unbounded.",))
    assert why.count("the regressor is unbounded") == 1


def test_a_version_1_loop_is_claimed_for_constant_gains_only():
    assert "constant gains (2.5 for a)" in said("loop") and "tight" not in said("loop")


def test_an_ultimate_set_is_not_convergence_and_is_never_shown_smaller():
    box = {"x1": (Fraction(-1, 3), Fraction(1, 3))}
    text = said("loop", ultimate_level=Fraction(1, 30), ultimate_box=box)
    assert "converges" not in text and "V ≤ 0.0334, within x1 in [-0.334, 0.334]" in text


def test_lumps_are_listed_only_where_they_replace_the_parameters():
    claims = claims_of(stored("regional"))
    assert proved(claims).data["lumps"] == {}
    lumped = proved(replace(claims, estimates={"ratio": "a/b", "c": "c"}, matched=("c",)))
    assert lumped.data["lumps"] == {"ratio": "a/b", "c": "c"} and "ratio = a/b" in text_of(lumped)


def test_a_cost_with_no_proved_bound_is_not_met():
    assert "cost NOT MET" in said("loop", has_cost=True)


def test_a_rest_value_is_shown_with_its_factors_cancelled():
    problem = written(
        {"x": "a*(y - 15) - x", "y": "u"}, parameters="a = [1, 2]", equilibrium="x = 2"
    )
    assert claims_of(searched(problem)).equilibrium["y"] == "15 + 2/a"
