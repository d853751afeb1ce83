"""No verdict rests on a numerical guess, and each hypothesis of the loop's theorem is checked."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from flint import fmpq

from searching import certified, named, searched, written
from uclf_checker.algebra.polynomial import ring_of, substitute
from uclf_checker.design import Loop
from uclf_checker.errors import InputError, Rejected
from uclf_model.certificate import Certificate
from uclf_model.loading import load

STORED = Path(__file__).parents[1] / "stored"


def test_the_sign_of_a_tiny_constant_decides_the_verdict_rightly():
    row = named("folded_sign").table["dynamics"]["x"]
    assert searched(written({"x": row}, ())).verdict == "refuted"
    assert searched(written({"x": f"-{row}"}, ())).verdict == "certified"


@pytest.mark.parametrize(
    ("name", "why"),
    [("unbounded_regressor", "bounded for all t"), ("unknown_target", "need not converge")],
)
def test_a_loop_whose_theorem_does_not_apply_is_not_claimed(name, why):
    certificate = certified(name)
    assert certificate.loop is None and why in certificate.notes[-1]
    with pytest.raises(Rejected, match=why):
        Certificate(replace(certificate.design, loop=Loop((fmpq(1),), None)))
    assert searched(named(name), closed_loop=True).verdict == "inconclusive"


def test_a_target_may_depend_on_an_estimate_that_must_come_right():
    tables = {"parameters": "load = [-1, 1]", "equilibrium": 'x = 0; y = "load"'}
    assert searched(written({"x": "y - load", "y": "u"}, **tables)).loop is not None


def test_an_old_file_loses_only_its_false_claim():
    certificate = load(STORED / "false_loop_v1.json")
    assert json.loads(certificate.to_json())["loop"] is not None
    assert certificate.loop is None and "not proved" in certificate.notes[0]


def test_an_old_file_keeps_its_bytes_and_so_its_digest():
    for path in STORED.glob("*_v1.json"):
        if "refutation" not in path.stem:
            assert load(path).to_json() == path.read_text(encoding="utf-8")


def test_a_high_power_of_an_input_is_refused_before_it_is_multiplied_out():
    e1, e2, e3, v = ring_of(["e1", "e2", "e3", "v1"]).gens()
    with pytest.raises(InputError, match="above the limit"):
        substitute(v**64, {"v1": (e1 + e2 + e3 + fmpq(1, 3**40)) ** 3})
