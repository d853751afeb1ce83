"""What adaptation buys: the same runs under the adaptive controller, a frozen estimate, and LQR."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from uclf_control.analysis.bench import Bench, bench_for
from uclf_control.analysis.cases import large_starts, paired, usual_starts
from uclf_control.analysis.linear import LinearLoop, Margins, linearise, worst_margins
from uclf_control.analysis.loop import Feedback
from uclf_control.analysis.lqr import Lqr
from uclf_control.analysis.response import Response
from uclf_model.parameter_set import Array

# The work of each controller's runs, in the units of `cost_of`.
WORK, FEWEST_RUNS = 600_000_000, 4
# A time or a cost must differ by this factor to count.
CLEARLY = 1.1


@dataclass(frozen=True)
class Entry:
    """One controller's `runs`, with the cost of each. `margins` is None for the frozen estimate."""

    name: str
    runs: list[Response]
    costs: Array
    margins: Margins | None

    @property
    def settled(self) -> int:
        return sum(math.isfinite(run.settling_time) for run in self.runs)

    @property
    def diverged(self) -> int:
        return sum(run.trace.diverged for run in self.runs)

    @property
    def worst(self) -> int:
        """The run that diverged, or else that settled last, or else that cost most."""
        ranks = [(run.trace.diverged, run.settling_time) for run in self.runs]
        return max(range(len(ranks)), key=lambda i: (*ranks[i], self.costs[i]))


@dataclass(frozen=True)
class Baselines:
    """The adaptive controller is the first of `entries`.

    A cost is ∫(Σq·e² + Σr·v²)dt up to `horizon`, about the true rest point, with LQR's weights.
    """

    bench: Bench
    entries: list[Entry]
    horizon: float

    @property
    def verdict(self) -> str:
        """A sentence on each of the others, which says plainly where adaptation does not pay."""
        adaptive, *others = self.entries
        if adaptive.margins and math.isinf(adaptive.margins.peak_sensitivity):
            frozen = ", frozen at t = 0," if self.bench.plant.time_varying else ""
            fault = f"The adaptive loop{frozen} is unstable at a corner of Θ"
        elif adaptive.diverged:
            fault = (
                f"The adaptive loop diverged in {adaptive.diverged} of {len(adaptive.runs)} runs"
            )
        else:
            return " ".join(judged(adaptive, other) for other in others)
        return f"{fault}, so the figures below do not recommend it."


def judged(adaptive: Entry, other: Entry) -> str:
    name = other.name if other.name.startswith("LQR") else f"a {other.name}"
    counts = f"it settles {adaptive.settled} of {len(other.runs)} runs, against {other.settled}"
    if adaptive.settled != other.settled:
        pays = "pays" if adaptive.settled > other.settled else "does not pay"
        return f"Beside {name}, adaptation {pays}: {counts}."
    times = np.array([[run.settling_time for run in entry.runs] for entry in (adaptive, other)])
    both = np.isfinite(times).all(axis=0) & (other.costs > 0) & (times[1] > 0)
    if not both.any():
        return f"Beside {name}, there is nothing to choose: {counts}."
    time = float(np.median(times[0, both] / times[1, both]))
    cost = float(np.median(adaptive.costs[both] / other.costs[both]))
    better, worse = min(time, cost) < 1 / CLEARLY, max(time, cost) > CLEARLY
    pays = "does not pay" if not better else "is a trade" if worse else "pays"
    return (
        f"Beside {name}, adaptation {pays}: as many runs settle, typically in {time:.2f} times "
        f"the time and at {cost:.2f} times the cost."
    )


def baselines(bench: Bench, runs: int = 24) -> Baselines:
    """Runs from the usual and the large starts, at corners of Θ."""
    plant, count = bench.plant, min(max(WORK // bench.run_cost, FEWEST_RUNS), runs)
    cases = paired(usual_starts(plant, bench.controller), bench.truths, count // 2)
    cases += paired(large_starts(plant, bench.controller), bench.truths, count - len(cases))
    play = bench.run if plant.time_varying else bench.run_out
    found = {"adaptive": list(map(play, cases))}
    margins = {"adaptive": worst_margins(bench.loops)}
    if len(bench.first_estimate):
        frozen = bench_for(plant.certificate, **bench.settings | {"law": "none"}).adaptive
        found["frozen estimate"] = [play(case, frozen) for case in cases]
    kept = [run for run in found["adaptive"] if not run.trace.diverged]
    efforts = [np.ptp(run.trace.u, axis=0) for run in kept] or [np.ones(plant.m)]
    weights = plant.scale**-2.0, np.zeros(plant.m)
    # A plant whose linearisation cannot be stabilised has no LQR.
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        lqr = Lqr(bench, np.median(efforts, axis=0))
        name, weights = "LQR with integrator" if lqr.integrated else "LQR", lqr.weights
        found[name] = [play(case, lqr) for case in cases]
        margins[name] = worst_margins([_lqr_loop(bench, lqr, truth) for truth in bench.truths])
    times = [run.settling_time for run in kept if 0 < run.settling_time < math.inf]
    # One slow run must not squeeze all the others into the start of every plot.
    horizon = min(1.5 * max(times), 6 * float(np.median(times))) if times else math.inf
    horizon = min(horizon, float(bench.times[-1]))
    entries = [
        Entry(k, v, np.array([_cost(bench, run, weights, horizon) for run in v]), margins.get(k))
        for k, v in found.items()
    ]
    return Baselines(bench, entries, horizon)


def _lqr_loop(bench: Bench, lqr: Feedback, truth: Array) -> LinearLoop:
    """LQR's gain is constant, so it is read at the centre, where no input is saturated."""
    plant = bench.plant
    nominal = plant.rest(plant.Theta.centre)
    at = np.append(nominal, lqr.first_memory(nominal))
    x, u = np.split(bench.operating_point(truth)(0.0), [plant.n])
    return linearise(plant, lqr, at, truth, (x, u))


def _cost(bench: Bench, run: Response, weights: tuple[Array, Array], horizon: float) -> float:
    trace, (q, r) = run.trace, weights
    if trace.diverged:
        return math.inf
    t = trace.t[trace.t <= horizon]
    held = np.array(list(map(bench.operating_point(trace.case.truth), t)))[:, bench.plant.n :]
    rate = trace.error[: len(t)] ** 2 @ q + (trace.u[: len(t)] - held) ** 2 @ r
    return float(np.trapezoid(rate, t))
