"""Roots of numbers inside a root, as the rest points of tanks and of a generator have."""

import pytest

from uclf_checker.algebra.bounds import box_of
from uclf_checker.algebra.expression import symbol
from uclf_checker.algebra.identity import is_zero
from uclf_checker.algebra.syntax import parse


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(4*(sqrt(5)*a + sqrt(3)*b)^2) - 2*(sqrt(5)*a + sqrt(3)*b)",
        "sin(atan((1/2 + a/10)/sqrt(1 - (1/2 + a/10)^2))) - (1/2 + a/10)",
    ],
)
def test_an_identity_with_roots_of_numbers(text):
    scope = {name: symbol(name) for name in "ab"}
    assert is_zero(parse(text, scope), box_of("ab", [(1, 2)] * 2))
