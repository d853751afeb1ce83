"""Sets that are grown on samples and proved by cells."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from searching import certified, named, written
from uclf_checker.check import check
from uclf_checker.errors import Rejected
from uclf_model.certificate import Certificate
from uclf_model.geometry import measure
from uclf_model.reading.certificate_file import design_to_json
from uclf_synth.methods.promise import Promise
from uclf_synth.methods.sampled.hinge import soft_minimum
from uclf_synth.prepare.framing import Framer
from uclf_synth.schedule.entries import ellipsoids, saturated_sets
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver


def designs(problem, method=ellipsoids, **settings):
    found = method(Framer(problem), Settings(**settings), Solver(), lambda _: None)
    return [design for design in found if not isinstance(design, Promise)]


def volume(design, problem):
    return measure(Certificate(design_to_json(design), problem)).volume


def test_the_step_minimises_its_program():
    rng = np.random.default_rng(0)
    goal, G, h = rng.normal(size=4), 3 * rng.normal(size=(30, 4)), rng.normal(size=30) - 1

    def cost(x):
        return np.sum((x - goal) ** 2) + np.sum(np.maximum(h - G @ x, 0) ** 2)

    assert cost(soft_minimum(goal, G, h)) == pytest.approx(optimize.minimize(cost, goal).fun, 1e-3)


def test_a_plant_with_no_input_gets_nearly_its_whole_basin():
    problem = written({"x": "-x + x^3"}, inputs=(), region="x = [-2, 2]")
    assert 1.85 < volume(designs(problem)[-1], problem) < 2


def test_the_same_problem_gives_the_same_design_and_a_higher_level_is_rejected():
    problem = named("pendulum")
    (first,), (second,) = designs(problem), designs(problem)
    assert design_to_json(first) == design_to_json(second)
    check(first)
    with pytest.raises(Rejected):
        check(replace(first, level=first.level * 5 / 4))


def test_a_demanded_decay_is_proved():
    (design,) = designs(named("pendulum"), decay=0.5)
    check(design)
    assert 2 * design.function.decay * design.frame.rate >= 1


def test_a_plant_that_a_disturbance_moves_from_rest_is_left_alone():
    assert designs(named("pendulum_gusts")) == []


@pytest.mark.slow
def test_a_quadrotor_in_space_is_certified_by_default_with_its_loop():
    certificate = certified("quad3d")
    assert certificate.method == "cells" and certificate.loop
    assert measure(certificate).volume > 1e3


@pytest.mark.slow
def test_a_saturating_feedback_breaks_a_limit_cycle():
    problem = named("forced_van_der_pol")
    assert volume(designs(problem, saturated_sets)[-1], problem) > 150
