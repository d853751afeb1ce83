"""The envelope must close even if the governor stops short, or convergence would not be proved."""

import json

from searching import ROOT
from uclf_control.iosystems import closed_loop_system
from uclf_model.certificate import Certificate


def test_the_fill_decays_while_a_set_point_is_short_of_its_command():
    data = json.loads((ROOT / "tests" / "stored" / "learning_v3.json").read_text())
    data["problem"]["setpoints"], data["frame"]["setpoints"] = {"goal": [-1, 1]}, [["-1", "1"]]
    # At the first gain, this slope leaves no reserve for a set point far from the middle.
    data["learner"]["groups"][0]["slopes"][0] += " + @s1^2/200"
    loop = closed_loop_system(Certificate(json.dumps(data)), truth=1.5)
    state = dict.fromkeys(loop.state_labels, 0.0) | {"thrust": 9.81 * 1.5, "m_hat": 1.5}
    state |= {"m_gain": (801 / 64) ** 2, "envelope": 0.5, "goal_applied": 0.9}
    rates = dict(zip(state, loop.dynamics(0, list(state.values()), [1.0]), strict=True))
    assert rates["goal_applied"] == 0 and rates["envelope"] < 0
