"""The trials that judge a controller, and the default controller under them."""

import math

import pytest

from benchmarks import regret
from benchmarks.trials.regret import Trial

SCALAR = """
inputs = ["u"]
parameters = { a = [0.5, 1.5] }
dynamics = { x = "a*x + u" }
region = { x = [-1, 1] }
input_limits = { u = [-4, 4] }
"""


def test_the_optimum_of_a_linear_plant_is_riccatis(tmp_path):
    (path := tmp_path / "scalar.toml").write_text(SCALAR)
    trial = Trial(path)
    start, truth = trial.runs[0]
    P = (truth[0] + math.sqrt(truth[0] ** 2 + 16)) / 16
    assert trial.optimum(start, truth)[0] == pytest.approx(P * start[0] ** 2, rel=1e-3)


@pytest.mark.slow
def test_the_default_controller_is_near_the_optimum_in_either_precision():
    row = regret.row(regret.PLANTS / "learning" / "heavy_lift.toml")
    assert row["loop proved"] and row["actuator"]
    assert 1 <= row["regret"] < 1.1 and row["fixed"] > 1.5
    assert row["single precision"] == pytest.approx(row["regret"], rel=0.01)
