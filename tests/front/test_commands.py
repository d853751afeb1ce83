"""The command line, as a script sees it: exit statuses, JSON and files."""

import json
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

import uclf_control
from front.plants import certified
from uclf.bundled import bundled
from uclf.cli import flags
from uclf.cli.arguments import parse_arguments
from uclf.exports.formats import Format
from uclf_synth import search, settings

INPUTS = Path(__file__).parents[1] / "inputs"
SCALAR = 'inputs = ["u"]\n[parameters]\na = [0, 1]\n[dynamics]\nx = "a*x + u"\n'


def test_from_a_new_file_to_a_verified_certificate(uclf_command):
    assert uclf_command("new", "motor").status == 0
    assert "--force" in uclf_command("new", "motor").err
    done = uclf_command("certify", "motor.toml", "--json")
    assert done.status == 0 and done.err
    expected = {
        "verdict": "certified",
        "scope": "global",
        "guarantee": "closed-loop",
        "file": "motor.json",
    }
    assert expected.items() <= done.json.items()
    assert uclf_command("verify", "motor.json", "--problem", "motor.toml").status == 0
    other = uclf_command("verify", "motor.json", "--problem", "lorenz", "--json")
    assert (other.status, other.json["verdict"]) == (1, "rejected")


def test_bundled_problems_can_be_listed_and_copied(uclf_command):
    assert list(uclf_command("list", "--json").json["problems"]) == list(bundled())
    assert "Inverted pendulum" in uclf_command("list").out
    uclf_command("new", "pendulum")
    uclf_command("new", "arm", "--from", "pendulum")
    copies = {Path(name).read_text() for name in ("pendulum.toml", "arm.toml")}
    assert copies == {bundled()["pendulum"].read_text()}


def test_the_demo_converges_with_adaptation_and_not_without(uclf_command):
    runs = uclf_command("demo", "--json").json["runs"]
    assert runs["tight"]["converged"] and runs["tight"]["guarantee_held"]
    assert runs["tight"]["guarantee"] == "closed-loop"
    assert min(runs["tight"]["min_gain_ratio"].values()) < 0.8
    assert not runs["none"]["converged"]
    assert Path("lopez_slotine.png").read_bytes().startswith(b"\x89PNG")


def test_a_regional_result_reports_its_volume_and_safe_box(uclf_command):
    Path("p.toml").write_text('[dynamics]\nx = "-x + x^3"\n[region]\nx = [-2, 2]')
    result = uclf_command("certify", "p.toml", "--degree", 2, "--json").json
    low, high = result["safe_box"]["x"]
    assert result["scope"] == "regional" and 1.8 < result["volume"] <= 2.01
    assert -1 <= low < -0.85 and 0.85 < high <= 1


def test_flags_override_the_synthesis_table(uclf_command):
    Path("p.toml").write_text(SCALAR + "[synthesis]\ndecay = 3")
    assert uclf_command("certify", "p", "--json").json["decay"] >= 3
    assert 0.25 <= uclf_command("certify", "p", "--decay", "1/4", "--json").json["decay"] < 3


def test_a_V_of_one_s_own(uclf_command):
    Path("p.toml").write_text('[dynamics]\nx = "-x + 9*y"\ny = "-y"')
    assert uclf_command("certify", "p.toml", "--V", "x^2 + 50*y^2").status == 0
    earlier = Path("p.json").read_text()
    failed = uclf_command("certify", "p.toml", "--V", "x^2 + y^2", "--json")
    point = failed.json["counterexample"]
    assert (failed.status, failed.json["verdict"]) == (3, "inconclusive")
    assert 9 * point["x"] * point["y"] >= point["x"] ** 2 + point["y"] ** 2 > 0
    assert Path("p.json").read_text() == earlier


def test_a_refutation_is_saved_and_verified_but_replaces_no_certificate(uclf_command, saved):
    earlier = saved("paper").read_text()
    done = uclf_command("certify", INPUTS / "interior_gap.toml", "-o", "paper.json", "--json")
    assert (done.status, done.json["witness"]["parameters"]) == (1, {"theta": 0})
    assert Path("paper.json").read_text() == earlier
    again = uclf_command("verify", done.json["file"], "--json")
    assert (again.status, again.json["verdict"]) == (0, "refuted")
    assert uclf_command("simulate", done.json["file"]).status == 2


def test_a_changed_certificate_is_rejected_by_every_command(uclf_command, saved):
    data = json.loads(saved("paper").read_text())
    data["problem"]["parameters"]["theta1"] = [-9, 9]
    Path("paper.json").write_text(json.dumps(data))
    for command in ("verify", "export", "simulate", "sweep", "report"):
        done = uclf_command(command, "paper.json")
        assert (done.status, done.out) == (1, "") and "Rejected" in done.err


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_many_problems_at_once(uclf_command, workers):
    names = "reserved_names", "unreachable_mode", "no_equilibrium"
    paths = [INPUTS / f"{name}.toml" for name in names]
    done = uclf_command("certify", *paths, "-o", "out", "--workers", workers, "--json")
    assert [r["verdict"] for r in done.json["results"]] == ["certified", "refuted", "error"]
    assert done.status == 2 and done.json["results"][0]["scope"] == "global"
    for kind in set(flags.FORMATS) - {"fmu"}:
        assert uclf_command("export", "out/reserved_names.json", "--format", kind).status == 0


@pytest.mark.slow
def test_many_problems_on_a_cluster(uclf_command):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        address = cluster.scheduler_address
        done = uclf_command("certify", "loaded_motor", "brockett", "--scheduler", address, "--json")
    assert [r["verdict"] for r in done.json["results"]] == ["certified", "refuted"]
    assert uclf_command("verify", "loaded_motor.json").status == 0


def test_simulate(uclf_command, saved):
    words = "--start -0.2,0,1 --truth theta1=1 --truth theta2=-1/2,theta3=0 --duration 2 --law log"
    words += " --eta theta1=99 --matched-gain 2,1;1,2 --composite 1 --csv run.csv --json"
    done = uclf_command("simulate", saved("paper"), *words.split())
    run = done.json
    assert done.status == 0 and run["converged"] is False and run["law"] == "log"
    assert run["start"] == {"x1": -0.2, "x2": 0, "x3": 1} and run["eta"]["theta1"] == 99
    assert run["truth"] == {"theta1": 1, "theta2": -0.5, "theta3": 0, "theta4": -2.25}
    assert run["adaptation"]["matched_gain"] == [[2, 1], [1, 2]]
    assert Path("run.csv").read_text().startswith("t,x1,x2,x3,u,V,theta1_hat,theta1_gain,")


def test_a_trial_says_that_it_is_outside_the_guarantee(uclf_command, saved):
    words = "--disturbance speed=sin(t)/9 --noise 0.01 --sample-period 0.01 --duration 1 --json"
    done = uclf_command("simulate", saved("motor"), *words.split())
    assert done.status == 0 and len(done.json["outside_guarantee"]) == 3
    assert not done.json["guarantee_held"]


@pytest.mark.slow
def test_the_figures_of_several_laws(uclf_command, saved):
    path = saved("paper")
    laws = uclf_command("simulate", path, "--compare", "tight,log", "--plot", "a.svg", "--json")
    assert list(laws.json) == ["tight", "log"] and "<svg" in Path("a.svg").read_text()
    paper = uclf_command("simulate", path, "--paper", "--plot", "b.png", "--json").json
    assert (
        paper["leakage"]["eta"]["theta1"] == pytest.approx(10 + 3.6**2) and Path("b.png").exists()
    )


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_by_the_same_command(uclf_command, saved, monkeypatch):
    from uclf_control.sweeps.job import Job

    sweep = "--runs 250 --seed 3 --workers 1 --csv s.csv --json"
    words = "sweep", saved("motor"), *sweep.split()
    whole, table = uclf_command(*words).json, Path("s.csv").read_text()
    batches, run_batch = [], Job.__call__

    def interrupted_once(job, batch):
        batches.append(batch[0])
        if len(batches) == 2:
            raise KeyboardInterrupt
        return run_batch(job, batch)

    monkeypatch.setattr(Job, "__call__", interrupted_once)
    assert uclf_command(*words).status == 130
    assert uclf_command(*words).json == whole and Path("s.csv").read_text() == table
    assert batches.count(0) == 1 and whole["runs"] == 250 and not list(Path().glob("*.db"))


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["certify", INPUTS / "undeclared_name.toml"], "line 5: [dynamics] x1: `k`"),
        (["certify", INPUTS / "no_equilibrium.toml"], "x1"),
        ("certify lorentz", "`lorenz`"),
        ("certify lorenz --degree 3", "even"),
        ("certify lorenz --decay fast", "`fast`"),
        ("certify lorenz --solver nonesuch", "nonesuch"),
        ("certify lorenz -o missing/a.json", "no folder"),
        ("certify lorenz lorenz", "already uses"),
        ("certify", "PROBLEM"),
        ("verify absent.json", "absent.json"),
        (["verify", INPUTS / "odd_degree.toml"], "not a certificate"),
        ("export motor.json -o motor.json", "already uses"),
        ("export motor.json -o a.xyz", "matlab"),
        ("export motor.json -o my-motor.m", "my-motor"),
        ("simulate motor.json --start angle=0,5", "a decimal takes a point"),
        ("simulate motor.json --start angel=1", "`angle`"),
        ("simulate motor.json --gian 2", "--gain"),
        ("simulate motor.json --gain -1", "positive"),
        ("simulate motor.json --estimate load=7", "outside Θ"),
        ("simulate motor.json --plot a.doc", ".png"),
        ("sweep motor.json --runs 0", "runs"),
        ("sweep motor.json --starts angle=1", "x=-1:1"),
        ("new x --from pendulm", "pendulum"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[1].stem,
)
def test_bad_input(uclf_command, saved, words, named):
    saved("motor")
    done = uclf_command(*(words.split() if isinstance(words, str) else words), "--json")
    assert done.status == 2 and named in done.err and named in done.json["error"]
    assert [path.name for path in Path().iterdir()] == ["motor.json"]


@pytest.mark.parametrize(("failure", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 70)])
def test_no_failure_shows_a_traceback(uclf_command, monkeypatch, failure, status):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr(search, "search", fail)
    monkeypatch.delenv("UCLF_TRACEBACK", raising=False)
    done = uclf_command("certify", "lorenz")
    assert done.status == status and len(done.err.splitlines()) == 1


def test_help_and_verify_import_only_what_they_need(saved):
    def imported(*words):
        script = "import sys, uclf.cli; assert uclf.cli.main() == 0; print('', *sys.modules)"
        output = subprocess.check_output([sys.executable, "-c", script, *words], text=True)
        return set(output.splitlines()[-1].split())

    assert not imported("--help") & {"sympy", "numpy", "rich"}
    solvers, path = {"cvxpy", "clarabel", "scs", "qics"}, saved("paper")
    assert not imported("verify", path, "--json") & {"sympy", "numpy", "scipy", *solvers}
    assert not imported("verify", path, "--problem", "lopez_slotine") & solvers


@pytest.mark.parametrize("case", ["paper", "motor", "varying", "hostile", "loop", "inert"])
def test_verify_says_the_same_with_and_without_sympy(uclf_command, saved, case):
    certified(case).problem.save("p.toml")
    for form in ((), ("--json",)):
        alone = uclf_command("verify", saved(case), *form)
        assert alone.status == 0
        assert alone.out == uclf_command("verify", saved(case), "--problem", "p.toml", *form).out
    assert alone.json["matched"] == [p.name for p in certified(case).matched]


def test_the_flags_keep_up_with_the_stages():
    """The command line repeats these names so that `--help` need not import the stages."""
    laws = ("least-squares", *uclf_control.LAWS)
    assert (laws, uclf_control.FEEDBACKS) == (flags.LAWS, flags.FEEDBACKS)
    assert (settings.METHODS, get_args(Format)) == (flags.METHODS, flags.FORMATS)
    assert settings.OBJECTIVES == flags.OBJECTIVES
    assert set(parse_arguments(["export", "c"]).passed) > set(
        uclf_control.Adaptation.__annotations__
    )
    passed = {*parse_arguments(["certify", "p"]).passed, "workers"}
    assert passed == set(vars(settings.Settings()))


def test_the_objective_and_the_workers_reach_the_search(uclf_command, monkeypatch):
    seen, result = [], certified("inert")
    monkeypatch.setattr(search, "search", lambda p, s, **_: seen.append(s) or result)
    uclf_command("certify", "lorenz", "--objective", "volume", "--workers", 3)
    assert [(s.objective, s.workers) for s in seen] == [("volume", 3)]
