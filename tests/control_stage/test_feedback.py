import numpy as np
import pytest
from scipy.optimize import minimize

from control_stage.plants import paper, problem
from uclf_control import Controller, own_uclf, simulate

TWO_INPUTS = """
inputs = ["u", "v"]
dynamics = { x = "x + u + v/2", y = "v - y" }
"""
LIMITS = "input_limits = { u = [-1, 1], v = [-3, 2] }"


def lie_derivatives(x, y):
    """a and b in dV/dt = a + bᵀu, for V = (x² + y²)/2."""
    return x**2 - y**2, np.array([x, x / 2 + y])


@pytest.mark.parametrize("feedback", ["min-norm", "sontag"])
def test_each_feedback_stabilises_the_papers_plant(feedback):
    run = simulate(paper(), feedback=feedback, duration=30)
    assert run.converged and run.guarantee_held


def test_min_norm_solves_the_quadratic_program_within_the_limits():
    controller = Controller(own_uclf(problem(TWO_INPUTS + LIMITS), "(x^2 + y^2)/2"))
    saturated = 0
    for x in np.random.default_rng(1).uniform(-1.2, 1.2, (60, 2)):
        a, b = lie_derivatives(*x)
        best = minimize(
            lambda u: u @ u,
            [0, 0],
            bounds=[(-1, 1), (-3, 2)],
            constraints={"type": "ineq", "fun": lambda u, a=a, b=b, x=x: -(a + b @ u + x @ x / 2)},
            tol=1e-12,
        )
        u = controller.step(x, 0, 0)
        assert -1 <= u[0] <= 1 and -3 <= u[1] <= 2
        if best.success:
            assert u == pytest.approx(best.x, abs=1e-5)
            saturated += abs(u[0]) == 1
    assert saturated


def test_sontags_formula():
    uclf = own_uclf(problem(TWO_INPUTS), "(x^2 + y^2)/2")
    controller = Controller(uclf, feedback="sontag")
    for x in np.random.default_rng(2).normal(size=(10, 2)):
        a, b = lie_derivatives(*x)
        assert a + b @ controller.step(x, 0, 0) == pytest.approx(-np.hypot(a, b @ b))
    assert (controller.step([0, 0], 0, 0) == 0).all()
