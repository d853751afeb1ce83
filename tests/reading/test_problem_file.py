"""A problem file gives the clean file's problem, or an error with its line, cause and mend."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.reading.problem_file import problem_from_table, read_problem

ROOT = Path(__file__).parents[2]
CLEAN = """\
name = "Bench"
inputs = ["u"]

[constants]
k = 0.5

[parameters]
a = [-1, 2]
b = [0.5, 2]

[dynamics]
x = "y - a*x^2"
y = "k*x + b*u"

[region]
x = [-2, 2]

[input_limits]
u = [-3, 3]

[simulation]
start = { x = 1, y = 0 }
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "plant.toml"
        path.write_bytes(text.encode(encoding))
        return read_problem(path)

    return read


@pytest.mark.parametrize("path", sorted(ROOT.glob("problems/*.toml")), ids=lambda path: path.stem)
def test_the_stored_table_gives_the_same_problem(path):
    problem = read_problem(path)
    assert problem_from_table(problem.table) == problem


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_however_it_was_saved(read, encoding, newline):
    typed = CLEAN.replace("- a*x^2", "– a·x²").replace("\n", newline)
    assert read(typed, encoding).difference(read(CLEAN)) is None


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[dynamics]", "[Dynamics]"),
        ("[input_limits]", "[Input-Limits]"),
        ("start", "START"),
        ("x = [-2", "X = [-2"),
        ("[-1, 2]", "[−1,\u00a02.]"),
        ("k = 0.5", "k = .5"),
        ("k = 0.5", 'k = "1/2"  # don\'t “round”'),
        ('["u"]', '"u"'),
        ('"y - a*x^2"', "“y − a*x**2.0”"),
    ],
)
def test_however_it_was_typed(read, clean, typed):
    problem, expected = read(CLEAN.replace(clean, typed)), read(CLEAN)
    assert problem.difference(expected) is None
    assert problem.simulation == expected.simulation


def test_greek_names_need_no_quotes(read):
    text = CLEAN.replace("\na =", "\nθ1 =").replace("a*", "θ1*") + "truth = { θ1 = −0.5 }"
    problem = read(text)
    assert [p.name for p in problem.plant.parameters] == ["θ1", "b"]
    assert problem.simulation["truth"] == {"θ1": -0.5}


@pytest.mark.parametrize(
    ("clean", "typed", "line", "advice"),
    [
        ("k*x", "2x", 13, "`2*x`"),
        ("k = 0.5", "k = 0,5", 5, "decimal comma"),
        ("[0.5, 2]", "[0,5, 2]", 9, "not a comma"),
        ("[-1, 2]", "[2, -1]", 8, "[-1, 2]"),
        ("[-1, 2]", "[2, 2]", 8, "[constants]"),
        ("[-1, 2]", "2", 8, "[constants]"),
        ("[-3, 3]", "[0, inf]", 19, "finite"),
        ("[region]", "[regoin]", 15, "`region`"),
        ("start", "strat", 22, "`start`"),
        ("y = 0 }", "z = 0 }", 22, "`z` is not a state"),
        ("x = [-2", "u = [-2", 16, "`u` is not a state"),
        ("x = [-2", "x = [1", 16, "[equilibrium]"),
        ("[-2, 2]", '["-a", 2]', 16, "`a` is a parameter"),
        ("k = 0.5", 'k = "t"', 5, "time"),
        ("k = 0.5", 'k = "2*pi"\npi = 3', 5, "before it is defined"),
        ("k = 0.5", "k = 0.5\nx = 1", 6, "declared twice"),
        ("k = 0.5", "k = 0.5\nk = 1", 6, "given twice"),
        ("k = 0.5", "k = true", 5, "expected a number"),
        ("k = 0.5", "k = 1e200", 5, "other units"),
        ("k = 0.5", "k = " + "[" * 2000, 5, "limit"),
        ("k = 0.5", "k" + " . k" * 2000 + " = 1", 5, "limit"),
        ("k = 0.5", 'inputs = ["v"]', 5, "at the top"),
        ('"y - a*x^2"', "y - a*x^2", 12, 'x = "y - a*x^2"'),
        ('x = "y', 'dx/dt = "y', 12, "write x alone"),
        ("y = 0 }", "y = 0 }\n[synthesis]\ndegre = 4", 24, "`degree`"),
        ("y = 0 }", "y = 0 }\n[reference]\nx = 'y'", 24, "`y` is a state"),
        ("y = 0 }", "y = 0 }\nduration = -1", 23, "positive"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_an_error_names_file_line_and_mend(read, clean, typed, line, advice):
    with pytest.raises(InputError) as error:
        read(CLEAN.replace(clean, typed))
    assert f"plant.toml: line {line}: " in str(error.value)
    assert advice in str(error.value)


def test_a_key_that_two_names_could_mean_is_refused():
    table = {"dynamics": {"ab": "-ab", "AB": "-AB"}, "region": {"Ab": [-1, 1]}}
    with pytest.raises(InputError, match="`Ab` is not a state"):
        problem_from_table(table)


def test_a_square_that_cancels_is_affine(read):
    problem = read(CLEAN.replace("b*u", "b*((u + 1)^2 - u^2 - 1)/2"))
    assert problem.difference(read(CLEAN)) is None


def test_inequalities_become_concave_slacks(read):
    lines = '[parameter_set]\ninequalities = ["a² + a*b + b² ≤ 3", "0 <= a + b <= 2"]'
    Theta = read(CLEAN + lines).plant.Theta
    a, b = Theta.symbols
    assert Theta.inequalities == (3 - a**2 - a * b - b**2, a + b, 2 - a - b)


@pytest.mark.parametrize(
    ("inequality", "cause"),
    [
        ("a^2 + b^2 >= 1", "convex"),
        ("a*b <= 1", "convex"),
        ("a^2 + 2.000000000000000000001*a*b + b^2 <= 9", "convex"),
        ("a^4 <= 1", "neither linear nor quadratic"),
        ("a^2/a <= 1", "neither linear nor quadratic"),
        ("a < b", "<= or >="),
        ("a = b", "<= or >="),
        ("k <= 1", "does not depend"),
        ("a <= x", "is a state"),
        ("a + b >= 5", "no room"),
    ],
)
def test_a_set_that_is_not_convex_and_solid_is_refused(read, inequality, cause):
    with pytest.raises(InputError, match=f"line 24: .*{cause}"):
        read(f'{CLEAN}[parameter_set]\ninequalities = ["{inequality}"]')


def test_a_problem_from_sympy_is_the_file_s_problem(read):
    x, y, u, a, b = sp.symbols("x y u a b")
    table = {
        "inputs": [u],
        "parameters": {a: (-1, sp.Integer(2)), b: (Fraction(1, 2), np.float64(2))},
        "dynamics": {x: y - a * x**2, y: 0.5 * x + b * u},
        "region": {x: np.array([-2, 2])},
        "input_limits": {u: (-3.0, 3.0)},
    }
    assert problem_from_table(table).difference(read(CLEAN)) is None


def test_sympy_s_pi_is_not_a_user_s_pi():
    own = sp.Symbol("pi")
    plant = problem_from_table({"dynamics": {own: -sp.pi * own}}).plant
    assert plant.dynamics == (-sp.pi * plant.states[0],)


@pytest.mark.parametrize("degree", [2, 3])
def test_a_dense_plant_of_forty_states_is_refused(degree):
    states = [f"x{k}" for k in range(40)]
    with pytest.raises(InputError, match=r"terms in the equations.*limit"):
        problem_from_table({"dynamics": dict.fromkeys(states, f"({'+'.join(states)})^{degree}")})


def test_constants_cannot_build_a_vast_expression_in_steps():
    chain = {f"c{k + 1}": f"sin(c{k}) + cos(c{k})" for k in range(200)}
    with pytest.raises(InputError, match="limit"):
        problem_from_table({"constants": {"c0": 1} | chain, "dynamics": {"x": "-x"}})


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "no equations"), (bytes(range(256)), "not a text file"), (b"#" * 2**21, "limit")],
    ids=["empty", "binary", "huge"],
)
def test_a_file_that_is_no_problem(tmp_path, content, cause):
    (tmp_path / "p.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"p.toml.*{cause}"):
        read_problem(tmp_path / "p.toml")
