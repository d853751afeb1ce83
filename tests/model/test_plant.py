"""The plant's parts, and the measured size of a certified set."""

import numpy as np
import pytest
import sympy as sp

from searching import certified, named, searched, written
from true_plant import Samples
from uclf_model.geometry import measure


def test_the_papers_plant_splits_as_in_the_paper():
    plant = named("lopez_slotine").plant
    x1, x2, x3 = plant.states
    assert [p.name for p in plant.unmatched] == ["theta1", "theta2"]
    assert plant.f == sp.Matrix([x3, -x2, sp.tanh(x2)])
    assert sp.Matrix([[x1, 0, 0], [0, x1**2, 0]]) == plant.Delta
    assert sp.Matrix([0, 0, 1]) == plant.B
    assert plant.Psi == sp.Matrix([x3, x1**2])


@pytest.mark.parametrize("name", ["attitude", "f8_crusader", "maglev", "wing_rock", "time_varying"])
def test_the_parts_add_up_to_the_equations(name):
    plant = named(name).plant
    theta, phi, u = (
        sp.Matrix(len(v), 1, v) for v in (plant.unmatched, plant.matched, plant.inputs)
    )
    whole = plant.f - plant.Delta.T * theta + plant.B * (u - plant.Psi.T * phi)
    assert sp.simplify(whole - sp.Matrix(plant.dynamics)).is_zero_matrix


@pytest.mark.parametrize("n", [1, 2, 5])
def test_an_ellipsoid_has_its_known_volume_and_box(n):
    names = [f"x{k}" for k in range(1, n + 1)]
    region = ";".join(f"{x} = [-2, 2]" for x in names)
    V = " + ".join(f"{k}^2*x{k}^2" for k in range(1, n + 1))
    certificate = searched(written({x: f"-{x}" for x in names}, (), region=region), V=V)
    size, axes = measure(certificate, 1), 1 / np.arange(1, n + 1)
    ball = float(sp.pi ** sp.Rational(n, 2) / sp.gamma(sp.Rational(n, 2) + 1))
    assert size.volume == pytest.approx(ball * axes.prod(), rel=0.01)
    widths = np.array([high for _, high in size.box.values()])
    assert np.sum((widths / axes) ** 2) <= 1
    assert widths.prod() == pytest.approx(axes.prod() / n ** (n / 2), rel=0.05)


def test_the_box_of_starts_is_inside_the_set_for_every_parameter():
    certificate = certified("moore_greitzer_limited", degree=2)
    samples, (low, high) = Samples(certificate), np.array([*measure(certificate).box.values()]).T
    x = np.clip(samples.rng.uniform(2 * low, 2 * high, samples.x.T.shape), low, high).T
    assert 0.95 * certificate.level < samples.at(certificate.V, x).max() <= certificate.level
