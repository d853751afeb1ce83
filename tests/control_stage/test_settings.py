import numpy as np
import pytest

from control_stage.plants import bundled, paper, paper_formulas
from uclf_checker.errors import InputError
from uclf_control import Controller, check_adaptation, own_uclf, simulate, sweep


@pytest.mark.parametrize(
    "options, words",
    [
        ({"eta": {"theta2": 20.25}}, "eta of theta2 .* exceed ϑ² = 20.25"),
        ({"gain": 0}, "must be positive"),
        ({"gain": {"theta3": -1}}, "gain of theta3"),
        ({"gain": float("nan")}, "finite number"),
        ({"gain": {"theta": 1}}, "Did you mean `theta"),
        ({"gain": [1, 2]}, "one for each"),
        ({"floor": 1}, "between 0 and 1"),
        ({"leak": "-1/2"}, "λ must be positive"),
        ({"law": "tigth"}, "Did you mean `tight`"),
        ({"law": "log", "offset": 0.5}, "1 or more"),
        ({"feedback": "lqr"}, "min-norm"),
        ({"gian": 1}, "Did you mean `gain`"),
        ({"composite": -1}, "positive β"),
        ({"matched_gain": [[1, 2], [2, 1]]}, "positive definite"),
        ({"matched_gain": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"matched_gain": [[1, 0], [1]]}, "2 × 2"),
        ({"matched_law": {"theta1": "x1"}}, "theta3, theta4"),
        ({"matched_law": lambda x: 0}, "must take"),
        ({"shape": "exp(rho)"}, "positive floor"),
        ({"shape": "1 + rho"}, "positive floor"),
        ({"shape": "exp(rho) + 0.1"}, "be 1 at rho = 0"),
        ({"shape": "0.5 + 0.5*exp(rho)*cos(rho)"}, "rise with rho"),
        ({"shape": "0.8*exp(rho) + 0.2", "floor": 0.1}, "Leave `floor` out"),
        ({"estimate": {"theta1": 2}}, "outside Θ"),
        ({"start": [1e200, 0, 0]}, "no finite value at the start"),
        ({"duration": 0}, "positive"),
        ({"times": [2, 1]}, "rising"),
        ({"noise": -1}, "standard deviation"),
        ({"sample_period": 1e-9}, "samples"),
        ({"disturbance": {"x1": "x2"}}, "not declared"),
        ({"disturbance": {"x1": "log(t - 3)"}}, "no finite value"),
        ({"disturbance": "sin(t)"}, "table"),
        ({"seed": -1}, "whole number"),
    ],
)
def test_bad_settings_are_explained(options, words):
    with pytest.raises(InputError, match=words):
        simulate(paper(), **options)


@pytest.mark.parametrize(
    "options", [{"runs": 0}, {"workers": 0}, {"starts": {"x1": [1, 0]}}, {"starts": {"x1": 1}}]
)
def test_bad_sweeps_are_explained(options):
    with pytest.raises(InputError, match=next(iter(options))):
        sweep(paper(), **options)


def test_the_file_sets_the_adaptation_and_arguments_override_it():
    table = """
    [adaptation]
    law = "leakage"
    gain = { theta1 = "1/4", theta2 = 3 }
    floor = 0.2
    eta = 50
    leak = 2
    matched_gain = [[2, 0.5], [0.5, 1]]
    """
    tuning = Controller(paper(table), gain={"theta2": 5}, law=None).tuning
    assert tuning.law == "leakage" and tuning.gain.tolist() == [0.25, 5, 2, 1]
    assert (tuning.Gamma[2, 3], tuning.floor[0], tuning.eta[1], tuning.leak[0]) == (0.5, 0.2, 50, 2)
    assert Controller(paper(), **tuning.summary()).tuning.summary() == tuning.summary()


def test_a_bad_table_is_found_with_no_certificate():
    with pytest.raises(InputError, match="eta of theta1"):
        check_adaptation(bundled("lopez_slotine", "[adaptation]\neta = 1"))


def test_the_default_gains_undo_the_scale_of_v():
    _, _, V, u = paper_formulas()
    scaled = own_uclf(bundled("lopez_slotine"), 1000 * V, controller=u)
    runs = [simulate(uclf, law="leakage", times=[1, 2]) for uclf in (paper(), scaled)]
    assert np.abs(runs[0].x - runs[1].x).max() < 1e-7
