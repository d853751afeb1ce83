"""The expression graph, its identities and its enclosures."""

import pickle

import pytest
import sympy as sp
from flint import fmpq

from uclf_checker.algebra.bounds import box_of, enclose, sign_on
from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import ONE, PI, call, number, root, symbol
from uclf_checker.algebra.guards import first_unproved, guards_of
from uclf_checker.algebra.identity import elementary, is_zero
from uclf_model.conversion import as_sympy, to_expr

x, y = symbol("x"), symbol("y")
NEAR = box_of(["x", "y"], [(fmpq(1, 4), fmpq(3, 4))] * 2)


def sin(a):
    return call("sin", a)


def cos(a):
    return call("cos", a)


def exp(a):
    return call("exp", a)


IDENTITIES = [
    (x + y) ** 2 - x**2 - 2 * x * y - y**2,
    1 / (x * y) - 1 / x / y,
    1 / (1 + x) + x / (1 + x) - 1,
    sin(x + PI) + sin(x),
    cos(PI / 2 - x) - sin(x),
    sin(-x - 3 * PI / 2) - cos(x),
    sin(2 * x) - 2 * sin(x) * cos(x),
    sin(x + y) - sin(x) * cos(y) - cos(x) * sin(y),
    sin(x / 2) ** 2 - (1 - cos(x)) / 2,
    call("tan", x) * cos(x) - sin(x),
    cos(PI / 3) - fmpq(1, 2),
    sin(5 * PI / 4) + root(number(2)) / 2,
    exp(x + 2 * y) - exp(x) * exp(y) ** 2,
    exp(2 * call("log", x)) - x**2,
    call("tanh", x) * (exp(x) + exp(-x)) - exp(x) + exp(-x),
    root(8 * x) - 2 * root(number(2)) * root(x),
    root(x**2) - x,
    root(1 + x) ** 2 - x - 1,
    sin(call("asin", x)) - x,
    sin(call("atan", x / root(1 - x**2))) - x,
    call("max", x, y) + call("min", x, y) - x - y,
    call("abs", x - y) - call("abs", 2 * y - 2 * x) / 2,
    call("sign", x) - 1,
]


@pytest.mark.parametrize("identity", IDENTITIES, ids=str)
def test_identities_are_seen_and_near_misses_are_not(identity):
    assert is_zero(identity, NEAR)
    # This miss is too small for the sample to show, so the algebra must.
    assert not is_zero(identity + x * fmpq(1, 10**200), NEAR)


@pytest.mark.parametrize(
    "difference", [root(x**2) - x, call("abs", x) - x, call("sign", x) - 1, call("sign", x - x)]
)
def test_no_sign_is_assumed(difference):
    assert not is_zero(difference)


@pytest.mark.parametrize("twelfths", [k for k in range(-24, 25) if k % 6 not in (0, 1, 5)])
@pytest.mark.parametrize("function", [sin, cos])
def test_a_known_angle_keeps_its_value_after_many_turns(function, twelfths):
    angle = fmpq(twelfths, 12)
    near, far = (function((turns + angle) * PI) for turns in (0, 10**200))
    assert not is_zero(far)
    assert sign_on(elementary(far, {}) * near) == 1


def test_the_sign_of_a_constant_comes_from_intervals():
    tiny = call("log", 1 + exp(number(-30))) - fmpq(1, 10**14)
    assert sign_on(tiny) == 1
    assert as_sympy(call("abs", tiny)) == as_sympy(tiny)


@pytest.mark.parametrize("expression", IDENTITIES, ids=str)
def test_derivatives_and_text_agree_with_sympy(expression):
    part = expression.args[-1] * sin(x * y)
    at = {sp.Symbol(name, real=True): sp.Rational(k, 10) for name, k in (("x", 3), ("y", 7))}
    names = {s.name: s for s in at} | {"max": sp.Max, "min": sp.Min}
    tree = sp.sympify(part.text(), names)
    ours = enclose(part.derivative("x").substitute({"x": fmpq(3, 10), "y": fmpq(7, 10)}))
    assert float(ours[0]) == pytest.approx(float(tree.diff(names["x"]).subs(at)), abs=1e-12)
    assert is_zero(to_expr(as_sympy(part)) - part, NEAR)


def test_equal_expressions_are_one_node():
    assert expand((x + y) * (x - y) + y**2) is x**2
    assert pickle.loads(pickle.dumps(sin(x + ONE))) is sin(1 + x)


def test_guards_are_proved_on_the_whole_line():
    assert first_unproved(guards_of(1 / (x**2 - x + 1)), {}) is None
    assert first_unproved(guards_of(1 / (x**2 - 3 * x + 1)), {}).condition == "nonzero"
