import numpy as np
import pytest
import sympy as sp

from uclf_control.uclfs.geodesic import GeodesicSolver

X = x1, x2, x3 = sp.symbols("x1:4", real=True)
THETA = a, b = sp.symbols("a b", real=True)
NO_INPUT = sp.zeros(0, 3)
W0 = sp.Matrix([[2, 1, 0], [1, 3, -1], [0, -1, 1]])
CURVED = sp.Matrix([[1 + x2**2, a * x1 / 2, 0], [a * x1 / 2, 2 + x1**2, b], [0, b, 3 + x1**2]])


def cases(count=8):
    rng = np.random.default_rng(0)
    return [
        (rng.uniform(-1, 1, 3), rng.uniform(-1, 1, 3), rng.uniform(-1, 1, 2)) for _ in range(count)
    ]


def test_a_constant_metric_has_straight_geodesics():
    Y = sp.Matrix([[1, x1, 2]])
    solver, M = GeodesicSolver(W0, Y, X, THETA), np.array(W0.inv(), dtype=float)
    for x, target, theta in cases():
        geodesic, e = solver(x, target, theta), x - target
        assert geodesic.converged and geodesic.energy == pytest.approx(e @ M @ e, abs=1e-12)
        assert geodesic.feedback == pytest.approx([[1, (x + target)[0] / 2, 2] @ M @ e])


def test_a_metric_pulled_back_through_a_polynomial_map():
    z = sp.Matrix([x1, x2 + a * x1**2, x3 + b * x1 * x2 + x2**3])
    back = z.jacobian(X).inv()
    solver = GeodesicSolver(back * W0 * back.T, NO_INPUT, X, THETA)
    coordinates, M = sp.lambdify([X, THETA], list(z)), np.array(W0.inv(), dtype=float)
    for x, target, theta in cases():
        geodesic = solver(x, target, theta)
        e = np.subtract(coordinates(x, theta), coordinates(target, theta))
        assert geodesic.converged and geodesic.energy == pytest.approx(e @ M @ e, abs=1e-8)


def test_the_hyperbolic_plane():
    solver = GeodesicSolver(sp.eye(2) * x2**2, sp.zeros(0, 2), X[:2], ())
    geodesic = solver(np.array([3.0, 0.5]), np.array([0.0, 1.0]), np.empty(0))
    assert geodesic.converged
    assert geodesic.energy == pytest.approx(np.arccosh(1 + 9.25) ** 2, abs=1e-8)


def test_the_gradients_match_finite_differences():
    solver = GeodesicSolver(CURVED, NO_INPUT, X, THETA)

    def energy(point):
        return solver(*np.split(point, [3, 6])).energy

    for case in cases(3):
        geodesic, point = solver(*case), np.concatenate(case)
        slopes = [(energy(point + h) - energy(point - h)) / 2e-5 for h in 1e-5 * np.eye(8)]
        assert [*geodesic.dx, *geodesic.dtarget, *geodesic.dtheta] == pytest.approx(
            slopes, abs=1e-7
        )


def test_a_warm_start_changes_nothing():
    solver = GeodesicSolver(CURVED, NO_INPUT, X, THETA)
    for case in cases():
        warm = solver(*case).energy
        solver.reset()
        assert solver(*case).energy == pytest.approx(warm, rel=1e-11)
    assert solver(np.ones(3), np.ones(3), np.ones(2)).energy == 0


def test_a_metric_that_fails_on_the_way_is_reported():
    solver = GeodesicSolver(sp.diag(1 - x1**2, 1, 1), NO_INPUT, X, THETA)
    geodesic = solver(np.array([2.0, 0, 0]), np.zeros(3), np.zeros(2))
    assert not geodesic.converged and np.isfinite([geodesic.energy, *geodesic.dx]).all()
