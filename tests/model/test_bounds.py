"""Interval arithmetic and the bounds that are proved with it."""

import numpy as np
import pytest
import sympy as sp
from flint import fmpq

from uclf_checker.algebra import bounds, guards, identity
from uclf_checker.algebra.bounds import between, box_of, in_sector, subdivide
from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.guards import first_unproved
from uclf_checker.algebra.interval import Undefined
from uclf_checker.frames import roots
from uclf_model.conversion import rational, to_expr


def on_sympy(function):
    return lambda expression, *more: function(to_expr(expression), *more)


enclose, holds, guards_of = map(on_sympy, (bounds.enclose, bounds.holds, guards.guards_of))
vanishes = on_sympy(identity.is_zero)
evaluate_quickly = on_sympy(lambda expression, box: evaluate([expression], box, quickly=True)[0])


def has_root(equations, box):
    return roots.has_root(list(map(to_expr, equations)), box, {})


x, y = sp.symbols("x y", real=True)
EXPRESSIONS = [
    sp.sin(3 * x) * sp.cos(y - x),
    sp.tanh(x * y) - sp.atan(x) ** 2,
    sp.exp(-(x**2)) * y**3 / (2 + sp.cos(x)),
    sp.sqrt(1 + x**2) + sp.log(5 + y) * sp.Abs(x - y),
    sp.tan(x / 3) * sp.pi + (5 + x) ** sp.Rational(-2, 3),
]


def box(*sides):
    return box_of("xy"[: len(sides)], [(fmpq(str(a)), fmpq(str(b))) for a, b in sides] or None)


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_enclosure_holds_every_sampled_value(expression):
    rng = np.random.default_rng(0)
    for _ in range(8):
        ends = [sorted(rng.choice(np.arange(-32, 33), 2, replace=False)) for _ in "xy"]
        sides = [[sp.Rational(int(end), 8) for end in side] for side in ends]
        low, high = map(rational, enclose(expression, box(*sides)))
        for shares in [(0, 0), (1, 1), (0, 1), *rng.random((10, 2))]:
            point = {
                s: a + (b - a) * sp.Rational(u)
                for s, (a, b), u in zip((x, y), sides, shares, strict=True)
            }
            assert low <= sp.Rational(expression.xreplace(point).evalf(60)) <= high


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_balls_hold_the_true_value_and_find_poles(expression):
    value = evaluate_quickly(expression, box(("1/3", "34/100"), ("-3/2", "-149/100")))
    assert value.low < float(expression.subs({x: 0.335, y: -1.495})) < value.high < value.low + 0.5
    for hidden in (sp.sin(1 / x), sp.tanh(sp.log(x)), sp.atan(sp.sqrt(x)), sp.cos(sp.tan(2 * x))):
        with pytest.raises(Undefined):
            evaluate_quickly(expression + hidden, box((-1, 1), (0, 1)))


def test_bounds_hold_on_all_of_space():
    assert enclose(sp.tanh(x) * sp.sin(y), box()) == (-1, 1)
    assert enclose(1 / (1 + x**2), box()) == (0, 1)
    assert enclose(x * sp.sin(y), box()) is None


def test_a_bound_that_is_slightly_too_tight_is_not_proved():
    bump, unit = x * (1 - x), box((0, 1))
    assert holds(bump, unit, between(fmpq(-1), fmpq(250_001, 10**6)))
    assert not holds(bump, unit, between(fmpq(-1), fmpq(249_999, 10**6)))


def test_a_sector_is_proved_only_if_it_holds():
    gap = to_expr(sp.tanh(x) - x / 2)
    assert subdivide(in_sector(gap, ["x"], fmpq(1, 2)), gap, box())
    assert not subdivide(in_sector(gap, ["x"], fmpq(49, 100)), gap, box(), 500)


@pytest.mark.parametrize(
    ("expression", "good", "bad"),
    [
        (1 / (x - 1), (-3, "99/100"), (-3, 1)),
        (sp.sqrt(x), (0, 1), ("-1/1000000", 1)),
        (sp.log(x), ("1/1000000", 1), (0, 1)),
        (sp.tan(x), (-1, "157/100"), (-1, "158/100")),
    ],
)
def test_guards_find_the_edge_of_a_domain(expression, good, bad):
    assert first_unproved(guards_of(expression), box(good)) is None
    assert first_unproved(guards_of(expression), box(bad)) is not None


def test_a_denominator_with_no_real_root_is_defined_everywhere():
    assert first_unproved(guards_of(1 / (x**2 + x + 1)), box()) is None
    assert first_unproved(guards_of(1 / (x**2 + 3 * x + 1)), box()) is not None


def test_an_absolute_value_is_dropped_only_where_its_sign_is_known():
    assert vanishes(sp.Abs(x) - x, box((0, 2)))
    assert not vanishes(sp.Abs(x) - x, box((-1, 2)))


def test_a_root_is_proved_only_in_a_box_that_has_one():
    assert has_root([sp.cos(x) - x], box(("739/1000", "740/1000")))
    assert not has_root([sp.cos(x) - x], box(("740/1000", "741/1000")))
    assert not has_root([x**2 + sp.Rational(1, 10**9)], box(("-1/100", "1/50")))
