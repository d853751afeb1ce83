"""The parser reads what was meant, refuses what is ambiguous, and the printer undoes it."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from uclf_checker.errors import InputError
from uclf_model.reading.expressions import parse
from uclf_model.reading.printing import unparse
from uclf_model.symbols import declared

x, y, theta, x1 = map(declared, ("x", "y", "θ", "x1"))
SCOPE = {s.name: s for s in (x, y, theta, x1)}


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("0.1", sp.Rational(1, 10)),
        ("1e-3 + .5 + 2.", sp.Rational(2501, 1000)),
        ("-x^2", -(x**2)),
        ("x^-2*y", y / x**2),
        ("x/2/y", x / (2 * y)),
        ("x/2*y", x * y / 2),
        ("x - y - 1", x - y - 1),
        ("x - -y", x + y),
        ("x/-y^2", -x / y**2),
        ("x**2.0", x**2),
        ("2^x", sp.exp(x * sp.log(2))),
        ("−2·θ·x² × y⁻¹", -2 * theta * x**2 / y),
        ("x₁\u00a0+\u2009π", x1 + sp.pi),
        ("sin(x)²", sp.sin(x) ** 2),
        ("tan(x + pi/2)", -sp.cos(x) / sp.sin(x)),
        ("-" * 5001 + "x", -x),
    ],
    ids=lambda value: str(value)[:20],
)
def test_meaning(text, meaning):
    assert parse(text, SCOPE) == meaning


@pytest.mark.parametrize("name", ["E", "I", "S", "gamma", "lambda", "pi", "t", "sin", "oo", "nan"])
def test_a_declared_name_means_what_was_declared(name):
    assert parse(f"2*{name}", {name: x}) == 2 * x


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2x", "`2*x`"),
        ("x y", "`x*y`"),
        ("xy", "`x*y`"),
        ("x(y + 1)", "`x*(`"),
        ("x²y", "operator is missing"),
        ("0,5*x", "`0.5`"),
        ("x^2^3", "(a^b)^c"),
        ("x²^3", "(a^b)^c"),
        ("sin^2(x)", "sin(x)^2"),
        ("ln(x)", "log("),
        ("Sin(x)", "`sin`"),
        ("e^x", "exp("),
        ("|x|", "abs("),
        ("X", "Did you mean `x`"),
        ("(x + 1", "never closed"),
        ("x + 1)", "closes nothing"),
        ("x +", "ends too soon"),
        (" ", "empty"),
        ("1/0", "no finite real value"),
        ("0*log(-1)", "no finite real value"),
        ("sqrt(-2)^2", "no finite real value"),
        ("(-8)^(1/3)", "no finite real value"),
        ("tan(pi/2)", "no finite real value"),
        ("x/(sin(1)^2 + cos(1)^2 - 1)", "no finite real value"),
        ("__import__('os').getcwd()", "no function"),
        ("x.real", "out of place"),
    ],
)
def test_an_error_gives_the_mend(text, advice):
    with pytest.raises(InputError) as error:
        parse(text, SCOPE)
    assert advice in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        "x^999999999",
        "((x^64)^64)^64",
        "((9^64)^64)^64",
        "1e999999999",
        "9" * 5000,
        "(" * 5000 + "x" + ")" * 5000,
        "(x + y + θ + x1 + 1)^64",
        "exp(exp(exp(exp(10))))",
        "exp(x + 1e90*log(2))",
        "exp(pi*(1e90*log(2) + log(3)) + x)",
        "sin(1e900)",
        "12^0.999999999",
        "1/12^(1/997)/12^(1/991)/12^(1/983)",
        "*".join(["1e1000"] * 5000),
        "+".join(f"1/(1e900 + {k})" for k in range(200)),
    ],
    ids=lambda text: text[:24],
)
def test_a_vast_expression_is_refused(text):
    with pytest.raises(InputError, match=r"limit|too long"):
        parse(text, SCOPE)


def test_a_cancelled_pole_is_still_noted():
    guards = []
    assert parse("x/x + sqrt(y)^2", SCOPE, guards) == 1 + y
    noted = [(g.term, g.argument, g.condition) for g in guards]
    assert noted == [("x/x", x, "nonzero"), ("sqrt(y)", y, "nonnegative")]


@pytest.mark.parametrize(
    "value",
    [
        *(sp.asin(x), sp.acos(x), sp.pi - sp.asin(x / 3), sp.acot(x), sp.atan2(x, -1 - y)),
        *(sp.atanh(x), sp.asinh(x), sp.cosh(x), sp.sqrt(2) * sp.E / sp.pi, (1 + x**2) ** sp.pi),
        *(sp.Abs(x) ** sp.Rational(-3, 2), sp.cbrt(5) / (x - 7) ** 2, sp.acos(sp.Rational(1, 3))),
    ],
    ids=str,
)
@pytest.mark.parametrize("taken", [(), ("pi", "atan", "sqrt", "exp", "abs")])
def test_whatever_an_equilibrium_can_be_round_trips(value, taken):
    again = parse(unparse(value, taken), SCOPE | {name: declared(name) for name in taken})
    for point in (-0.9, 0.3):
        assert abs((again - value).subs({x: point, y: 0.5})) < 1e-12


def test_arcsine_round_trips_at_the_ends_of_its_domain():
    again = parse(unparse(sp.asin(x)), SCOPE)
    assert (again.subs(x, -1), again.subs(x, 1)) == (-sp.pi / 2, sp.pi / 2)


@pytest.mark.parametrize("value", [sp.I * x, sp.oo, sp.floor(x), sp.Symbol("a+b"), sp.EulerGamma])
def test_what_the_syntax_lacks_is_not_printed_as_something_else(value):
    with pytest.raises(InputError, match="cannot be written"):
        unparse(value)


_expressions = st.recursive(
    st.sampled_from([x, y, sp.pi, sp.Rational(-3, 7), sp.Integer(2)]),
    lambda inner: (
        st.builds(sp.Add, inner, inner)
        | st.builds(sp.Mul, inner, inner)
        | st.builds(lambda a, b: a / (1 + b**2), inner, inner)
        | st.builds(lambda f, a: f(a), st.sampled_from([sp.sin, sp.tanh, sp.Abs]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(_expressions)
def test_parse_undoes_unparse(value):
    difference = parse(unparse(value), SCOPE) - value
    assert abs(difference.subs({x: 0.37, y: -1.21})) < 1e-9
