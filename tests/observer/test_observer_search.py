"""The search for an observer: what it integrates, what binds, and the plants that it must prove."""

import numpy as np
import pytest

import uclf
from benchmarks.sensors import TASKS, trial_for
from benchmarks.trials.plant import Plant
from searching import ROOT
from uclf_model.numerics import digital
from uclf_synth.learning.frames import declared_plant
from uclf_synth.methods.quadratic.dense import dense_solution
from uclf_synth.observer import proving
from uclf_synth.observer.design import observer_design
from uclf_synth.observer.integrators import integrated
from uclf_synth.observer.sensed import Sensed
from uclf_synth.prepare.framing import Framer
from uclf_synth.sos.solver import Solver

SENSORS = ROOT / "tests" / "plants" / "sensors"
CART = {
    "inputs": ["u"],
    "parameters": {"load": [-0.1, 0.1]},
    "dynamics": {"x": "v", "v": "u - v - load"},
    "measurements": {"y": "x"},
    "region": {"x": [-1, 1], "v": [-1, 1]},
    "input_limits": {"u": [-2, 2]},
}


def sums_of(table):
    problem = uclf.problem(table)
    return integrated(Sensed(problem, declared_plant(Framer(problem))))


def test_a_sum_of_measurements_stands_for_a_target_that_is_not_measured():
    table = uclf.problem(SENSORS / "flexible_servo.toml").table
    assert sums_of(table) == [(1, 0, 0, 0)]
    sensors = {"motor_angle": "angle + twist", "current": "i"}
    ((angle, current, voltage),) = sums_of(table | {"measurements": sensors, "specification": {}})
    assert (current * -100, voltage) == (angle, 0)


def test_a_measurement_that_no_input_can_hold_off_zero_is_not_integrated():
    assert sums_of(CART | {"measurements": {"speed": "v", "y": "x"}}) == [(0, 1, 0)]


def test_a_held_plant_takes_a_delay_that_is_no_whole_number_of_periods():
    integrator = digital.Plant(np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)))
    A, B, _ = digital.held(integrator, 1.0, 1.25, 2)
    after = [B, A @ B, A @ A @ B, A @ A @ A @ B]
    assert [x[0, 0] for x in after] == pytest.approx([0, 0.75, 1, 1])


def test_the_dense_method_finds_an_eigenvalue_and_sees_that_none_exists():
    M = np.array([[2.0, 1], [1, 2]])
    above = np.array([-M, np.eye(2) - M])
    assert dense_solution(np.ones(1), [above], Solver()) == pytest.approx([3], abs=1e-3)
    below = np.array([[[2.0]], [[1.0]]])
    assert dense_solution(np.ones(1), [above, below], Solver()) is None


def test_a_small_plant_gets_a_proved_observer_though_its_first_tree_fails(monkeypatch):
    answers, prove = iter([None]), proving.proved
    monkeypatch.setattr(proving, "proved", lambda *given: next(answers, prove(*given)))
    certificate = uclf.certify(CART, closed_loop=True, workers=1)
    assert len(certificate.design.observer.loop.pieces) > 1 and not certificate.notes
    assert uclf.analyse(certificate).peak_sensitivity <= 2


@pytest.mark.slow
def test_a_specification_that_cannot_be_met_is_told_what_would_do():
    wanted = {"settling_time": 10, "delay": 0.4, "sample_period": 0.1, "peak_sensitivity": 1.2}
    problem = uclf.problem(CART | {"specification": wanted})
    (note,) = observer_design(Framer(problem), Solver(), lambda _: None).notes
    assert note.startswith("The peak sensitivity binds")
    peak = float(note.partition("peak_sensitivity = ")[2].split(",")[0].rstrip("."))
    assert (
        uclf.certify(CART | {"specification": wanted | {"peak_sensitivity": peak}}).verdict
        == "certified"
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["angle_only", "two_heaters", "flexible_servo", "two_mass_spring"])
def test_each_plant_gets_a_proved_loop_that_meets_its_specification(name, tmp_path):
    certificate = uclf.certify(SENSORS / f"{name}.toml")
    assert certificate.verdict == "certified" and certificate.design.observer.loop
    assert certificate.meets_starts and not uclf.analyse(certificate).warnings
    if task := TASKS.get(name):
        certificate.save(file := tmp_path / "certificate.json")
        plant = Plant(SENSORS / f"{name}.toml")
        assert all(found <= most for _, found, most in task(plant, trial_for(plant, file)))
