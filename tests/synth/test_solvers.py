"""The solvers: their statuses, the ordinary cvxpy route, and those that cannot run."""

import os
import signal
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from searching import named, searched
from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.errors import InputError
from uclf_checker.proofs.squares import Claim, Domain, check_proof
from uclf_synth.budget import Budget
from uclf_synth.sos import backends, modelling
from uclf_synth.sos.cones import ConeProgram, Cones, Limits, Status
from uclf_synth.sos.program import prove
from uclf_synth.sos.solver import PROBE, OutOfWork, Solver, SolverUnavailable

x, y, p, _ = ring_of(["e1", "e2", "p1", "a"]).gens()
# Its Bernstein coefficients make several blocks of one size.
CLAIM = Claim((x + p * y) ** 2 + x**2 + y**2 + (x * y - 1) ** 2, Domain(("p1",)))
NEGATIVE_DIAGONAL = replace(PROBE, A=sparse.csr_array([[1.0, 0, 0]]), b=-np.ones(1))
# Minimise t + s − f, with |(3, 4)| ≤ t, s ≥ 0 and f = 1 − s.
EVERY_CONE = ConeProgram(
    np.array([-1.0, 1, 1, 0, 0]),
    sparse.csr_array([[1.0, 1, 0, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]]),
    np.array([1.0, 3, 4]),
    Cones(1, 1, (3,), ()),
)


def failing(message):
    def backend(*arguments):
        raise RuntimeError(message)

    return backend


@pytest.mark.parametrize("name", ["clarabel", "scs", "qics"])
def test_solved_and_infeasible_are_told_apart(name):
    solver = Solver(name)
    assert solver.minimise(PROBE) == pytest.approx([0.5**0.5, 1, 0.5**0.5], abs=1e-3)
    assert solver.minimise(NEGATIVE_DIAGONAL) is None
    assert solver.statuses == {Status.SOLVED: 1, Status.INFEASIBLE: 1}


def test_too_few_iterations_are_giving_up():
    assert backends.by_scs(PROBE, Limits(0, 60)).status is Status.GAVE_UP


def test_a_crash_on_one_program_is_a_breakdown_and_the_solver_goes_on(monkeypatch):
    def fragile(program, limits):
        return (failing("panic") if program is EVERY_CONE else backends.by_clarabel)(
            program, limits
        )

    monkeypatch.setitem(backends.DIRECT, "CLARABEL", fragile)
    solver = Solver("clarabel")
    assert solver.minimise(EVERY_CONE) is None and solver.minimise(PROBE) is not None
    assert solver.statuses == {Status.BROKE_DOWN: 1, Status.SOLVED: 1}


@pytest.mark.parametrize("name", ["CLARABEL", "SCS"])
def test_a_changed_interface_falls_back_on_an_ordinary_problem(name, monkeypatch):
    direct = Solver(name).minimise(EVERY_CONE)
    monkeypatch.setitem(backends.DIRECT, name, failing("unexpected keyword"))
    solver = Solver(name)
    assert solver.minimise(EVERY_CONE) == pytest.approx(direct, abs=1e-3)
    assert direct == pytest.approx([1, 0, 5, 3, 4], abs=1e-5)
    check_proof("claim", CLAIM, prove(CLAIM, solver))
    assert solver.minimise(NEGATIVE_DIAGONAL) is None
    assert solver.indirect == {name} and solver.statuses[Status.INFEASIBLE] == 1


def test_cvxopt_solves_a_program_with_equal_blocks():
    pytest.importorskip("cvxopt")
    check_proof("claim", CLAIM, prove(CLAIM, Solver("cvxopt")))


def test_a_solver_with_no_licence_is_named(monkeypatch):
    monkeypatch.setattr(modelling, "installed", lambda: ["MOSEK"])
    monkeypatch.setattr(modelling, "by_cvxpy", failing("License cannot be located."))
    with pytest.raises(InputError, match="`mosek` cannot run here: License cannot be located"):
        searched(named("reversed_van_der_pol"), solver="mosek")


def test_a_solver_that_cannot_be_imported_is_named_or_replaced(monkeypatch):
    monkeypatch.setitem(sys.modules, "qics", None)
    with pytest.raises(SolverUnavailable, match="`qics` cannot run here: import of qics"):
        Solver("qics").minimise(PROBE)
    monkeypatch.setattr(Cones, "costs", lambda *_: {"QICS": (0.1, 0), "CLARABEL": (1, 0)})
    certificate = searched(named("reversed_van_der_pol"), degree=2)
    assert any("`qics` cannot run here" in note for note in certificate.notes)


def test_breakdowns_are_counted_in_an_inconclusive_answer(monkeypatch):
    def fragile(program, limits):
        return (backends.by_clarabel if program is PROBE else failing("panic"))(program, limits)

    monkeypatch.setitem(backends.DIRECT, "CLARABEL", fragile)
    result = searched(named("reversed_van_der_pol"), method="sos", degree=2)
    assert "the solver broke down on" in result.reason and "Try another --solver." in result.advice


def test_shares_draw_on_one_meter():
    whole = Solver("auto", Budget(10))
    part = whole.sharing(0.2)
    part.minimise(PROBE)
    part.charge(2)
    assert 7.9 < whole.remaining < 8
    with pytest.raises(OutOfWork):
        part.minimise(PROBE)
    assert part.attempt(part.keep_time) is None and whole.minimise(PROBE) is not None


@pytest.mark.skipif(os.name != "posix", reason="needs a signal")
def test_ctrl_c_during_scs_prints_nothing(capfd):
    rng, n = np.random.default_rng(0), 40
    A = sparse.csr_array(rng.normal(size=(30, n * (n + 1) // 2)))
    identity = np.eye(n)[np.tril_indices(n)]
    endless = ConeProgram(identity, A, A @ identity, Cones(0, 0, (), (n,)))
    backends.by_scs(PROBE, Limits(1, 60))
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        backends.by_scs(endless, Limits(1e9, 60), 10**9, 0.0)
    assert capfd.readouterr().out == ""
