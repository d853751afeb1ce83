"""One expression in the languages of the exports."""

from itertools import accumulate

import pytest
import sympy as sp

from uclf.exports.dialects import DIALECTS
from uclf_control.operations import largest, smallest

NAMES = sp.symbols("a:60")


@pytest.mark.parametrize("extreme", [largest, smallest])
def test_the_macros_for_an_extreme_of_many_values_nest_shallowly(extreme):
    code = DIALECTS["c"].show(extreme(*NAMES), {})
    assert max(accumulate((c == "(") - (c == ")") for c in code)) == 6


@pytest.mark.parametrize(("extreme", "sign"), [(largest, 1), (smallest, -1)])
def test_an_extreme_of_many_values_reads_every_one(extreme, sign):
    code = DIALECTS["python"].show(extreme(*NAMES), {})
    for name in NAMES:
        assert eval(code, {x.name: sign * (x == name) for x in NAMES}) == sign
