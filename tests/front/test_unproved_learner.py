"""A learner beside no loop runs with no backup, and no output may say that it is proved."""

import json

from searching import ROOT
from uclf import wording
from uclf.read_claims import read_claims
from uclf_checker.check import verify


def said(data):
    return wording.provenance(read_claims(verify(json.dumps(data)), ""), [])


def hover():
    return json.loads((ROOT / "tests" / "stored" / "learning_v3.json").read_text())


def test_only_a_proved_loop_has_a_backup():
    assert "is a backup" in said(hover())["V's own feedback"]
    assert "nothing is proved" in said(hover() | {"loop": None})["V's own feedback"]


def test_a_known_plant_under_a_gain_of_the_wrong_sign():
    data = hover() | {"loop": None}
    data["problem"]["constants"] = dict.fromkeys(data["problem"].pop("parameters"), "1.5")
    data["frame"]["parameters"] = []
    gain, idle = [[{"1": "-100"}] * 3], [[{}] * 3]
    data["learner"] |= {"estimate": [], "groups": [], "gain": gain, "on_rate": idle}
    facts = said(data)
    assert "V's own feedback makes it fall" in facts["Proved"]
    assert "not the default controller" in facts["Guarantee (plant)"]
