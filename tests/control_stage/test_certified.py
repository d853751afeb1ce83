"""The control stage on what the search finds, with no tuning."""

import numpy as np
import pytest
import sympy as sp

from control_stage.certificates import certified, stored
from control_stage.plants import DYNAMIC_LAWS
from uclf_checker.errors import InputError
from uclf_control import FEEDBACKS, compare, simulate, sweep

LIMITED = "moore_greitzer_limited"


def values_of_V(certificate, records):
    plant = certificate.problem.plant
    V = sp.lambdify([plant.states, plant.parameters], certificate.V)
    return V(records["start"].T, records["estimate"].T)


@pytest.mark.parametrize("method", ["backstepping", pytest.param("sos", marks=pytest.mark.slow)])
def test_the_papers_plant_needs_adaptation_and_every_law_provides_it(method):
    runs = compare(certified("lopez_slotine", method=method)).runs
    assert all(runs[law].converged for law in DYNAMIC_LAWS)
    assert runs["tight"].guarantee_held and runs["tight"].guarantee == "closed-loop"
    assert not runs["none"].converged


@pytest.mark.parametrize("feedback", FEEDBACKS)
def test_the_motor_reaches_its_angle_under_an_unknown_load(feedback):
    run = simulate(certified("loaded_motor"), feedback=feedback)
    assert run.converged and run.guarantee_held
    assert run.x[-1] == pytest.approx([1, 0, 0.4], abs=1e-2)


def test_a_time_varying_plant_converges():
    run = simulate(certified("time_varying"))
    assert run.converged and run.guarantee_held


def test_a_polynomial_certificate_does_not_track():
    with pytest.raises(InputError, match="contraction"):
        simulate(certified("time_varying"), reference={"x1": "sin(t)"})


@pytest.mark.slow
@pytest.mark.parametrize("feedback", FEEDBACKS)
def test_inputs_stay_within_their_limits_on_a_regional_set(feedback):
    run = simulate(certified(LIMITED, degree=2), feedback=feedback)
    assert run.converged and run.guarantee_held and np.abs(run.u).max() <= 2


@pytest.mark.slow
def test_leaving_the_certified_set_is_reported_when_it_happens():
    certificate = certified(LIMITED, degree=2)
    assert simulate(certificate, start=[3, 0]).lapse.kind == "left_set"
    times = np.linspace(0, 2, 2001)
    run = simulate(certificate, start=0, disturbance={"x1": "20*t"}, times=times)
    left = next(lapse for lapse in run.lapses if lapse.kind == "left_set")
    assert left.time == pytest.approx(run.t[np.argmax(float(certificate.level) < run.V)], abs=1e-3)


def test_a_sweep_fills_the_certified_set_to_its_edge():
    certificate = stored("regional_v1")
    share = values_of_V(
        certificate, sweep(certificate, 40, duration=0.1, compiled=False, workers=1).records
    ) / float(certificate.level)
    assert share[1::2] == pytest.approx(1, abs=1e-6)
    assert share.max() <= 1 + 1e-12 and share.min() < 0.5


@pytest.mark.slow
def test_a_proof_for_constant_gains_sets_the_law_the_gains_and_the_starts():
    certificate = stored("loop_v1")
    result, loop = sweep(certificate, 200, workers=1), certificate.loop
    assert (result.tuning.law, result.guarantee) == ("constant", "closed-loop")
    assert result.tuning.gain == pytest.approx([float(gain) for gain in loop.gains])
    assert (result.guarantee_held, result.diverged) == (200, 0)
    share = values_of_V(certificate, result.records) / float(loop.start_level)
    assert share.max() == pytest.approx(1, abs=1e-6)
    assert {1, 2} < set(result.records["truth"].flat) and {1, 2} < set(
        result.records["estimate"].flat
    )


@pytest.mark.parametrize(
    "change",
    [
        {"law": "tight"},
        {"gain": 12345},
        {"feedback": "sontag"},
        {"composite": 1},
        {"start": [2, 2]},
        {"truth": 3},
        {"sample_period": 0.01},
    ],
    ids=str,
)
def test_any_change_forfeits_the_closed_loop_guarantee(change):
    certificate = stored("loop_v1")
    assert simulate(certificate, duration=1).guarantee == "closed-loop"
    assert simulate(certificate, duration=1, **change).guarantee == "plant"
