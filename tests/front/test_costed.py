"""A problem that states a cost gets the learner or a gradient law, whichever serves it better."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import uclf
from uclf.specification import requirements

COST = {"state_cost": {"x": 40, "v": 0.5}, "input_cost": {"u": 0.3}}
LEARN = {"adaptation": {"law": "least-squares"}}


def mass(b, load):
    return {
        "inputs": ["u"],
        "parameters": {"b": b, "load": [-load, load]},
        "dynamics": {"x": "v", "v": "b*u + load"},
        "equilibrium": {"x": 0},
        "region": {"x": [-2, 2], "v": [-5, 5]},
        "input_limits": {"u": [-12, 12]},
        "specification": COST,
    }


def cost_line(certificate):
    (line,) = requirements(certificate)
    return line.met, line.proved


def test_the_learners_gain_is_the_lqr_of_the_stated_weights():
    certificate = uclf.certify(mass([0.5, 1.5], 1) | LEARN)
    B = np.array([[0.0], [1.0]])
    P = solve_continuous_are([[0, 1], [0, 0]], B, np.diag([40, 0.5]), 0.3)
    gain = [-uclf.Controller(certificate).step(x, 0, 1e-3)[0] / 1e-3 for x in 1e-3 * np.eye(2)]
    assert gain == pytest.approx((B.T @ P)[0] / 0.3, rel=0.01)
    assert cost_line(certificate) == (True, False) and not certificate.notes


@pytest.mark.slow
def test_the_bound_is_kept_where_learning_saves_little():
    certificate = uclf.certify(mass([0.9, 1.1], 0.05))
    assert certificate.loop.cost and cost_line(certificate) == (True, True)
    assert 'law = "least-squares"' in certificate.notes[-1]


@pytest.mark.slow
def test_the_learner_is_shipped_where_it_is_clearly_cheaper():
    certificate = uclf.certify(mass([0.5, 2], 2))
    assert certificate.method == "learning" and certificate.loop
    assert "times the cost. --objective volume gives it" in certificate.notes[-1]


def test_asking_for_the_learner_where_there_is_none_says_what_it_needs():
    problem = {"inputs": ["u"], "parameters": {"a": [0, 1]}, "dynamics": {"x": "a*x + u"}}
    result = uclf.certify(problem | LEARN)
    assert result.verdict == "inconclusive" and "[region]" in result.advice[0]
    with pytest.raises(uclf.InputError, match="takes no settings"):
        uclf.certify(problem | {"adaptation": {"law": "least-squares", "gain": 1}})
