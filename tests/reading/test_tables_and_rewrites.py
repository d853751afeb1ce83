"""Lookup tables, and the advice for models that are not ordinary differential equations."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import uclf
from uclf_model.numeric import floats
from uclf_model.reading.rewrites import tied_states


def rate(text, **definitions):
    tables = {"parameters": {"a": (1, 2)}, "definitions": definitions}
    return uclf.problem(inputs=["y"], dynamics={"x": text}, **tables).statement.dynamics["x"]


def test_a_table_is_linear_between_its_points_and_constant_beyond():
    x, table = np.linspace(-4, 9, 53), rate("interp(x, [-2, 0, 1, pi, 7], [3, 3, -1, 2*a, 0.5])")
    expected = np.interp(x, [-2, 0, 1, np.pi, 7], [3, 3, -1, 3, 0.5])
    np.testing.assert_allclose(floats(table, {"x": x, "a": 1.5}), expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(2, 3), (20, 16)])
def test_a_table_in_two_dimensions_is_bilinear(shape):
    rng = np.random.default_rng(0)
    xs, ys = (np.cumsum(rng.integers(1, 9, n)) / 4 for n in shape)
    values = rng.normal(size=shape).round(2)
    table = rate("interp(x, y, xs, ys, values)", xs=xs, ys=ys, values=values)
    x, y = (rng.uniform(-1, grid[-1] + 1, 200) for grid in (xs, ys))
    held = np.c_[np.clip(x, xs[0], xs[-1]), np.clip(y, ys[0], ys[-1])]
    expected = RegularGridInterpolator((xs, ys), values)(held)
    np.testing.assert_allclose(floats(table, {"x": x, "y": y}), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("interp(x, [0, 2, 1], [1, 2, 3])", "point 3 is not above point 2"),
        ("interp(x, [0, 0], [1, 2])", "must increase"),
        ("interp(x, [0, 1, 2], [1, 2])", "3 points and 2 values"),
        ("interp(x, [0, a], [1, 2])", "numbers or constants"),
        ("interp(x, [0], [1])", "two or more"),
        ("interp([0, 1], [1, 2], x)", "x and y are scalars"),
        ("interp(x, y, [0, 1], [1, 2])", "must be interp"),
        ("interp(x, y, [0, 1], [0, 1, 2], [[1, 2], [3, 4], [5, 6]])", "a 2×3 matrix"),
        ("interp1([0, 1], [1, 2], x)", r"Write interp\(x, points"),
        ("y(t - 0.2)", r'delayed input.*delay = "0.2".*y_lag = "2\*\(y - y_lag\)/0.2"'),
        ("y - x(t-1/4)", r'delayed signal.*x_lag = "2\*\(x - x_lag\)/\(1/4\)"'),
        ("y(t) - x", "with no `\\(t\\)`"),
        ("a(t - 1)", "operator is missing"),
    ],
)
def test_slips_in_an_equation_are_named(text, message):
    with pytest.raises(uclf.InputError, match=message):
        rate(text)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('0 = "u - x - 2*i"', 'algebraic equation.*i = "u/2 - x/2"'),
        ('i = "2*i = u - x"', 'algebraic equation.*i = "u/2 - x/2"'),
        ('0 = "i + exp(i) - u"', "algebraic equation.*make `i` a state"),
        ("2*i + x = 1", "algebraic equation"),
        ('i = "di/dt = u"', "right side alone"),
        ('i = "u"\n"x + i" = 1', 'ties x, i by a constraint.*x = "1 - i"'),
        ('i = "u"\n[specification]\nconstraints = ["x^2 + i^2 == 1"]', r'x = "sqrt\(1 - i\^2\)"'),
    ],
)
def test_an_algebraic_equation_is_shown_its_rewrite(lines, message, tmp_path):
    (path := tmp_path / "plant.toml").write_text(f'inputs = ["u"]\n[dynamics]\nx = "i"\n{lines}\n')
    with pytest.raises(uclf.InputError, match=message):
        uclf.problem(path)


def test_a_unit_quaternion_is_found_with_the_state_to_take_out():
    dynamics = {
        "x": "(s*p + y*r - z*q)/2",
        "y": "(s*q + z*p - x*r)/2",
        "z": "(s*r + x*q - y*p)/2",
        "s": "-(x*p + y*q + z*r)/2",
    }
    tied = uclf.problem(inputs=["p", "q", "r"], dynamics=dynamics, equilibrium={"s": 1, "x": 0})
    assert 's = "sqrt(-x^2 - y^2 - z^2 + 1)"' in tied_states(tied.statement)
    assert tied_states(uclf.problem("lorenz").statement) is None
