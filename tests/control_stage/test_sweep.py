import os
import signal
import socket
import threading
import time
import tracemalloc

import pytest

from control_stage.plants import paper, problem, scalar
from uclf_checker.errors import InputError
from uclf_control import LAWS, own_uclf, parallel, parallel_map, simulate, sweep
from uclf_control.compiling import compiled
from uclf_control.sweeps.job import Job
from uclf_control.sweeps.journal import Journal

QUICK = {"duration": 10, "workers": 1}
SAMPLED = {"sample_period": 0.02, "noise": 0.01, "composite": 1, "disturbance": {"x2": "sin(t)"}}
VARIANTS = [SAMPLED, {"composite": 1}, {"feedback": "sontag"}, {"gain": 1, "eta": 21}]


@pytest.mark.parametrize(
    "options",
    [{"law": law} for law in LAWS] + [pytest.param(v, marks=pytest.mark.slow) for v in VARIANTS],
    ids=str,
)
def test_the_compiled_path_agrees_with_the_reference(options):
    fast, slow = (sweep(paper(), 6, compiled=c, **QUICK, **options).records for c in (True, False))
    for field in ("converged", "guarantee_held", "diverged", "lapse", "start", "truth"):
        assert (fast[field] == slow[field]).all()
    finished = ~slow["diverged"]
    assert fast["final_state"][finished] == pytest.approx(slow["final_state"][finished], abs=1e-5)
    assert fast["min_gain_ratio"] == pytest.approx(slow["min_gain_ratio"], abs=1e-3)
    assert fast["lapse_time"] == pytest.approx(slow["lapse_time"], abs=5e-3)


def test_a_record_can_be_run_again():
    record = sweep(scalar(), 4, seed=3, **QUICK).records[3]
    run = simulate(scalar(), duration=10, **{k: record[k] for k in ("start", "truth", "estimate")})
    assert run.x[-1] == pytest.approx(record["final_state"], abs=1e-7)


def test_the_draws_reach_edges_and_corners_and_follow_the_seed():
    records = sweep(scalar(), 40, starts={"x": [1, 3]}, **QUICK).records
    assert {0, 2} < set(records["truth"].flat) and {1, 3} < set(records["start"].flat)
    assert ((records["start"] >= 1) & (records["start"] <= 3)).all()
    other = sweep(scalar(), 40, seed=1, starts={"x": [1, 3]}, **QUICK).records
    assert (records["start"] != other["start"]).any()


def test_a_stiff_loop_goes_to_the_reference_path():
    stiff = own_uclf(problem('dynamics = { x = "-x", y = "-1000000*y" }'), "x^2 + y^2")
    assert sweep(stiff, 2, **QUICK).converged == 2


def test_counts_csv_and_plot(tmp_path):
    result = sweep(scalar(), 30, law="none", duration=60, workers=1, estimate=0)
    summary = result.summary()
    assert summary["runs"] == 30 and summary["converged"] > 0 and summary["diverged"] > 0
    assert summary["diverged"] == result.records["diverged"].sum()
    assert len(result.to_csv().splitlines()) == 31
    assert len(result.plot(tmp_path / "sweep.png").axes) == 2


def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    options = {"checkpoint": tmp_path / "runs.db", **QUICK}
    whole, work, asked = sweep(scalar(), 300, **QUICK), Job.__call__, []

    def interrupted(job, indices):
        asked.append(indices[0])
        if len(asked) == 3:
            raise KeyboardInterrupt
        return work(job, indices)

    monkeypatch.setattr(Job, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(scalar(), 300, **options)
    assert sweep(scalar(), 300, **options).to_csv() == whole.to_csv()
    assert asked == [0, 100, 200, 200]
    for change in ({"seed": 1}, {"law": "log"}, {"gain": 7}):
        with pytest.raises(InputError, match="another"):
            sweep(scalar(), 300, **options, **change)


def test_compiling_needs_no_folder_for_its_cache(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compiled(lambda x: x + 1)(1) == 2


def test_a_checkpoint_never_overwrites_another_file(tmp_path):
    (path := tmp_path / "notes.txt").write_text("Some notes that are not a sweep.")
    with pytest.raises(InputError, match="notes"):
        sweep(scalar(), 4, checkpoint=path, **QUICK)
    assert path.read_text() == "Some notes that are not a sweep."


@pytest.mark.slow
def test_memory_does_not_grow_with_the_runs():
    def peak(runs):
        tracemalloc.start()
        sweep(scalar(), runs, duration=0.1, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(16_000) < 1.2 * peak(4_000)


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    one, two = (sweep(paper(), 300, workers=n, duration=10).to_csv() for n in (1, 2))
    assert one == two
    assert dict(parallel_map(abs, range(0, -9, -1), workers=2)) == {i: i for i in range(9)}


@pytest.mark.slow
def test_a_cluster_survives_the_loss_of_a_worker(monkeypatch):
    from distributed import Client, LocalCluster

    alone, add, killed = sweep(paper(), 3000, **QUICK), Journal.add, threading.Event()
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())

        def add_then_kill(journal, records):
            add(journal, records)
            if not killed.is_set():
                killed.set()
                os.kill(victim, signal.SIGKILL)
                time.sleep(0.2)

        monkeypatch.setattr(Journal, "add", add_then_kill)
        shared = sweep(paper(), 3000, duration=10, scheduler=cluster.scheduler_address)
        assert killed.is_set() and victim not in client.run(os.getpid).values()
    assert shared.to_csv() == alone.to_csv()


@pytest.mark.slow
def test_a_silent_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler"):
            sweep(scalar(), 4, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
