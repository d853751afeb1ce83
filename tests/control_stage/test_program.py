"""Graphs as straight-line code: their values, their gradients, and roots with no formula."""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp

from uclf_control.kernel import Kernel
from uclf_control.program import Program

a, b = sp.symbols("a b", real=True)


def value_and_gradient(expression):
    program = Program()
    x = program.symbols("x", 2)
    (value,) = program.let_all("f", [expression], dict(zip((a, b), x, strict=True)))
    return Kernel(program.routine({"x": x}, {"f": [value, *program.gradient(value, x)]}))


@pytest.mark.parametrize(
    "expression",
    [
        sp.asin(a * b) + sp.acos(a / 2) * sp.sinh(b) + sp.atan2(a, b),
        sp.Max(sp.Min(3 * a + b, 1), -1) * sp.Max(a, b, a * b),
        sp.sign(a - b) * sp.exp(-abs(b)) + sp.tan(a) / sp.cosh(b),
        (2 + a) ** b + sp.sqrt(2 + b) * sp.log(3 + a) + sp.pi * sp.tanh(a * b),
        sp.expand((1 + a + b) ** 10),
    ],
    ids=range(5),
)
def test_gradients_agree_with_differences(expression):
    kernel, f = value_and_gradient(expression), sp.lambdify([[a, b]], expression)
    for point in np.random.default_rng(0).uniform(-0.9, 0.9, (20, 2)):
        slopes = [(f(point + h) - f(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
        assert kernel(point) == pytest.approx([f(point), *slopes], rel=1e-6, abs=1e-7)


def test_a_shared_graph_is_not_multiplied_out():
    graph, value = a, 0.3
    for _ in range(40):
        graph = sp.Mul(graph, sp.Add(graph, b, evaluate=False), evaluate=False)
        value *= value + 0.7
    kernel = value_and_gradient(graph)
    assert len(kernel.source) < 20_000 and kernel([0.3, 0.7])[0] == pytest.approx(value)


def test_a_root_with_no_formula_and_its_slopes():
    y, z = sp.symbols("y z", real=True)

    class Root(sp.Function):
        # The Jacobian's first entry is 0 at the guess, so the solver must pivot.
        equations = (z + (y - 1) ** 2 / 10 - a, y + sp.sin(z) / 4 - b)
        system = SimpleNamespace(
            unknowns=(y, z), arguments=(a, b), equations=equations, guess=(1, a)
        )
        index = 0

    def exact(point):
        equations = [e.subs({a: point[0], b: point[1]}) for e in Root.equations]
        return float(sp.nsolve(equations, (y, z), (1, 1))[0])

    point = np.array([0.8, 1.5])
    slopes = [(exact(point + h) - exact(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert value_and_gradient(Root(a, b))(point) == pytest.approx([exact(point), *slopes], abs=1e-8)
