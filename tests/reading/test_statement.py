"""Definitions, matrices and the new tables: what they mean, and what is refused."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

from uclf_checker.algebra.expression import symbol
from uclf_checker.algebra.syntax import Invertible, parse
from uclf_checker.errors import InputError
from uclf_checker.problem import read_statement
from uclf_model.numeric import floats
from uclf_model.reading import expressions
from uclf_model.reading.printing import unparse
from uclf_model.reading.problem_file import problem_from_table, read_problem
from uclf_model.symbols import TIME, declared

PLANTS = sorted((Path(__file__).parents[1] / "plants").glob("*/*.toml"))
SCOPE = {name: symbol(name) for name in "xy"}
ARM = """\
inputs = ["u1", "u2"]
[parameters]
m = [0.8, 1.2]
[disturbances]
gust = [-0.5, 0.5]
[setpoints]
target = [-1, 1]
[definitions]
c = "cos(q2)"
M = [["3*m + c", "m + c/2"], ["m + c/2", "m"]]
forces = ["u1 + gust", "u2"]
[dynamics]
q1 = "w1"
q2 = "w2"
"w1, w2" = "solve(M, forces)"
[equilibrium]
q1 = "target"
q2 = 0
[region]
q1 = [-2, 2]
q2 = [-2, 2]
[specification]
starts = { q1 = [-0.5, 0.5] }
state_cost = { q1 = 10, q2 = 1 }
input_cost = { u1 = 0.5, u2 = 0.5 }
settling_time = 1.2
sample_period = 0.001
constraints = ["q1 + q2 <= 2"]
noise = { q1 = 0.001 }
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_text(text, encoding)
        return read_problem(tmp_path / "p.toml")

    return read


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("asin(x) + 2*acos(y)", lambda x, y: math.asin(x) + 2 * math.acos(y)),
        ("atan2(x, y) + 3*atan2(y, 2)", lambda x, y: math.atan2(x, y) + 3 * math.atan2(y, 2)),
        ("sinh(x) + 2*cosh(y)", lambda x, y: math.sinh(x) + 2 * math.cosh(y)),
        (
            "sign(x) + min(x, y, 0.1) - max(x, y)",
            lambda x, y: np.sign(x) + min(x, y, 0.1) - max(x, y),
        ),
        ("norm(x, [y, 2]) + norm(x)", lambda x, y: math.hypot(x, y, 2) + abs(x)),
        (
            "sat(x, 0.5) + 2*clip(y, -0.1, 0.6)",
            lambda x, y: np.clip(x, -0.5, 0.5) + 2 * np.clip(y, -0.1, 0.6),
        ),
        (
            "[[x, y]]*([[1, 2], [3, 4]]*[x, 1] - [y, y]/2)",
            lambda x, y: x * (x + 2 - y / 2) + y * (3 * x + 4 - y / 2),
        ),
        ("abs(x)^0.37 + abs(y)^0.123456789", lambda x, y: abs(x) ** 0.37 + abs(y) ** 0.123456789),
        ("(x^64)^3/y^-3 - 2/(x*y)", lambda x, y: x**192 * y**3 - 2 / (x * y)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_meaning_and_round_trip(text, function):
    value = parse(text, SCOPE)
    for x, y in ((0.3, 0.8), (-0.9, -0.2), (0.7, -0.6)):
        assert floats(value, {"x": x, "y": y}) == pytest.approx(function(x, y))
    taken = SCOPE | {name: symbol(name) for name in ("pi", "asin", "sqrt", "min", "t")}
    assert parse(value.text(taken), taken) is value


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_solve_agrees_with_numpy(n):
    rng, states = np.random.default_rng(n), [f"x{i}" for i in range(n)]
    A, B, b = rng.integers(-9, 9, (n, n)), rng.integers(1, 9, (n, n)), rng.integers(1, 9, n)
    M = [[f"{a} + {c}*x0" for a, c in zip(*rows, strict=True)] for rows in zip(A, B, strict=True)]
    definitions = {"M": M, "b": b.tolist()}
    statement = read_statement(
        {"definitions": definitions, "dynamics": {",".join(states): "solve(M, b)"}}
    )
    found = [floats(F, {"x0": 0.37}) for F in statement.dynamics.values()]
    assert found == pytest.approx(np.linalg.solve(A + 0.37 * B, b))
    (guard,) = statement.guards
    assert isinstance(guard, Invertible)
    assert floats(guard.argument, {"x0": 0.37}) == pytest.approx(np.linalg.det(A + 0.37 * B))


def test_a_definition_s_pole_counts_only_where_it_is_used():
    table = {"definitions": {"a": "x/x", "b": "2*a", "unused": "log(x)"}, "dynamics": {"x": "0*b"}}
    assert [guard.term for guard in read_statement(table).guards] == ["x/x"]


def test_reading_a_statement_imports_no_sympy():
    code = "import sys, uclf_checker.files.refutation; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "table",
    [
        {"dynamics": {"x": "−x"}},
        {"dynamics": {"x": 0.5}},
        {"dynamics": ["x"]},
        {"dynamics": {"x": "-x"}, "Region": {}},
        {"dynamics": {"x": "-x"}, "region": {"X": [-1, 1]}},
        {"dynamics": {"x": "-x"}, "region": {"x": 1}},
        {"dynamics": {"x": "-x"}, "inputs": [["u"]]},
        {"dynamics": {"x": "-x"}, "specification": {"starts": []}},
        {"dynamics": {"@t": "1"}},
    ],
    ids=str,
)
def test_the_checker_forgives_nothing(table):
    with pytest.raises(InputError):
        read_statement(table)


@pytest.mark.parametrize("path", PLANTS, ids=lambda path: path.stem)
def test_a_problem_survives_saving_and_storing(path, tmp_path):
    problem = read_problem(path)
    problem.save(tmp_path / "p.toml")
    assert read_problem(tmp_path / "p.toml") == problem
    assert problem_from_table(problem.statement.table) == problem


def test_odd_text_survives_saving(tmp_path):
    table = {
        "name": 'a "b" \\ \n\x7f é 😀 “c”',
        "parameters": {"θ₁": (0.1, 1e20)},
        "dynamics": {"x": "−θ1·x²"},
        "adaptation": {"gain": {"θ₁": 2.5}, "composite": True},
    }
    problem = problem_from_table(table)
    problem.save(tmp_path / "p.toml")
    assert read_problem(tmp_path / "p.toml") == problem
    assert problem.table["dynamics"]["x"] == "−θ1·x²"
    assert problem.statement.table["dynamics"]["x"] == "-θ₁*x^(2)"


def test_the_specification(read):
    problem = read(ARM)
    (q1, q2, *_), wanted = problem.plant.states, problem.specification
    assert wanted.constraints == (2 - q1 - q2,)
    assert (wanted.state_cost, wanted.noise) == ({q1: 10, q2: 1}, {q1: 0.001})
    assert (wanted.settling_time, wanted.sample_period) == (1.2, 0.001)
    assert problem.fixed == {q1: declared("target"), q2: 0}


@pytest.mark.parametrize(("rate", "fixed"), [("1 - x", 0), ("x*(x - 2)", 1), ("1 - x + u", 1)])
def test_an_empty_equilibrium_table_fixes_nothing_if_the_origin_is_no_rest_point(rate, fixed):
    problem = problem_from_table({"inputs": ["u"], "dynamics": {"x": rate}, "equilibrium": {}})
    assert len(problem.fixed) == fixed


@pytest.mark.parametrize(
    ("clean", "typed", "line", "cause"),
    [
        ('"cos(q2)"', '"cos(c)"', 9, "`c` uses itself"),
        ('"cos(q2)"', '"norm(M)"', 9, "c → M → c"),
        ('"cos(q2)"', '"norm(forces)"', 9, "before it is defined"),
        ('"m + c/2", "m"]', '"m"]', 10, "of one length"),
        ('["m + c/2", "m"]', '"m"', 10, "expected a vector"),
        ('gust", "u2"]', 'gust", "u2", 0]', 15, "not a 2×2 matrix and a vector of 3"),
        ("M, forces", "M, forces + 1", 15, "a vector of 2 and a scalar cannot be added"),
        ("solve(M, forces)", "forces*M", 15, "a vector of 2 cannot multiply a 2×2 matrix"),
        ("solve(M, forces)", "forces/M", 15, "where a scalar belongs"),
        ("solve(M, forces)", "sin(forces)", 15, "where a scalar belongs"),
        ("solve(M, forces)", "inv(M)*forces", 15, "solve(M, b)"),
        ("solve(M, forces)", "M", 15, "takes a vector of 2, not a 2×2 matrix"),
        ("M, forces", "M", 15, "takes 2 arguments"),
        ("M, forces", "[[1, 2], [2, 4]], forces", 15, "not singular"),
        ('q1 = "w1"', 'q1 = "forces[0]"', 13, "no indexing"),
        ('q1 = "w1"', 'q1 = "forces"', 13, "takes a scalar"),
        ('q1 = "w1"', 'q1 = "sat(w1, 0, 1)"', 13, "write clip(x, low, high)"),
        ('q1 = "w1"', 'q1 = "clip(w1, 1, -1)"', 13, "low end"),
        ('q1 = "w1"', 'q1 = "ｗ１"', 13, "write `w1`"),
        ("[parameters]", "```toml", 2, "Markdown"),
        ('"w1, w2"', "w1, w2", 15, "needs quotes"),
        ('"w1, w2"', '"w1, q1"', 15, "declared twice"),
        ('"3*m + c"', '"m + c"', 15, "is singular at q2 = "),
        (
            '[["3*m + c", "m + c/2"], ["m + c/2", "m"]]',
            '[["(q2 - 0.7)^2", 0], [0, 1]]',
            15,
            "singular at q2 = 0.7.",
        ),
        ('q1 = "w1"', 'q1 = "w1/(m - 0.9)"', 13, "not defined at m = 0.9."),
        ('q1 = "target"', 'q1 = "gust"', 17, "`gust` is a disturbance"),
        ("target = [-1, 1]", "target = [-1, 3]", 20, "target = 3"),
        ("q1 = 10", "q1 = -10", 24, "cannot be negative"),
        ("u1 = 0.5", "q1 = 0.5", 25, "not an input"),
        ("q1 = [-0.5, 0.5]", "q1 = [-0.5, 2.5]", 23, "outside the region"),
        ("q2 <= 2", "q2 <= 0.5", 28, "rest point breaks `q1 + q2 <= 0.5` when target = 1"),
        ("q1 + q2 <= 2", "q2 >= 0", 28, "on the edge"),
        ("q2 <= 2", "q2 < 2", 28, "<= or >="),
        ("time = 1.2", "time = 0", 26, "positive"),
        ("q1 = 0.001", "q1 = -0.001", 29, "negative"),
        ("settling_time", "setling_time", 26, "`settling_time`"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_error_names_its_line_and_cause(read, clean, typed, line, cause):
    with pytest.raises(InputError) as error:
        read(ARM.replace(clean, typed))
    assert f"line {line}: " in str(error.value) and cause in str(error.value)


@pytest.mark.parametrize(
    "step", ["{0}*{0}", "({0} + y)^3", "sin({0}) + cos({0})", "solve([[{0}, 1], [x, {0}]], [1, 1])"]
)
def test_definitions_that_multiply_out_are_refused(step):
    step = f"norm({step})" if "solve" in step else step
    chain = {f"d{k + 1}": step.format(f"d{k}") for k in range(60)}
    with pytest.raises(InputError, match=r"\[definitions\] d\d+: .*above the limit"):
        problem_from_table(
            {"definitions": {"d0": "x + y"} | chain, "dynamics": {"x": "d60", "y": 0}}
        )


def test_a_vast_matrix_is_refused_unless_it_holds_only_numbers():
    def solved(entry, n=range(1, 25)):
        definitions = {"M": [[entry.format(i=i, j=j) for j in n] for i in n], "b": list(n)}
        dynamics = {",".join(f"x{i}" for i in n): "solve(M, b)"}
        return read_statement({"definitions": definitions, "dynamics": dynamics}).dynamics

    assert [F.value for F in solved("{i}^{j}").values()] == [1] + [0] * 23
    with pytest.raises(InputError, match="above the limit"):
        solved("{i}*x1 + {j}")
    with pytest.raises(InputError, match=r"entries of matrices.*limit"):
        parse("norm(M*M)", {"M": ((symbol("x"),) * 64,) * 64})


@pytest.mark.parametrize(
    ("clean", "typed", "part"),
    [
        ("c/2", "0.5*cos(-q2)", None),
        ("q1 + q2 <= 2", "2 - q2 >= q1", None),
        ("time = 1.2", "time = 2", None),
        ("3*m", "3.0001*m", "the equation of w1"),
        ('"w1"', '"w1*q1/q1"', "where the equations are defined"),
        ("gust = [-0.5", "gust = [-0.6", "[disturbances]"),
        ("target = [-1", "target = [-1.1", "[setpoints]"),
        ("q1 = [-0.5", "q1 = [-0.6", "[specification] starts"),
        ("<= 2", "<= 1.9", "[specification] constraints"),
        ("q1 = 10", "q1 = 11", "[specification] state_cost"),
        ("u1 = 0.5, ", "", "[specification] input_cost"),
        ("[region]", "[reference]\nq1 = 'sin(t)'\n[region]", "[reference]"),
    ],
)
def test_the_difference_covers_all_that_is_proved(read, clean, typed, part):
    assert read(ARM).difference(read(ARM.replace(clean, typed))) == part


def test_a_reference_needs_no_room_for_the_origin():
    table = {
        "inputs": ["u"],
        "dynamics": {"x": "v", "v": "solve(v, u)"},
        "reference": {"x": "2*t"},
        "region": {"v": [1, 3]},
        "specification": {"constraints": ["v >= 1.5"]},
    }
    assert problem_from_table(table).plant.near[declared("v")] == 2
    with pytest.raises(InputError, match="singular at v = 0"):
        problem_from_table(table | {"region": {"v": [-1, 3]}})


def test_a_file_in_shift_jis_is_called_text(read):
    with pytest.raises(InputError, match=r"is text .*Shift-JIS.*UTF-8"):
        read(f"# 二関節アーム、質量は不明。\n{ARM}", "shift_jis")


def test_time_and_a_state_named_t_print_differently():
    problem = problem_from_table({"dynamics": {"t": "-t*(2 + sin(@t))"}})
    (F,) = problem.plant.dynamics
    assert -declared("t") * (2 + sp.sin(TIME)) == F
    assert expressions.parse(unparse(F, problem.scope), problem.scope) == F
    assert unparse(TIME, problem.scope) == "@t"
    assert unparse(TIME, problem_from_table({"dynamics": {"x": 0}}).scope) == "t"


def test_a_parameter_that_is_not_affine_is_unmatched():
    table = {
        "inputs": ["u"],
        "parameters": dict.fromkeys("abc", (1, 2)),
        "dynamics": {"x": "u + a*x + x/b + sign(c*x)"},
    }
    plant = problem_from_table(table).plant
    assert list(map(str, (plant.matched, plant.Psi, plant.f))) == [
        "(a,)",
        "Matrix([[-x]])",
        "Matrix([[sign(c*x) + x/b]])",
    ]


def test_a_large_mass_matrix_is_not_multiplied_out():
    n = range(5)
    table = {
        "inputs": [f"u{i}" for i in n],
        "parameters": {"m": (1, 2), "b": (0, 1)},
        "definitions": {
            "M": [[f"{9 * (i == j)} + m*cos(q{i} - q{j})/{1 + i + j}" for j in n] for i in n],
            "f": [f"u{i} - b*w{i}" for i in n],
        },
        "dynamics": {f"q{i}": f"w{i}" for i in n} | {",".join(f"w{i}" for i in n): "solve(M, f)"},
    }
    plant = problem_from_table(table).plant
    assert (plant.B.shape, plant.Delta.shape, plant.f.shape) == ((10, 5), (2, 10), (10, 1))
    assert plant.pivots == (list(range(5, 10)), list(n))
