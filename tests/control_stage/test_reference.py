"""From a reference to the whole trajectory."""

import pytest
import sympy as sp

from control_stage.plants import bundled, problem
from uclf_checker.errors import InputError
from uclf_control.uclfs.feasibility import check_feasible
from uclf_control.uclfs.reference import following
from uclf_control.values import signals
from uclf_model.symbols import TIME

NOT_MINIMUM_PHASE = 'inputs = ["u"]\ndynamics = { x1 = "u", x2 = "x2 + x1" }'
IMPLICIT = 'inputs = ["u"]\ndynamics = { x1 = "x2 + sin(x2)", x2 = "u" }'


def followed(plant, **reference):
    target = following(plant, signals("reference", reference, plant), plant.plant.near)
    check_feasible(plant, target, 20)
    return target


@pytest.mark.parametrize(
    "name, reference, internal",
    [
        ("moore_greitzer", {"x1": "sin(t)/2"}, 0),
        ("strict_feedback", {"x1": "t/(1 + t)"}, 0),
        ("loaded_motor", {"angle": "cos(t)"}, 0),
        ("time_varying", {"x1": "1"}, 0),
        ("lopez_slotine", {"x1": "sin(t)"}, 1),
        ("maglev", {"z": "0.05 + 0.01*sin(t)"}, 0),
    ],
)
def test_the_trajectory_obeys_the_plant(name, reference, internal):
    target = followed(given := bundled(name), **reference)
    plant = given.plant
    on_it = dict(zip(plant.states + plant.inputs, target.states + target.inputs, strict=True))
    point = dict(zip(plant.parameters, plant.Theta.centre, strict=True)) | {TIME: 0.7}
    point |= dict.fromkeys(target.internal, 0.3)
    for state, row in zip(target.states, plant.dynamics, strict=True):
        pairs = zip(target.internal, target.internal_rates, strict=True)
        rate = state.diff(TIME) + sum(state.diff(z) * moving for z, moving in pairs)
        assert abs(sp.N((rate - row.xreplace(on_it)).subs(point))) < 1e-9
    assert len(target.internal) == internal


@pytest.mark.parametrize(
    "source, reference, words",
    [
        ("moore_greitzer", {"x1": "sin(t)", "x2": "0"}, "no more states than there are inputs"),
        ("moore_greitzer", {"x1": "abs(t - 3)"}, "corner"),
        ("moore_greitzer", {"x1": "sqrt(5 - t)"}, "undefined"),
        ("moore_greitzer", {"x1": "1/(t - pi)"}, "undefined"),
        ("moore_greitzer_limited", {"x1": "sin(5*t)"}, "past its limits"),
        (NOT_MINIMUM_PHASE, {"x1": "sin(t)"}, "without bound"),
        (IMPLICIT, {"x1": "sin(t)"}, "no formula"),
    ],
)
def test_a_reference_that_cannot_be_followed_is_refused(source, reference, words):
    with pytest.raises(InputError, match=words):
        followed(problem(source) if "=" in source else bundled(source), **reference)
