"""Plants with uclfs known on paper, so that most tests need no search."""

import tomllib
from functools import cache
from pathlib import Path

import sympy as sp

from uclf_control import own_uclf
from uclf_model.reading.problem_file import problem_from_table, read_problem

PROBLEMS = Path(__file__).parents[2] / "problems"
DYNAMIC_LAWS = ("tight", "piecewise", "log", "leakage", "universal")


def problem(text):
    return problem_from_table(tomllib.loads(text, parse_float=str))


def bundled(name, extra=""):
    path = PROBLEMS / f"{name}.toml"
    return problem(path.read_text() + "\n" + extra) if extra else read_problem(path)


def paper_formulas():
    """V and u for the paper's plant, with dV/dt = −2V."""
    x = x1, x2, x3 = sp.symbols("x1:4")
    theta = t1, t2, t3, t4 = sp.symbols("theta1:5")
    z = x3 + (1 - t1) * x1 - t2 * x1 * x2
    drift = z.diff(x1) * (x3 - t1 * x1) + z.diff(x2) * (-x2 - t2 * x1**2)
    u = -sp.tanh(x2) + t3 * x3 + t4 * x1**2 - drift - x1 - z
    return x, theta, (x1**2 + x2**2 + z**2) / 2, u


@cache
def paper(extra=""):
    _, _, V, u = paper_formulas()
    return own_uclf(bundled("lopez_slotine", extra), V, controller=u, Q=V)


@cache
def motor():
    """The equilibrium current is load/2, and so moves with the parameter."""
    push = "(2*current - friction*speed - load)"
    s = "(speed + angle - 1)"
    w = f"({push} + 2*{s})"
    u = f"current + speed/5 + ((friction - 2)*{push} - 2*speed - {s} - {w})/20"
    return own_uclf(bundled("loaded_motor"), f"((angle - 1)^2 + {s}^2 + {w}^2)/2", controller=u)


@cache
def scalar():
    """dx/dt = −x + u + θ̃·x. V depends on θ only so that its gain has a transient."""
    text = 'inputs = ["u"]\n[parameters]\ntheta = [0, 2]\n[dynamics]\nx = "theta*x + u"'
    return own_uclf(problem(text), "exp(theta)*x^2/2", controller="-(1 + theta)*x")


def sample(name):
    """A plant of tests/plants, such as "faults/dry_tank"."""
    return read_problem(Path(__file__).parents[1] / "plants" / f"{name}.toml")
