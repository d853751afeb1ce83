"""No output replaces a user's work, a stopped search keeps its result, and a cut output fails."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import uclf
from uclf.specification import enforce
from uclf_control.analysis import Analysis
from uclf_synth import search
from uclf_synth.clock import Deadline

STORED = Path(__file__).parents[1] / "stored"
SCALAR = 'inputs = ["u"]\n[parameters]\na = [0, 1]\n[dynamics]\nx = "a*x + u"\n'
WORK = {
    "problem": SCALAR.encode("utf-16"),
    "certificate": (STORED / "global_v1.json").read_bytes(),
    "refutation": (STORED / "refutation_v2.json").read_bytes(),
    "checkpoint": Path(__file__).with_name("composite_sweep_v1.db").read_bytes(),
}
OUTPUTS = {
    "export a.json --format json -o": WORK,
    "report a.json -o": WORK,
    "simulate a.json --csv": WORK,
    "simulate a.json --plot": WORK,
    "sweep a.json --csv": WORK,
    "sweep a.json --resume": ("problem", "certificate", "refutation"),
    "certify lorenz -o": ("problem", "checkpoint"),
}


@pytest.fixture(scope="module")
def certificate():
    return uclf.load(STORED / "loop_v1.json")


@pytest.mark.parametrize("words", OUTPUTS)
def test_no_command_replaces_work_of_another_kind(uclf_command, words):
    shutil.copy(STORED / "loop_v1.json", "a.json")
    for kind in OUTPUTS[words]:
        Path("work").write_bytes(WORK[kind])
        done = uclf_command(*words.split(), "work")
        assert done.status == 2 and f"holds a {kind}" in done.err and "--force" in done.err
        assert Path("work").read_bytes() == WORK[kind]


def test_force_replaces_it_and_an_export_replaces_an_export(uclf_command):
    Path("b.json").write_bytes(WORK["certificate"])
    for more in (["--force"], []):
        assert uclf_command("export", STORED / "loop_v1.json", "-o", "b.json", *more).status == 0
        assert '"coefficients"' in Path("b.json").read_text()


def test_the_api_replaces_only_the_same_kind(certificate, tmp_path):
    path = tmp_path / "b.json"
    path.write_bytes(WORK["refutation"])
    certificate.save(path)
    certificate.save(path)
    refutation = uclf.load(STORED / "refutation_v2.json")
    for write in (
        certificate.problem.save,
        refutation.save,
        lambda p: uclf.export(certificate, path=p),
    ):
        with pytest.raises(uclf.InputError, match="holds a certificate"):
            write(path)
    assert path.read_text() == certificate.to_json()
    assert uclf.export(certificate, path=path, force=True) == path.read_text()
    for _ in range(2):
        certificate.problem.save(tmp_path / "p.toml")


@pytest.fixture
def stopped_by(monkeypatch):
    """Makes each search get a signal when it has just proposed its designs."""

    def arrange(number):
        propose = search._Search._propose

        def stopped(self):
            propose(self)
            signal.raise_signal(number)

        monkeypatch.setattr(search._Search, "_propose", stopped)
        monkeypatch.setattr("uclf.results.analysed", lambda *_: Analysis())

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arrange
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_search_saves_beside_an_earlier_certificate(
    uclf_command, certificate, stopped_by, number
):
    stopped_by(number)
    certificate.problem.save("p.toml")
    certificate.save("p.json")
    words = "certify", "p.toml", "--degree", 2, "--objective", "volume", "--workers", 1, "--json"
    done = uclf_command(*words)
    assert (done.status, done.json["file"]) == (0, "p.early.json") and "--force" in done.err
    assert Path("p.json").read_text() == certificate.to_json()
    assert uclf.load("p.early.json", "p.toml").verdict == "certified"
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_stopped_search_replaces_another_problem_s_and_starts_no_more(uclf_command, stopped_by):
    stopped_by(signal.SIGTERM)
    for name in "pq":
        Path(f"{name}.toml").write_text(SCALAR)
    Path("p.json").write_bytes(WORK["certificate"])
    done = uclf_command("certify", "p", "q", "--objective", "volume", "--workers", 1)
    assert done.status == 143 and not Path("q.json").exists()
    assert uclf.load("p.json", "p.toml").verdict == "certified"


def test_a_specification_is_not_measured_past_a_deadline():
    late = uclf.load(STORED / "loop_v1.json")
    late.problem = uclf.problem(late.problem, specification={"settling_time": 100})
    result = enforce(late, Deadline(0))
    assert result.nearest is late and "--time-limit" in result.advice[0]


@pytest.mark.skipif(os.name != "posix", reason="a limit on file size stands for a full disk")
@pytest.mark.parametrize("flags", [[], ["-u"]])
def test_output_that_is_cut_short_fails(tmp_path, flags):
    script = (
        "import resource, sys, uclf.cli; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
        "sys.exit(uclf.cli.main())"
    )
    for words in (["--help"], ["list", "--json"], ["new", str(tmp_path / "motor")]):
        with (tmp_path / "out").open("w") as out:
            command = [sys.executable, "-B", *flags, "-c", script, *words]
            done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True)
        assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_pickled_sweep_keeps_its_records(certificate, tmp_path):
    options = {"duration": 1, "compiled": False, "workers": 1, "checkpoint": tmp_path / "a.db"}
    result = uclf.sweep(certificate, 2, **options)
    twin = pickle.loads(pickle.dumps(result))
    assert twin.to_csv() == result.to_csv() and twin.summary() == result.summary()
    assert twin.records["run"].tolist() == [0, 1]
