"""The composite law under a proved loop, and where it is the default."""

import numpy as np
import pytest
import sympy as sp

import uclf
from control_stage.certificates import certified, stored
from uclf.results import MEASURED, summarise
from uclf_checker.errors import InputError
from uclf_control import Controller, simulate, sweep
from uclf_control.adaptive.composite import Prediction
from uclf_control.adaptive.survey import survey_of
from uclf_control.analysis.bench import bench_for
from uclf_control.analysis.costs import Contest
from uclf_control.analysis.linear import worst_margins
from uclf_control.kernel import Kernel
from uclf_control.uclfs.sources import as_uclf

FAR = {"start": [-20, 5, 5], "truth": [1, -1], "duration": 20}
CUT = {
    "inputs": ["u"],
    "parameters": {"a": [-1, 1], "b": [-1, 1]},
    "parameter_set": {"inequalities": ["a + b <= 1"]},
    "dynamics": {"x": "y + a", "y": "u + b"},
    "equilibrium": {"x": 0},
}


@pytest.fixture(scope="module")
def motor():
    return certified("loaded_motor")


def falls(run):
    return run.guarantee_held and np.diff(run.Vc).max() < 1e-6 * np.ptp(run.Vc)


@pytest.mark.parametrize("law", ["tight", "piecewise", "log"])
def test_the_guarantee_holds_while_a_gain_rests_on_its_floor(motor, law):
    gain = 3 * np.array(motor.loop.gains, float)
    run = simulate(motor, law=law, gain=gain, composite=20, **FAR)
    assert run.min_gain_ratio["load"] == pytest.approx(1 / 3)
    assert run.guarantee == "closed-loop" and run.converged and falls(run)
    assert run.estimates[-1, 1] == pytest.approx(-1, abs=1e-3)


def rises(certificate, edge):
    """How often dV_c/dt > 0 at random states and filters, with every gain on its floor."""
    equations = Controller(certificate, law="constant", composite=1e4).equations
    view, names, rng = equations.uclf, equations.tuning.names, np.random.default_rng(0)
    truth = view.program.symbols("truth", len(names))
    *_, (watch,) = equations.lyapunov(truth, equations.flow(truth, equations.u, {}))
    arguments = {"x": view.x, "t": [view.t], "memory": equations.memory, "truth": truth}
    margin, count = Kernel(view.program.routine(arguments, {"margin": [watch.margin]})), 0
    for _ in range(1000):
        theta, x = view.plant.Theta.sample(rng), 30 * rng.normal(size=len(view.x))
        memory = {cell.name: rng.normal() for cell in equations.cells}
        for name, hat, gain in zip(names, edge(rng), equations.tuning.gain, strict=True):
            memory |= {f"{name}_hat": hat, f"{name}_gain": gain}
        for state, value in zip(view.plant.states, x, strict=True):
            W = [memory.get(f"{state}_{name}_filtered", 0) for name in names]
            memory[f"{state}_filtered"] = value + theta @ W / equations.tuning.filter_rate
        count += margin(x, (0.0,), [memory[cell.name] for cell in equations.cells], theta)[0] < 0
    return count


@pytest.mark.parametrize("cut", [False, True])
def test_only_its_share_keeps_the_term_from_raising_the_function(motor, cut, monkeypatch):
    certificate = uclf.certify(CUT) if cut else motor

    def estimate(rng):
        return (a := rng.uniform(0, 1), 1 - a) if cut else motor.problem.plant.Theta.sample(rng)

    assert rises(certificate, estimate) == 0
    monkeypatch.setattr(Prediction, "share", lambda *_: sp.S.One)
    assert rises(certificate, estimate) > 50


def test_it_is_the_default_where_it_costs_less(motor):
    ours, plain = bench_for(motor), bench_for(motor, composite=0)
    assert ours.controller.tuning.predicts and not plain.controller.tuning.predicts
    assert ours.controller.guarantee == plain.controller.guarantee == "closed-loop"
    assert Contest(ours).costs.ours < 0.75 * Contest(plain).costs.ours
    assert worst_margins(ours.loops).peak_sensitivity < worst_margins(plain.loops).peak_sensitivity
    assert "from the prediction error" in dict(summarise(motor).sections[MEASURED])["Default law"]
    again = Controller(motor, **ours.controller.tuning.summary())
    assert again.routine().steps == ours.controller.routine().steps


def test_the_default_survives_a_period_that_the_plain_law_does(motor):
    for settings in ({"composite": 0}, {}):
        assert simulate(motor, sample_period=0.3, duration=60, **settings).converged


def test_the_linear_model_that_chooses_it_agrees_with_the_loop_that_runs(motor):
    bench = bench_for(motor)
    survey, tuning = survey_of(as_uclf(motor, None)), bench.controller.tuning
    sizes = tuning.gain @ survey.excitation
    beta = np.divide(tuning.prediction_rate, sizes, out=0 * sizes, where=sizes > 0)
    loops = [loop.predicting(beta, tuning.filter_rate) for loop in survey._corners]
    peak = max(loop.fault(tuning.gain * [0, 1])[1] for loop in loops)
    assert peak == pytest.approx(worst_margins(bench.loops).peak_sensitivity, rel=0.01)


def test_a_law_that_is_asked_for_and_the_papers_plant_stay_plain(motor):
    assert not Controller(motor, law="tight").tuning.predicts
    paper = certified("lopez_slotine")
    assert not Controller(paper).tuning.predicts
    assert Controller(paper, composite=1).guarantee == "closed-loop"
    with pytest.raises(InputError, match="no parameter shows"):
        Controller(paper, prediction_rate=1)


def test_an_old_certificate_keeps_its_law_and_its_guarantee():
    old = stored("global_v2")
    assert not Controller(old).tuning.predicts
    assert "certify again" in Controller(old, composite=1).guarantee_text


def test_a_disturbance_beside_an_estimate_is_outside_the_proof():
    recent = uclf.Certificate(stored("ultimate_v2").design)
    assert Controller(recent).guarantee == "closed-loop"
    controller = Controller(recent, composite=1)
    assert controller.guarantee == "plant" and "holds a disturbance" in controller.guarantee_text


@pytest.mark.slow
def test_seeded_runs_keep_the_guarantee(motor):
    result = sweep(motor, 100, workers=1, law="constant", composite=100)
    assert (result.guarantee, result.guarantee_held, result.converged) == ("closed-loop", 100, 100)
