"""Sweeps of the paper's plant beside scipy and python-control, their memory, and geodesics.

Everything runs on one core. Our time is that of a fresh process with an empty numba cache, so
it includes starting up, checking the certificate and all compilation. The peers integrate the
same equations, lambdified, from the same starts, and are extrapolated from their first runs.
`error` is the largest error in a final state or estimate over those runs. Each peer gets the
loosest tolerance at which its error is at most twice ours.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import control
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from uclf_control import Sweep, simulate, sweep
from uclf_control.uclfs.geodesic import GeodesicSolver
from uclf_model.certificate import Certificate
from uclf_model.reading.problem_file import read_problem
from uclf_synth.search import search
from uclf_synth.settings import Settings

PROBLEM = Path(__file__).parents[1] / "problems" / "lopez_slotine.toml"
RUNS, PEER_RUNS = 10_000, 200
TOLERANCES = (1e-7, 1e-8, 3e-9, 1e-9, 1e-10)
SWEEP = """
import sys
from uclf_control import sweep
from uclf_model.loading import load
sweep(load(sys.argv[1]), int(sys.argv[2]), workers=1)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""

Row = dict[str, Any]


def measure() -> list[Row]:
    problem = read_problem(PROBLEM)
    certificate = search(problem, Settings(method="sos"))
    metric = search(problem, Settings(method="contraction"))
    return [*sweeps(certificate), geodesics(metric)]


def sweeps(certificate: Certificate) -> list[Row]:
    sample = sweep(certificate, PEER_RUNS, workers=1)
    peers = _peers(certificate, sample)
    exact = peers["scipy solve_ivp, DOP853"](1e-12)
    ours = np.hstack([sample.records["final_state"], sample.records["final_estimate"]])
    error, (seconds, memory) = np.abs(ours - exact).max(), _fresh_sweep(certificate, RUNS)
    rows = [_row(f"{RUNS:,} runs", "uclf", seconds, error=error, megabytes=memory)]
    for name, peer in peers.items():
        for tolerance in TOLERANCES:
            began = time.perf_counter()
            theirs = np.abs(peer(tolerance) - exact).max()
            taken = (time.perf_counter() - began) * RUNS / PEER_RUNS
            if theirs <= 2 * error:
                break
        rows.append(_row(f"{RUNS:,} runs", name, taken, error=theirs, ratio=taken / seconds))
    seconds, memory = _fresh_sweep(certificate, 10 * RUNS)
    return [*rows, _row(f"{10 * RUNS:,} runs", "uclf", seconds, megabytes=memory)]


def geodesics(certificate: Certificate) -> Row:
    """The mean time of a solve along the first seconds of a run sampled at 100 Hz."""
    plant, metric = certificate.problem.plant, certificate.metric
    solver = GeodesicSolver(metric.W, metric.Y, plant.states, plant.parameters)
    run = simulate(certificate, times=np.linspace(0, 5, 501))
    solver(run.x[0], run.target[0], run.estimates[0])
    began = time.perf_counter()
    for case in zip(run.x, run.target, run.estimates, strict=True):
        solver(*case)
    return _row("one warm geodesic", "uclf", (time.perf_counter() - began) / len(run.t))


def _row(work: str, tool: str, seconds: float, **figures: float) -> Row:
    numbers = {"seconds": seconds, "ratio": None, "error": None, "megabytes": None} | figures
    rounded = {k: None if v is None else f"{float(f'{v:.3g}'):g}" for k, v in numbers.items()}
    return {"work": work, "tool": tool} | rounded


def _fresh_sweep(certificate: Certificate, runs: int) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        certificate.save(path := f"{folder}/certificate.json")
        command = [sys.executable, "-c", SWEEP, path, str(runs)]
        began = time.perf_counter()
        kilobytes = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": folder})
        return time.perf_counter() - began, int(kilobytes) / 1024


def _peers(certificate: Certificate, sample: Sweep) -> dict[str, Callable[[float], Any]]:
    """For each peer, a function from a tolerance to the final states and estimates."""
    rates, span = _lambdified(certificate, sample), (0, sample.duration)
    cases = [
        (np.r_[r["start"], r["estimate"], sample.tuning.gain], r["truth"]) for r in sample.records
    ]
    system = control.nlsys(
        lambda t, z, u, p: rates(t, z, p["truth"]), states=len(cases[0][0]), inputs=0
    )

    def with_scipy(method: str) -> Callable[..., Any]:
        return lambda z, truth, **tol: solve_ivp(rates, span, z, method, args=(truth,), **tol).y

    def with_control(z: Any, truth: Any, **tol: float) -> Any:
        options = {"params": {"truth": truth}, "solve_ivp_kwargs": tol}
        return control.input_output_response(system, span, 0, z, **options).states

    def over_cases(solve: Callable[..., Any]) -> Callable[[float], Any]:
        kept = -len(sample.tuning.gain)
        return lambda tol: np.array([solve(*c, rtol=tol, atol=tol / 100)[:kept, -1] for c in cases])

    solvers = {f"scipy solve_ivp, {method}": with_scipy(method) for method in ("RK45", "DOP853")}
    return {k: over_cases(v) for k, v in (solvers | {"python-control": with_control}).items()}


def _lambdified(certificate: Certificate, sample: Sweep) -> Callable[..., Any]:
    """The law `tight` as one lambdified function of plain floats, with no monitor."""
    plant, V, tuning = certificate.problem.plant, certificate.V, sample.tuning
    truth, gains = (sp.symbols(f"{s}:{len(tuning.names)}", cls=sp.Dummy) for s in ("p", "g"))
    known = dict(zip(plant.inputs + plant.parameters, certificate.controller + truth, strict=True))
    gradient = plant.regressor * sp.Matrix([V.diff(x) for x in plant.states])
    parts = [[f.xreplace(known) for f in plant.dynamics], gradient, map(V.diff, plant.parameters)]
    arguments = [plant.states + plant.parameters + gains, truth]
    evaluate = sp.lambdify(arguments, [e for part in parts for e in part], "math", cse=True)
    n, p = len(plant.states), len(gains)
    limits = np.column_stack([plant.Theta.box, tuning.gain, tuning.floor * tuning.gain])
    constants = np.column_stack([limits, tuning.eta, tuning.eta - tuning.span**2]).tolist()

    def rates(t: float, state: Any, truth: Any) -> list[float]:
        z = state.tolist()
        out = evaluate(z, truth.tolist())
        for i, (low, high, top, floor, eta, room) in enumerate(constants):
            theta, gain = z[n + i], z[n + p + i]
            rate = -gain * out[n + i]
            rate = 0.0 if (theta <= low and rate < 0) or (theta >= high and rate > 0) else rate
            tau = out[n + p + i] * rate
            share = (gain > floor) / room if tau > 0 else (gain < top) / eta
            out[n + i], out[n + p + i] = rate, -2 * gain * gain * tau * share
        return out

    return rates
