"""Certificates of every kind, each searched for once in a test run."""

from functools import cache

import pytest

import uclf

ATTACK = '=1+1 <script>alert(1)</script> */ /* ??/ 100% $x$ """ \'\\end{document}\n%{\nboom(\\'

CASES = {
    "paper": ("lopez_slotine", {}),
    "motor": ("loaded_motor", {}),
    "varying": ("time_varying", {}),
    "pendulum": ("pendulum", {"degree": 2}),
    "inert": ({"dynamics": {"x": "-x + x^3"}, "region": {"x": [-2, 2]}}, {"degree": 2}),
    "hostile": (
        {
            "name": ATTACK,
            "source": ATTACK,
            "inputs": ["return"],
            "parameters": {"θ": [-1, 1], "lambda": [0, 2]},
            "parameter_set": {"inequalities": ["θ^2 + (lambda - 1)^2 <= 1"]},
            "dynamics": {"int": "end - θ*int^2", "end": "lambda*int + return"},
        },
        {},
    ),
    "eleven": (
        {
            "inputs": ["u"],
            "parameters": {"a": [0, 1]},
            "dynamics": {f"x{k}": f"-{k}*x{k}" for k in range(1, 11)} | {"x11": "a*x1 + x2 + u"},
        },
        {},
    ),
    "loop": (
        {
            "inputs": ["u"],
            "parameters": {"a": [0, 1]},
            "dynamics": {"x": "a*x + u"},
            "region": {"x": [-1, 1]},
            "input_limits": {"u": [-3, 3]},
        },
        {"closed_loop": True, "degree": 2},
    ),
    "far": (
        {
            "inputs": ["u"],
            "parameters": {"a": [10000, 10001]},
            "dynamics": {"x1": "x2 + (a - 10000)*x1^2", "x2": "x3", "x3": "u"},
        },
        {},
    ),
    "lumped": (
        {
            "inputs": ["force"],
            "parameters": {"m": [1, 2], "k": [-2, -1], "c": [0.1, 0.2]},
            "dynamics": {"p": "V", "V": "(force - k*p - c*V)/m"},
        },
        {},
    ),
    "commanded": (
        {
            "inputs": ["u"],
            "parameters": {"a": [0, 1]},
            "setpoints": {"target": [-0.5, 0.5]},
            "dynamics": {"x": "a*x + u"},
            "equilibrium": {"x": "target"},
            "region": {"x": [-1, 1]},
            "input_limits": {"u": [-3, 3]},
        },
        {"degree": 2},
    ),
    "implicit": (
        {
            "inputs": ["u"],
            "parameters": {"a": [0.4, 0.6]},
            "dynamics": {"x": "u - x", "y": "a + x - y - exp(y)/4"},
            "equilibrium": {"x": 0},
            "region": {"x": [-1, 1], "y": [-1, 1]},
        },
        {"degree": 2},
    ),
    "tank": (
        {
            "inputs": ["q"],
            "parameters": {"k": [0.5, 1]},
            "dynamics": {"h": "q - k*sqrt(h)"},
            "equilibrium": {"h": 1},
            "region": {"h": [0.2, 2]},
            "input_limits": {"q": [0, 3]},
        },
        {"degree": 2},
    ),
    "gusty": (
        {
            "inputs": ["u"],
            "parameters": {"a": [0, 1]},
            "disturbances": {"gust": [-0.05, 0.05]},
            "dynamics": {"x": "a*x + u + gust"},
            "region": {"x": [-1, 1]},
            "input_limits": {"u": [-3, 3]},
        },
        {"degree": 2},
    ),
    "arm": (
        {
            "inputs": ["u"],
            "parameters": {"J": [1, 2], "k": [0.1, 0.4]},
            "dynamics": {"q": "w", "w": "(u + k*sin(q)*w^2/2)/(J + k*cos(q))"},
            "reference": {"q": "sin(t)"},
        },
        {},
    ),
    "learner": (
        {
            "inputs": ["thrust"],
            "parameters": {"m": [0.8, 1.25]},
            "setpoints": {"height": [-0.2, 0.2]},
            "dynamics": {"z": "v", "v": "thrust/m - 9.81"},
            "equilibrium": {"z": "height"},
            "region": {"z": [-1, 1], "v": [-2, 2]},
            "input_limits": {"thrust": [0, 20]},
        },
        {"objective": "performance"},
    ),
    "tabled": (
        {
            "inputs": ["u"],
            "parameters": {"a": [0.1, 0.3]},
            "definitions": {
                "pull": "interp(x, [-1, 0.2, 0.25, 1], [-1, 0.2, 0.26, 0.9])",
                "drag": "interp(x, y, [-1, 0.2, 1], [-1, 1], [[-1, 1], [-1.1, 1.1], [-1, 1]])",
            },
            "dynamics": {"x": "y", "y": "a*pull - drag/4 + u"},
            "region": {"x": [-1, 1], "y": [-1, 1]},
        },
        {"degree": 2},
    ),
    "metric": ("moore_greitzer", {"method": "contraction"}),
    "curved": ("andrieu_prieur", {"method": "contraction", "degree": 2}),
}


@cache
def certified(case):
    problem, settings = CASES[case]
    certificate = uclf.certify(problem, **{"objective": "volume", **settings})
    assert isinstance(certificate, uclf.Certificate), certificate
    return certificate


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)
