"""Which plants get the learning design, and the weights of its LQR."""

import numpy as np
import pytest

from searching import named
from uclf_synth.learning import frames
from uclf_synth.learning.feedback import Weights, weights_for
from uclf_synth.prepare.framing import Framer
from uclf_synth.schedule.case import Case
from uclf_synth.settings import Settings


def weighed(name):
    plant = next(frames.plants_of(Framer(problem := named(name))))
    return plant, weights_for(plant, problem.specification)


def largest_swing(plant, weights):
    """Of the unstable mode, as the central linear loop stops the rotary arm."""
    (A,), (B,) = plant.linearised(plant.corners[:1])
    poles, modes = np.linalg.eig(A.T)
    closed = A - B @ weights.regulators(plant, plant.corners[:1])[0].K
    step = np.eye(4) + 0.01 * closed / np.abs(np.linalg.eigvals(closed)).max()
    runs = (np.linalg.matrix_power(step, k)[:, 2] for k in range(0, 2000, 10))
    return max(abs(modes[:, poles.real.argmax()] @ x) for x in runs)


def test_an_unstable_mode_is_weighed_only_where_lqr_would_drive_it_far():
    plant, weights = weighed("furuta")
    assert largest_swing(plant, weights) < 0.85 * largest_swing(plant, Weights(np.ones(4)))
    assert weighed("pendulum")[1].rooms is None


@pytest.mark.parametrize(("name", "learns"), [("quad3d", True), ("quadrotor_3d", False)])
def test_a_large_plant_learns_if_it_is_mostly_linear(name, learns):
    assert Case(named(name), Settings()).may_learn == learns
