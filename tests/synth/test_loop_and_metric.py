"""Closed-loop certificates and contraction metrics, evaluated on the equations as typed."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from searching import certified, named, searched, written
from true_loop import TrueLoop, assert_loop_holds
from true_plant import assert_claims_hold
from uclf_checker.errors import InputError
from uclf_model.geometry import measure


def test_a_gain_falls_under_the_papers_law_and_the_proved_function_never_rises():
    certificate = certified("lopez_slotine")
    assert [p.name for p in certificate.unmatched if certificate.V.has(p)] == ["theta1", "theta2"]
    run = TrueLoop(certificate).run([0.5] * 3, [0] * 4, [-1.8, -2.4, -0.75, -2.25], 30)
    assert np.diff(run.total).max() <= 1e-6 * np.abs(run.total).max()
    assert run.gains[:, :2].min() < 0.5 and np.all(run.gains[:, 2:] == 1)
    assert np.abs(run.x[-1]).max() < 1e-2


def test_a_strict_feedback_plant_recovers_from_the_worst_first_estimate():
    run = TrueLoop(certified("strict_feedback")).run([1, 1, 1], [-2], [2], 20)
    assert np.abs(run.x).max() < 60 and np.abs(run.x[-1]).max() < 1e-3


@pytest.mark.parametrize("method", ["auto", "backstepping"])
@pytest.mark.parametrize(
    ("dynamics", "tables"),
    [
        ({"x": "y + a*(1 + x^2)", "y": "u"}, {"equilibrium": "x = 0"}),
        ({"x": "y + a", "y": "z + b*y", "z": "u"}, {"equilibrium": "x = 1"}),
        ({"x": "y + a*x^2 + b*x", "y": "u"}, {"parameter_set": 'inequalities = ["a + b <= 1"]'}),
        ({"x": "y + a*sin(x)", "y": "u + b*y"}, {}),
        ({"x": "y + a*x^2", "y": "u + d*x"}, {"disturbances": "d = [-1, 1]"}),
        ({"x": "y + a*x", "y": "u"}, {"setpoints": "r = [-1, 1]", "equilibrium": 'x = "r"'}),
    ],
    ids=["drag", "deep load", "cut", "sector", "disturbance", "set point"],
)
def test_loops_of_other_kinds(dynamics, tables, method):
    problem = written(dynamics, parameters="a = [-1, 1]; b = [0, 1]", **tables)
    certificate = searched(problem, method=method, global_only=True)
    assert certificate.loop is not None, certificate.notes
    if not (problem.plant.disturbances or problem.plant.setpoints):
        assert_loop_holds(certificate)


def test_the_loop_of_a_motor_with_an_unknown_inertia():
    dynamics = {"q": "w", "w": "(2*i - b*w - load)/J", "i": "10*(u - i - 2*w)"}
    parameters = "J = [0.8, 1.2]; b = [0.1, 1]; load = [-1, 1]"
    certificate = searched(written(dynamics, parameters=parameters, equilibrium="q = 1"))
    assert certificate.scope == "global"
    estimate = certificate.model.plant.Theta.box[:, 0]
    run = TrueLoop(certificate).run([0, 0, 0], estimate, [0.8, 0.1, 1], 30)
    assert np.diff(run.total).max() <= 1e-6 * np.abs(run.total).max()
    assert run.x[-1] == pytest.approx([1, 0, 0.5], abs=1e-3)


def test_a_requested_decay_holds_for_the_loop():
    certificate = certified("moore_greitzer", decay=Fraction(2))
    assert certificate.decay >= 2
    assert_loop_holds(certificate)


def test_a_loop_that_is_not_proved_is_explained_or_insisted_on():
    problem = written({"x": "a*t*x + u"}, parameters="a = [1, 2]")
    certificate = searched(problem, global_only=True)
    (note,) = certificate.notes
    assert certificate.loop is None
    assert note.startswith("The adaptive loop is not proved:") and "bounded" in note
    assert searched(problem, global_only=True, closed_loop=True).verdict == "inconclusive"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "degree"), [("moore_greitzer_limited", 4), ("pendulum", 2)])
def test_regional_loops_keep_half_of_the_volume(name, degree):
    certificate = certified(name, closed_loop=True, degree=degree)
    loop, widths = certificate.loop, np.diff(certificate.problem.plant.Theta.box).ravel()
    reserve = np.sum(widths**2 / (2 * np.array(loop.gains, dtype=float)))
    assert float(loop.start_level) + reserve == pytest.approx(float(certificate.level))
    assert (
        2 * measure(certificate, loop.start_level).volume
        > measure(certified(name, degree=degree)).volume
    )
    assert_claims_hold(certificate)
    assert_loop_holds(certificate)


@pytest.mark.parametrize(
    ("name", "scope"),
    [
        ("lopez_slotine", "global"),
        ("andrieu_prieur", "global"),
        ("moore_greitzer", "global"),
        ("moore_greitzer_limited", "regional"),
        pytest.param("pendulum", "regional", marks=pytest.mark.slow),
    ],
)
def test_a_metric_contracts_along_the_true_plant(name, scope):
    certificate = certified(name, method="contraction")
    assert certificate.scope == scope
    plant, metric, rng = certificate.problem.plant, certificate.metric, np.random.default_rng(0)
    F = sp.Matrix(plant.dynamics).xreplace(dict(zip(plant.inputs, metric.inputs, strict=True)))
    A, B, W = F.jacobian(plant.states), F.jacobian(metric.v), metric.W
    slopes = [W.diff(x) for x in plant.states]
    symbols = (*plant.states, *plant.parameters, *metric.v)
    matrices = sp.lambdify(symbols, [W, metric.Y, A, B, F, *slopes], dummify=True, cse=True)
    region = np.array(certificate.region or [(-5, 5)] * len(plant.states), dtype=float)
    for _ in range(1000):
        v = rng.uniform(-1, 1, len(metric.v)) * (1 if certificate.problem.limits else 100)
        W, Y, A, B, F, *slopes = matrices(*rng.uniform(*region.T), *plant.Theta.sample(rng), *v)
        gain, rate = A @ W + B @ Y, np.tensordot(F.ravel(), slopes, 1)
        assert np.linalg.eigvalsh(W).min() > 0
        assert np.linalg.eigvalsh(rate - gain - gain.T - 2 * float(certificate.decay) * W).min() > 0


def test_the_loop_of_a_metric_is_refused_clearly():
    with pytest.raises(InputError, match="--closed-loop needs a polynomial V"):
        searched(named("lopez_slotine"), method="contraction", closed_loop=True)
