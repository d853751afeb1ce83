"""How a search spends its work, and what it says when the clock or the checker stops it."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import pytest

from searching import PATIENT, ROOT, for_volume, named, searched, written
from uclf_checker.errors import InputError
from uclf_model.geometry import measure
from uclf_model.reading.certificate_file import design_to_json
from uclf_synth import budget, clock
from uclf_synth import search as searching
from uclf_synth.clock import Deadline, TimeLimitReached
from uclf_synth.methods.regional.subproblem import Subproblem
from uclf_synth.methods.strategy.order import Strategy
from uclf_synth.search import search
from uclf_synth.settings import Settings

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
    assert not budget.has_stalled([0.2, 0.05, 0.003], 1)
    assert budget.has_stalled([0.2, 0.003, 0.001], 1)
    assert not budget.has_stalled([0.2, 0.003, 0.001], 10)
    assert budget.has_stalled([0.2] * 4 + [0.02, -0.02] * 2, 1)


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


def test_a_long_stage_does_not_leave_a_design_unchecked_at_the_limit(monkeypatch):
    honest = Strategy.designs

    def dawdling(strategy):
        yield next(honest(strategy))
        strategy.solver.deadline = Deadline.after(PATIENT / 4)
        strategy.solver.keep_time()
        # From here on, there is no time for the checker.
        monkeypatch.setattr(Strategy, "first_accepted", lambda *_: None)
        raise TimeLimitReached

    monkeypatch.setattr(Strategy, "designs", dawdling)
    assert search(named(OSCILLATOR), for_volume()).verdict == "certified"


def test_a_spent_budget_advises_more_effort():
    result = search(named(OSCILLATOR), for_volume(effort=1e-6, time_limit=None))
    assert "budget of work" in result.reason and "--effort" in result.advice[0]
    with pytest.raises(InputError, match="effort is 0"):
        Settings(effort=0)


@pytest.mark.parametrize("sound", [0, 1])
def test_a_rejected_design_is_reported(sound, monkeypatch):
    honest, said = Strategy.designs, []

    def spoilt(strategy):
        for k, design in enumerate(honest(strategy)):
            yield design if k < sound else replace(design, level=2 * design.level)

    monkeypatch.setattr(Strategy, "designs", spoilt)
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
