"""How a search spends its work, and what it says when the clock or the checker stops it."""

import importlib
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from searching import PATIENT, ROOT, for_volume, named, searched, written
from uclf_checker.errors import InputError
from uclf_model.geometry import measure
from uclf_model.reading.certificate_file import design_to_json
from uclf_synth import budget, clock
from uclf_synth import search as searching
from uclf_synth.clock import Deadline, TimeLimitReached
from uclf_synth.methods.promise import Promise
from uclf_synth.methods.regional.subproblem import Subproblem
from uclf_synth.methods.regional.trust_region import TrustRegion
from uclf_synth.schedule import helpers, table
from uclf_synth.schedule.entries import grown_sets
from uclf_synth.schedule.rounds import Schedule
from uclf_synth.schedule.row import Row
from uclf_synth.search import search
from uclf_synth.settings import Settings
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfWork

OSCILLATOR = "reversed_van_der_pol"


def forever(*_):
    while True:
        with suppress(Exception):
            sum(range(1000))


def charging(monkeypatch, name, price):
    """Make a method of the subproblem cost price(template), and list the degrees that call it."""
    method, degrees = getattr(Subproblem, name), []

    def dearer(subproblem, *arguments, **keywords):
        subproblem.base.solver.charge(price(subproblem.template))
        degrees.append(subproblem.template.degree)
        return method(subproblem, *arguments, **keywords)

    monkeypatch.setattr(Subproblem, name, dearer)
    return degrees


def test_a_template_that_proves_too_dear_is_dropped_unless_effort_pays_for_it(monkeypatch):
    fitted = charging(monkeypatch, "fit_multipliers", lambda template: 4 * (template.degree > 2))
    stepped = charging(monkeypatch, "step", lambda template: 0)
    assert searched(named(OSCILLATOR), degree=4).degree == 2
    assert (set(fitted), set(stepped)) == ({2, 4}, {2})
    assert searched(named(OSCILLATOR), degree=4, effort=5).degree == 4


def test_steps_stop_when_they_stop_paying():
    def has_stalled(gains, effort=1, was_free=True):
        trust = TrustRegion(None, 0.0, gains=gains, was_free=was_free)
        return trust.has_stalled(budget.worth_a_step(0.01, effort))

    assert not has_stalled([0.2, 0.05]) and has_stalled([0.2, 0.05, 0.01])
    assert not has_stalled([0.2, 0.05, 0.01], effort=10)
    assert not has_stalled([0.2, 0.05, 0.01], was_free=False)
    assert has_stalled([0.2] * 4 + [0.05, -0.05] * 2)


def test_a_slow_machine_gets_the_same_certificate(monkeypatch):
    brisk, real = searched(named(OSCILLATOR), degree=4), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 30 * real())
    slow = searched(named(OSCILLATOR), degree=4)
    assert design_to_json(slow.design) == design_to_json(brisk.design)


@pytest.mark.slow
def test_hash_seeds_and_threads_do_not_change_the_file(tmp_path):
    for k in "12":
        settings = {"PYTHONHASHSEED": k, "OMP_NUM_THREADS": k, "OPENBLAS_NUM_THREADS": k}
        command = ["certify", "pendulum", "--degree", "2", "--time-limit", str(PATIENT)]
        subprocess.run(
            [sys.executable, "-m", "uclf", *command, "-o", tmp_path / f"{k}.json"],
            env=os.environ | settings,
            cwd=ROOT,
            check=True,
        )
    assert (tmp_path / "1.json").read_bytes() == (tmp_path / "2.json").read_bytes()


def test_the_clock_stops_code_that_never_asks_for_it_in_any_thread():
    def stubborn():
        with suppress(TimeLimitReached):
            forever()
        forever()

    with ThreadPoolExecutor(1) as pool:
        assert isinstance(
            pool.submit(Deadline.after(0.05).run, stubborn).exception(), TimeLimitReached
        )
        assert pool.submit(Deadline.after(PATIENT).run, lambda: 7).result() == 7
        # Nothing is raised in the thread once the work has ended.
        assert pool.submit(time.sleep, 2 * clock.REPEAT_SECONDS).exception() is None


def test_the_time_limit_bounds_the_symbolic_work(monkeypatch):
    monkeypatch.setattr(searching, "refuse_oversize", forever)
    said = []
    result = search(named(OSCILLATOR), Settings(time_limit=0.5), said.append)
    assert "time limit of 0.5 s" in result.reason and said == ["finding the equilibrium"]


def test_a_note_says_when_the_clock_struck():
    def strike(message):
        if "degree 4" in message:
            raise TimeLimitReached

    certificate = search(named(OSCILLATOR), for_volume(), strike)
    assert certificate.degree == 2
    assert f"the time limit of {PATIENT} s was reached" in certificate.notes[-1]
    assert not any("time limit" in note for note in searched(named(OSCILLATOR), degree=2).notes)


def test_an_import_is_never_cut_short(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import time\ntime.sleep(0.2)\nWHOLE = True")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(TimeLimitReached):
        Deadline.after(0.05).run(lambda: forever(importlib.import_module("slow_to_import")))
    assert sys.modules.pop("slow_to_import").WHOLE


def scheduled(monkeypatch, *methods):
    """Replace the table by one round of these methods."""
    rows = [Row(1, f"method {k}", m, lambda _: True, 0.2) for k, m in enumerate(methods)]
    monkeypatch.setattr(table, "TABLE", rows)


def raising(error):
    def method(*_):
        raise error

    return method


def test_a_long_stage_does_not_leave_a_design_unchecked_at_the_limit(monkeypatch):
    def dawdling(framer, settings, solver, say):
        yield from grown_sets(framer, settings, solver, say)
        monkeypatch.setattr(Deadline, "seconds_left", PATIENT / 4)
        solver.keep_time()
        # From here on, there is no time for the checker.
        monkeypatch.setattr(Schedule, "certificate", lambda _: None)
        raise TimeLimitReached

    scheduled(monkeypatch, dawdling)
    assert searched(named(OSCILLATOR), degree=4).degree == 4


def test_the_first_certificate_is_announced_before_the_search_goes_on():
    said = []
    search(named(OSCILLATOR), for_volume(degree=2), said.append)
    first = said.index("a first certificate is proved and checked")
    assert first < said.index("growing the set with a V of degree 2")


FAILURES = [np.linalg.LinAlgError("singular"), OverflowError(), OutOfWork(), TooLarge("9 rows")]


def test_methods_that_fail_leave_the_others_to_go_on(monkeypatch):
    scheduled(monkeypatch, *map(raising, FAILURES), grown_sets)
    assert searched(named(OSCILLATOR), degree=2).verdict == "certified"


def test_an_inconclusive_answer_says_how_each_method_ended(monkeypatch):
    scheduled(monkeypatch, *map(raising, FAILURES), lambda *_: ())
    ends = searched(named(OSCILLATOR)).reason.split(". With method ")[1:]
    words = ["broke down", "broke down", "work was spent", "9 rows", "none exists"]
    assert all(word in end for word, end in zip(words, ends, strict=True))


def test_a_method_that_promises_too_little_is_stopped(monkeypatch):
    def modest(*_):
        yield Promise(1.0)
        pytest.fail("a larger set had been proved")

    scheduled(monkeypatch, grown_sets, modest)
    assert searched(named(OSCILLATOR), degree=2).verdict == "certified"


@pytest.mark.parametrize("helper", ["works", "dies"])
def test_the_certificate_is_the_same_with_a_helper(helper, monkeypatch):
    def waiting(*_):
        time.sleep(0.1)
        return ()

    scheduled(monkeypatch, waiting, grown_sets)
    alone, here, honest = searched(named(OSCILLATOR), degree=4), [], helpers.Job.run
    monkeypatch.setattr(helpers, "DELAY_SECONDS", 0)
    monkeypatch.setattr(helpers.Job, "run", lambda job, *a: here.append(job) or honest(job, *a))
    if helper == "dies":
        monkeypatch.setenv("PYTHONHASHSEED", "not a number")
    assert searched(named(OSCILLATOR), degree=4, workers=2).to_json() == alone.to_json()
    assert len(here) == (1 if helper == "works" else 2)


def test_a_spent_budget_advises_more_effort():
    result = search(named(OSCILLATOR), for_volume(effort=1e-6, time_limit=None))
    assert "budget of work" in result.reason and "--effort" in result.advice[0]
    with pytest.raises(InputError, match="effort is 0"):
        Settings(effort=0)


@pytest.mark.parametrize("sound", [0, 1])
def test_a_rejected_design_is_reported(sound, monkeypatch):
    def spoilt(*arguments):
        designs = (found for found in grown_sets(*arguments) if not isinstance(found, Promise))
        for k, design in enumerate(designs):
            yield design if k < sound else replace(design, level=2 * design.level)

    scheduled(monkeypatch, spoilt)
    said = []
    result = search(named(OSCILLATOR), for_volume(degree=2), said.append)
    assert said[-1].startswith("the checker rejected a design")
    assert "checker rejected" in (result.notes[-1] if sound else result.reason)


@pytest.mark.slow
def test_a_wider_region_or_limit_costs_no_volume():
    def volume(region, limit):
        pendulum = written(
            {"x": "w", "w": "10*sin(x) + u"},
            region=f"x = [-{region}, {region}]; w = [-{3 * region}, {3 * region}]",
            input_limits=f"u = [-{6 * limit}, {6 * limit}]",
        )
        return measure(searched(pendulum, method="sos", degree=4)).volume

    assert min(volume(3, 1), volume(10, 1), volume(100, 1), volume(1, 10)) > 0.95 * volume(1, 1)
