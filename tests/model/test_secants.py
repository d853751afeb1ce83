"""Secants are exact, and the paired slopes give the flow that they stand for."""

import numpy as np
import pytest

from uclf_checker.algebra.expression import ZERO, symbol
from uclf_checker.algebra.secants import secants, split
from uclf_checker.algebra.syntax import parse
from uclf_model.numeric import values_of

SCOPE = {name: symbol(name) for name in "xyp"}
POINTS = dict(zip("xyp", np.random.default_rng(0).uniform(-0.9, 0.9, (3, 50)), strict=True))
AT_ZERO = {"x": ZERO, "y": ZERO}


@pytest.mark.parametrize(
    "text",
    [
        "p*x*y*(x + 2)",
        "(x + y + p)^5",
        "x/(3 + x + y*p)^3",
        "sin(p)*sqrt(2 + x*y + x)*(1 + y)",
        "1/(1 + sqrt(1 + sqrt(1 + x)))",
    ],
)
def test_a_secant_gives_the_change_exactly(text):
    f = parse(text, SCOPE)
    assert split(f, "xy") == (f, ZERO)
    change, a, b = values_of([f - f.substitute(AT_ZERO), *secants(f, "xy")], POINTS)
    assert a * POINTS["x"] + b * POINTS["y"] == pytest.approx(change, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "other"),
    [
        ("p*(x^2 - sin(x)*y)/3 + y", "-p*sin(x)*y/3"),
        ("x*(y + tanh(x))", "x*(y + tanh(x))"),
        ("x + (2 + y)^(1/3) + sqrt(1 + abs(x))", "(2 + y)^(1/3) + sqrt(1 + abs(x))"),
    ],
)
def test_a_term_with_no_rule_is_left_out(text, other):
    f = parse(text, SCOPE)
    whole, exact, rest, wanted = values_of([f, *split(f, "xy"), parse(other, SCOPE)], POINTS)
    assert rest == pytest.approx(wanted) and exact + rest == pytest.approx(whole)


def test_the_secant_of_a_root_is_finite_at_and_beyond_its_edge():
    (slope,) = values_of(secants(parse("sqrt(4 + x)", SCOPE), "x"), {"x": np.array([-9.0, -4.0])})
    assert slope == pytest.approx([0.5, 0.5])
