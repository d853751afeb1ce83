"""What programs written against the first release rely on."""

import shutil
from pathlib import Path

import uclf

STORED = Path(__file__).parents[1] / "stored"


def test_a_metric_that_is_free_of_the_states_has_degree_0(uclf_command):
    certificate = uclf.load(STORED / "metric_v1.json")
    certificate.save("again.json")
    assert certificate.degree == 0
    for path in (STORED / "metric_v1.json", "again.json"):
        assert uclf_command("verify", path, "--json").json["degree"] == 0


def test_an_old_checkpoint_of_composite_adaptation_opens(tmp_path):
    """The first release made it, by this call."""
    path = shutil.copy(Path(__file__).with_name("composite_sweep_v1.db"), tmp_path)
    settings = {"law": "leakage", "composite": 1, "duration": 1, "compiled": False, "workers": 1}
    result = uclf.sweep(uclf.load(STORED / "regional_v1.json"), 1, checkpoint=path, **settings)
    assert result.guarantee_held == 1
