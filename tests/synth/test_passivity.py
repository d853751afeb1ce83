"""Arms under Slotine and Li's law: what is certified, and what the checker refuses."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from scipy.integrate import solve_ivp

from searching import ROOT, searched
from uclf_checker.algebra.expression import symbol
from uclf_checker.check import check
from uclf_checker.errors import Rejected
from uclf_model.certificate import Certificate
from uclf_model.reading.problem_file import problem_from_table, read_problem
from uclf_model.symbols import TIME
from uclf_synth.methods.global_.slotine_li import passivity_design

ARM = read_problem(ROOT / "tests" / "plants" / "real" / "two_link_arm.toml").table
# Point masses under gravity, with an unknown length, a gear, and no matrix called M.
HANGING = {
    "inputs": ["u1", "u2"],
    "parameters": {"m1": [1, 2], "m2": ["0.5", 1], "l": ["0.8", 1]},
    "definitions": {
        "a": "m1 + m2 + m2*l^2 + 2*m2*l*cos(q2)",
        "b": "m2*l^2 + m2*l*cos(q2)",
        "c": "m2*l^2",
        "f2": "2*u2 - m2*l*sin(q2)*w1^2 - 9.81*m2*l*cos(q1 + q2)",
        "f1": "u1 + m2*l*sin(q2)*(2*w1 + w2)*w2 - 9.81*((m1 + m2)*cos(q1) + m2*l*cos(q1 + q2))",
    },
    "dynamics": {"q1": "w1", "q2": "w2", "w1, w2": "solve([[a, b], [b, c]], [f1, f2])"},
    "equilibrium": {"q1": 1, "q2": "pi/4"},
}
PLANTS = {
    "tracking": ARM,
    "spinning": {**ARM, "reference": {"q1": "t", "q2": "2*t"}},
    "hanging": HANGING,
}


@cache
def arm(name="tracking"):
    certificate = searched(problem_from_table(PLANTS[name]))
    assert (certificate.method, certificate.scope) == ("passivity", "global")
    return certificate


@pytest.mark.parametrize("name", PLANTS)
def test_the_true_arm_converges_and_the_proved_function_never_rises(name):
    certificate = arm(name)
    plant, Theta = certificate.problem.plant, certificate.model.plant.Theta
    truth = dict(zip(plant.parameters, plant.Theta.box[:, 0], strict=True))
    lumps = {p: h.subs(truth) for p, h in certificate.lumps.items()}
    inputs = dict(zip(plant.inputs, certificate.controller, strict=True))
    gains = [float(gain) for gain in certificate.loop.nominal]
    rates = [F.subs(truth).xreplace(inputs) for F in plant.dynamics]
    rates += [-gain * g for gain, g in zip(gains, certificate.gradient, strict=True)]
    errors = ((p - h) ** 2 / (2 * gain) for (p, h), gain in zip(lumps.items(), gains, strict=True))
    outputs = [certificate.V.xreplace(lumps) + sum(errors), certificate.Q]
    flow, watched = (
        sp.lambdify([TIME, plant.states + Theta.symbols], parts, cse=True)
        for parts in (rates, outputs)
    )
    run = solve_ivp(flow, (0, 40), [3, -2, 1, 4, *Theta.box[:, 1]], "LSODA", rtol=1e-8, atol=1e-10)
    total, Q = watched(run.t, run.y)
    assert np.diff(total).max() < 1e-6 * total[0]
    assert Q[-1] < 1e-4 * Q[0]


def test_the_file_holds_the_same_law():
    again = Certificate(arm("hanging").to_json())
    assert again.controller == arm("hanging").controller and len(again.lumps) == 3
    assert again.matched == again.model.plant.parameters


def with_law(**changes):
    design = arm().design
    return replace(design, function=replace(design.function, **changes))


def test_a_changed_law_is_rejected():
    law, w1 = arm().design.function, symbol("w1")
    for design, reason in [
        (with_law(gradient=(-law.gradient[0], *law.gradient[1:])), "dV/dt is not"),
        (with_law(feedback=(law.feedback[0] + w1, law.feedback[1])), "dV/dt is not"),
        (with_law(feedback=(law.feedback[0] + symbol("@q1"), law.feedback[1])), "may not depend"),
        (with_law(stiffness=(fmpq(0), fmpq(1))), "not positive"),
        (with_law(mass=(law.mass[0], law.mass[1][::-1])), "not symmetric"),
        (with_law(mass=tuple(tuple(-a for a in row) for row in law.mass)), "positive definite"),
    ]:
        with pytest.raises(Rejected, match=reason):
            check(design)


def test_lumps_that_miss_some_parameters_are_rejected():
    design = arm("hanging").design
    narrow = tuple((low, (low + high) / 2) for low, high in design.frame.parameters)
    with pytest.raises(Rejected, match="misses some parameters"):
        check(replace(design, frame=replace(design.frame, parameters=narrow)))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"parameters": {**ARM["parameters"], "p3": ["0.2", 1]}}, "positive definite"),
        ({"reference": {"q1": "t^2", "q2": 0}}, "without bound"),
        ({"reference": {"q1": "abs(t - 1)", "q2": 0}}, "not smooth"),
        ({"reference": {"q1": "sin(t)", "q2": 0, "w1": 0}}, "not the rate"),
    ],
)
def test_a_plant_that_fails_a_hypothesis_is_rejected(change, reason):
    with pytest.raises(Rejected, match=reason):
        check(passivity_design(problem_from_table(ARM | change)))


def test_the_law_does_not_pass_for_a_plant_with_limits():
    limited = problem_from_table({**ARM, "input_limits": {"u1": [-99, 99]}}).statement
    design = arm().design
    frame = replace(design.frame, limits={"u1": (fmpq(-99), fmpq(99))})
    with pytest.raises(Rejected, match="no limit"):
        check(replace(design, problem=limited, frame=frame))
