"""Every output describes the controller that runs, and puts its warnings first."""

import json
import re
import zipfile
from pathlib import Path

import pytest

import uclf
from uclf.cli.flags import FORMATS
from uclf.results import summarise
from uclf.specification import enforce
from uclf_control.analysis import Analysis, analyse
from uclf_control.analysis.baselines import baselines
from uclf_control.analysis.bench import bench_for

STORED = Path(__file__).parents[1] / "stored"
WARNINGS = ("The loop is unstable.", "Some runs diverged.")


def stored_with(name, **tables):
    """A stored certificate with more tables, which its proof does not depend on."""
    data = json.loads((STORED / f"{name}.json").read_text(encoding="utf-8"))
    data["problem"] |= tables
    return json.dumps(data)


@pytest.mark.parametrize("kind", FORMATS)
def test_each_warning_heads_each_export_of_an_old_certificate(uclf_command, monkeypatch, kind):
    monkeypatch.setattr("uclf.exports.formats.analyse", lambda _: Analysis(warnings=WARNINGS))
    done = uclf_command("export", STORED / "loop_v1.json", "--format", kind, "-o", "out", "--json")
    assert done.status == 0 and done.json["warnings"][:2] == list(WARNINGS)
    if kind == "fmu":
        archive = zipfile.ZipFile("out")
        names = "modelDescription.xml", "sources/fmu.c", "sources/controller.c"
        texts = [archive.read(name).decode() for name in names]
    else:
        texts = [Path("out").read_text(encoding="utf-8")]
    for warning in WARNINGS:
        assert f"Warning: {warning}" in done.err
        assert all(warning in text[:500] for text in texts)


def test_python_raises_the_warnings_of_an_export():
    with pytest.warns(UserWarning, match="peak sensitivity") as caught:
        text = uclf.export(STORED / "global_v1.json", "python", gain=1000)
    heads = re.findall(r"^# (\w+):", text, re.MULTILINE)
    assert heads[: len(caught) + 1] == ["WARNING"] * len(caught) + ["Problem"]


@pytest.fixture(scope="module")
def unstable():
    """Estimates that run the wrong way, at a rest point that needs an input."""
    problem = {"inputs": ["u"], "parameters": {"a": [0, 1]}, "dynamics": {"x": "a + u"}}
    problem["adaptation"] = {"matched_law": {"a": "-x"}}
    return uclf.certify(problem, objective="volume")


def test_adaptation_is_not_said_to_pay_in_an_unstable_loop(unstable):
    assert "unstable at a corner" in analyse(unstable).warnings[0]
    verdict = baselines(bench_for(unstable), runs=2).verdict
    assert "unstable" in verdict and "pays" not in verdict


@pytest.mark.slow
def test_the_report_opens_with_its_warnings(uclf_command, unstable):
    unstable.save("a.json")
    done = uclf_command("report", "a.json")
    page = Path("a.html").read_text(encoding="utf-8")
    assert page.index("<h1>") < page.index("is unstable") < page.index("<strong>UNSTABLE")
    assert "is unstable" in done.err and "adaptation pays" not in page


def test_a_gain_of_one_s_own_is_not_vouched_for(uclf_command):
    Path("a.json").write_text(stored_with("lumped_v2", adaptation={"gain": 1e-3}), encoding="utf-8")
    assert uclf_command("verify", STORED / "lumped_v2.json", "--json").json["starts"]
    done = uclf_command("verify", "a.json", "--json")
    assert (done.json["guarantee"], done.json["starts"]) == ("plant", None)
    assert done.json["outside_proof"] and "not certified" in done.err
    said = " ".join(uclf_command("verify", "a.json").out.split())
    assert "is for another controller" in said and "= 0.001" in said and "Proved starts" not in said
    exported = uclf_command("export", "a.json").json
    assert exported["guarantee"] == "plant" and "not certified" in exported["warnings"][0]


def test_starts_that_are_proved_for_another_controller_are_not_met():
    problem = {"inputs": ["u"], "parameters": {"a": [0, 1]}, "dynamics": {"x": "a*x + u"}}
    problem["specification"] = {"starts": {"x": [-1, 1]}}
    certificate = uclf.certify(problem, objective="volume")
    assert summarise(certificate, measured=False).data["specification"]["starts"]["met"]
    certificate.problem = uclf.problem(certificate.problem, adaptation={"law": "none"})
    assert "another controller" in enforce(certificate).reason
