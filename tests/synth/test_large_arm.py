"""The law that the checker derives from a typed M and forces, and its hypotheses."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flint import fmpq

import uclf
from searching import ROOT
from uclf_checker.algebra.expression import TIME, ZERO, symbol
from uclf_checker.check import check, verify
from uclf_checker.errors import InputError, Rejected
from uclf_checker.problem import read_statement
from uclf_checker.theorems.inertia import is_definite_sum
from uclf_checker.theorems.passivity import energies, whole_law
from uclf_model.numeric import floats, values_of
from uclf_model.reading.certificate_file import design_to_json
from uclf_synth.methods.global_.large_arm import is_large_arm, large_arm_design

# Not a Lagrangian system, on purpose: the law needs no more than this form.
PARTS = {
    "J": [[1, 0], ["cos(q2)", 1], ["q2", 0]],
    "Jt": [[1, "cos(q2)", "q2"], [0, 1, 0]],
    "I": [["1 + m", "m/2", 0], ["m/2", "m", 0], [0, 0, 1]],
    "M": "Jt*I*J",
    "f": ["2*u1 + u2 - m*sin(q1)*w2^2", "u2 - c*w2 + m*cos(t)"],
}
TWO = {
    "inputs": ["u1", "u2"],
    "parameters": {"m": [1, 2], "c": [0, 1]},
    "definitions": PARTS,
    "dynamics": {"q1": "w1", "q2": "w2", "w1, w2": "solve(M, f)"},
    "reference": {"q1": "sin(t)", "q2": 1},
}


@cache
def designed(name):
    if name == "two":
        return large_arm_design(uclf.problem(TWO))[0]
    model = ROOT / "tests" / "plants" / "robots" / "seven_joints.urdf"
    problem = uclf.problem(model, unknown={"payload.mass": (0.2, 3)})
    assert is_large_arm(problem.statement) and problem.statement.is_vast
    return large_arm_design(problem)[0]


@pytest.mark.parametrize("name", ["two", pytest.param("seven", marks=pytest.mark.slow)])
def test_the_derived_law_meets_the_identity_along_the_typed_plant(name):
    design, rng = verify(design_to_json(designed(name))).design, np.random.default_rng(0)
    statement = design.problem
    law, (V, Q) = whole_law(statement, design.function), energies(statement, design.function)
    at = {x: rng.uniform(-2, 2, 5) for x in (*statement.states, TIME)}
    truth, guess = ({p: rng.uniform(1, 2, 5) for p in statement.parameters} for _ in range(2))
    u = dict(zip(statement.inputs, values_of(law.feedback, at | guess), strict=True))
    rates = [*values_of(list(statement.dynamics.values()), at | truth | u), 1]
    after, before = (
        floats(V, truth | {x: at[x] + h * v for x, v in zip(at, rates, strict=True)})
        for h in (1e-6, -1e-6)
    )
    pulls = zip(values_of(law.gradient, at | guess), truth, strict=True)
    wanted = -floats(Q, at) + sum(g * (guess[p] - truth[p]) for g, p in pulls)
    np.testing.assert_allclose((after - before) / 2e-6, wanted, rtol=1e-6)


def test_limits_that_are_left_out_are_named():
    limited = uclf.problem(TWO, input_limits={"u1": (-9, 9)}, region={"q1": (-2, 2)})
    design, proved = large_arm_design(limited)
    assert proved.name.endswith("without its input limits")
    assert proved.difference(limited) == "[input_limits]"
    assert [note.split()[1] for note in check(design).design.notes] == [
        "[input_limits]",
        "[region]",
    ]
    frame = replace(design.frame, limits={"u1": (fmpq(-9), fmpq(9))})
    with pytest.raises(Rejected, match="no limit"):
        check(replace(design, problem=limited.statement, frame=frame))


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"I": [["1 + m", "m", 0], ["m", "m - 1/2", 0], [0, 0, 0]]}, "positive definite"),
        ({"I": [[1, 0, 0], [0, "m - 1", 0], [0, 0, 1]]}, "positive definite"),
        ({"I": [[1, 0, 0], [0, 1, 0], [0, 0, -1]]}, "positive definite"),
        ({"I": [[1, 1, 0], [0, 1, 0], [0, 0, 1]]}, "not symmetric"),
        ({"Jt": [[1, "cos(q2)", "q2"], [0, -1, 0]]}, "not symmetric"),
        ({"M": "-Jt*I*J"}, "positive definite"),
        ({"M": "Jt*I*J - Jt*I*J*2"}, "positive definite"),
        ({"M": "Jt*I*J + [[0, 0], [0, -3]]"}, "positive definite"),
        ({"M": "Jt*I*J + [[w1^2, 0], [0, 0]]"}, "more than positions"),
        ({"M": "Jt*I*J + [[abs(q1), 0], [0, 0]]"}, "kink"),
        ({"f": ["u1 + m*c", "u2"]}, "not affine"),
        ({"f": ["u1 + sin(m)", "u2"]}, "not affine"),
        ({"f": ["u1*c", "u2"]}, "known multiples"),
        ({"f": ["u1*q1", "u2"]}, "known multiples"),
        ({"f": ["u1 + u2", "u1 + u2"]}, "every joint"),
        ({"f": ["u1 + sign(w1)", "u2"]}, "jumps"),
        ({"f": ["u1 + 1/q1", "u2"]}, "not defined"),
        ({"f": ["u1 + 0*sqrt(q1)", "u2"]}, "not defined"),
        ({"f": ["u1 + t*m", "u2"]}, "without bound"),
    ],
)
def test_the_same_gains_are_rejected_for_a_plant_that_fails_a_hypothesis(parts, reason):
    statement = read_statement(TWO | {"definitions": PARTS | parts})
    with pytest.raises(Rejected, match=reason):
        check(replace(designed("two"), problem=statement))


@pytest.mark.parametrize("rows", ["-solve(M, f)", "solve(M, f) + [w1, 0]"])
def test_the_rates_must_be_the_solve_itself(rows):
    statement = read_statement(TWO | {"dynamics": TWO["dynamics"] | {"w1, w2": rows}})
    with pytest.raises(Rejected, match="not typed as solve"):
        check(replace(designed("two"), problem=statement))


@pytest.mark.parametrize(
    "change",
    [{"slope": fmpq(-1)}, {"stiffness": (fmpq(1), fmpq(0))}, {"feedback": (ZERO, symbol("w1"))}],
)
def test_a_tampered_law_is_rejected(change):
    design = designed("two")
    with pytest.raises(Rejected):
        check(replace(design, function=replace(design.function, **change)))


@pytest.mark.parametrize(
    ("row", "definite"),
    [
        (["sin(q2)", 1], True),
        (["q2", 1], False),
        ([1, "cos(q2)"], False),
        ([1, "1 + sin(q1)"], False),
    ],
)
def test_a_sum_is_uniformly_definite_only_by_a_bounded_triangle(row, definite):
    parts = {"J": [[1, 0], row], "Jt": [[1, row[0]], [0, row[1]]], "I": [[1, 0], [0, 1]]}
    statement = read_statement(TWO | {"definitions": PARTS | parts})
    assert is_definite_sum(statement.solved["w1", "w2"].summands, 2, {}) == definite


def test_only_a_solve_takes_what_is_too_large_to_write_out():
    chain = {"a0": "x + y"} | {f"a{k + 1}": f"x*a{k} + y*a{k} + 1" for k in range(25)}
    table = {"definitions": chain | {"both": "solve([[2 + x^2, 1], [1, 1]], [a25, y])"}}
    assert read_statement(table | {"dynamics": {"x, y": "both"}}).is_vast
    for rows in ("[a25, 0]", "2*both", "both + [x, 0]", "[sin(a25), 0]", "[1/a25, 0]"):
        with pytest.raises(InputError, match="above the limit"):
            read_statement(table | {"dynamics": {"x, y": rows}})
