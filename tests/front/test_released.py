"""What programs written against the first release rely on."""

from pathlib import Path

import uclf

STORED = Path(__file__).parents[1] / "stored"


def test_a_metric_that_is_free_of_the_states_has_degree_0(uclf_command):
    certificate = uclf.load(STORED / "metric_v1.json")
    certificate.save("again.json")
    assert certificate.degree == 0
    for path in (STORED / "metric_v1.json", "again.json"):
        assert uclf_command("verify", path, "--json").json["degree"] == 0
