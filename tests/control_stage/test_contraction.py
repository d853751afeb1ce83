"""The energy of a certified metric as a uclf."""

import numpy as np
import pytest

from control_stage.certificates import certified, stored
from control_stage.plants import DYNAMIC_LAWS
from uclf_control import Controller, paper_experiment, simulate, sweep
from uclf_control.uclfs import geodesic
from uclf_control.uclfs.sources import as_uclf

pytestmark = pytest.mark.slow

SINE = {"x1": "0.5*sin(t)"}


def metric_of(name):
    return certified(name, method="contraction")


def test_the_papers_experiment():
    """Its metric has no added damping, as the paper's has none."""
    runs = paper_experiment(stored("paper_metric_v1")).runs
    assert runs["piecewise"].converged and runs["leakage"].converged
    assert not runs["none"].converged
    # How far a gain falls depends on the metric's scale, so its return is measured against that.
    fall = 1 - min(runs["leakage"].min_gain_ratio.values())
    assert fall > 0.01
    assert 1 - min(runs["leakage"].final_gain_ratio.values()) < fall / 100
    assert 1 - min(runs["piecewise"].final_gain_ratio.values()) > fall / 2


@pytest.mark.parametrize("law", DYNAMIC_LAWS)
def test_the_compressor_tracks_a_sine_with_its_parameter_unknown(law):
    run = simulate(metric_of("moore_greitzer"), reference=SINE, law=law)
    late = run.t > 0.9 * run.t[-1]
    assert np.abs(run["x1"] - 0.5 * np.sin(run.t))[late].max() < 0.005
    assert run.converged and run.guarantee_held


@pytest.mark.parametrize("name", ["moore_greitzer", "lopez_slotine"])
def test_the_slopes_are_those_of_the_energy_while_the_target_moves(name):
    uclf = as_uclf(metric_of(name), SINE).fork()
    values, n, p = uclf.values, len(uclf.x), len(uclf.estimate)
    rates = uclf.let("rates", uclf.target.internal_rates)
    kernel = uclf.kernel([values.V, *values.dx, *values.dtheta, values.dt, *rates])

    def at(point):
        return kernel(*np.split(point, [n, n + p, n + p + 1]))

    point = np.r_[np.linspace(0.2, 0.6, n), uclf.plant.Theta.centre, 0.8, [0.1] * len(rates)]
    steps = np.eye(len(point))[: n + p + 1]
    steps[-1, n + p + 1 :] = at(point)[n + p + 2 :]
    slopes = [(at(point + h)[0] - at(point - h)[0]) / 2e-5 for h in 1e-5 * steps]
    assert at(point)[1 : n + p + 2] == pytest.approx(slopes, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("name", ["moore_greitzer", "lopez_slotine"])
@pytest.mark.parametrize("reference", [{}, SINE])
def test_with_the_truth_known_the_energy_decays_at_the_certified_rate(name, reference):
    certificate = metric_of(name)
    theta = certificate.problem.plant.Theta.centre
    options = {"truth": theta, "estimate": theta, "times": np.linspace(0, 3, 31)}
    run = simulate(certificate, law="none", reference=reference, **options)
    assert run.guarantee_held
    assert (run.V[1:] <= run.V[:-1] * np.exp(-0.2 * float(certificate.decay)) + 1e-12).all()


def test_sweeps_run_on_a_metric():
    assert sweep(metric_of("lopez_slotine"), 4, duration=5, workers=1).guarantee_held == 4


def test_a_geodesic_that_fails_is_a_lapse(monkeypatch):
    certificate = metric_of("andrieu_prieur")
    assert certificate.metric.W.has(*certificate.problem.plant.states)
    monkeypatch.setattr(geodesic, "MOST_ITERATIONS", 0)
    assert simulate(certificate, duration=0.1).lapse.kind == "geodesic"
    controller = Controller(certificate)
    controller.step([1, 1, 1], 0, 0.01)
    assert controller.lapse.kind == "geodesic"
