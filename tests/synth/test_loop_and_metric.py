"""Closed-loop certificates and contraction metrics, evaluated on the equations as typed."""

import numpy as np
import pytest
import sympy as sp

from searching import certified, named, searched
from true_plant import Samples, assert_claims_hold
from uclf_checker.errors import InputError
from uclf_model.geometry import measure


def assert_loop_holds(certificate):
    """V plus the estimates' share falls at the rate Q, whichever estimates projection stops."""
    plant, V, samples = certificate.problem.plant, certificate.V, Samples(certificate)
    u = dict(zip(plant.inputs, certificate.controller, strict=True))
    gradient = np.array([samples.at(V.diff(x)) for x in plant.states])
    terms = [
        *(gradient * [samples.at(F.xreplace(u)) for F in plant.dynamics]),
        samples.at(certificate.Q),
    ]
    for i, (theta, gain) in enumerate(zip(plant.parameters, certificate.loop.gains, strict=True)):
        push = np.sum(gradient * [samples.at(a.xreplace(u)) for a in plant.regressor[i, :]], axis=0)
        terms.append(np.maximum(-float(gain) * push * samples.at(V.diff(theta)), 0))
    assert np.all(sum(terms) <= 1e-6 * np.abs(terms).sum(axis=0))


@pytest.mark.parametrize("name", ["lopez_slotine", "strict_feedback", "loaded_motor"])
def test_loops_that_are_safe_from_every_start(name):
    certificate = certified(name, closed_loop=True)
    assert (certificate.scope, certificate.loop.start_level) == ("global", None)
    assert_loop_holds(certificate)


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
