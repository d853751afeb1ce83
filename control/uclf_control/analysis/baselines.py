"""What adaptation buys: the same runs under the adaptive controller and under fixed ones."""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from uclf_control.adaptive.tuning import LEAST_SQUARES, OBSERVER
from uclf_control.analysis.bench import Bench, bench_for
from uclf_control.analysis.cases import large_starts, paired, usual_starts
from uclf_control.analysis.costs import Contest, Costs
from uclf_control.analysis.linear import LinearLoop, Margins, linearise, worst_margins
from uclf_control.analysis.loop import Feedback
from uclf_control.analysis.own_design import own_design
from uclf_control.analysis.response import Response
from uclf_model.parameter_set import Array

# The work of each controller's runs, in the units of `cost_of`.
WORK, FEWEST_RUNS = 600_000_000, 4
# A time or a cost must differ by this factor to count.
CLEARLY = 1.1
OWN = "your controller"


@dataclass(frozen=True)
class Entry:
    """One controller's `runs`, with the cost of each. The frozen estimate has no `loops`.

    `cost` is its mean on the runs of `Contest`, which start nearer to rest.
    """

    name: str
    runs: list[Response]
    costs: Array
    loops: list[LinearLoop] | None
    cost: float

    @cached_property
    def margins(self) -> Margins | None:
        return worst_margins(self.loops) if self.loops else None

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
    """The adaptive controller is the first of `entries`. Plots of the runs end at `horizon`."""

    bench: Bench
    entries: list[Entry]
    horizon: float
    costs: Costs | None

    @property
    def verdict(self) -> str:
        """A sentence on each of the others, which says plainly where adaptation does not pay."""
        adaptive, *others = self.entries
        if adaptive.margins and math.isinf(adaptive.margins.peak_sensitivity):
            frozen = ", frozen at t = 0," if self.bench.plant.time_varying else ""
            fault = f"The {adaptive.name} loop{frozen} is unstable at a corner of Θ"
        elif adaptive.diverged:
            count = f"{adaptive.diverged} of {len(adaptive.runs)}"
            fault = f"The {adaptive.name} loop diverged in {count} runs"
        else:
            return " ".join(judged(adaptive, other) for other in others)
        return f"{fault}, so the figures below do not recommend it."


def judged(adaptive: Entry, other: Entry) -> str:
    name = other.name if other.name.startswith(("LQR", OWN)) else f"a {other.name}"
    ours = "the observer" if adaptive.name == OBSERVER else "adaptation"
    counts = f"it settles {adaptive.settled} of {len(other.runs)} runs, against {other.settled}"
    if adaptive.settled != other.settled:
        pays = "pays" if adaptive.settled > other.settled else "does not pay"
        return f"Beside {name}, {ours} {pays}: {counts}."
    times = np.array([[run.settling_time for run in entry.runs] for entry in (adaptive, other)])
    both = np.isfinite(times).all(axis=0) & (other.costs > 0) & (times[1] > 0)
    if not both.any():
        return f"Beside {name}, there is nothing to choose: {counts}."
    time = float(np.median(times[0, both] / times[1, both]))
    cost = float(np.median(adaptive.costs[both] / other.costs[both]))
    better, worse = min(time, cost) < 1 / CLEARLY, max(time, cost) > CLEARLY
    pays = "does not pay" if not better else "is a trade" if worse else "pays"
    return (
        f"Beside {name}, {ours} {pays}: as many runs settle, typically in {time:.2f} times "
        f"the time and at {cost:.2f} times the cost."
    )


def baselines(bench: Bench, runs: int = 24, against: Any = None) -> Baselines:
    """Runs from the usual and the large starts, at corners of Θ.

    `against` is a user's own controller, as `own_design` takes it.
    """
    plant, count = bench.plant, min(max(WORK // bench.run_cost, FEWEST_RUNS), runs)
    rivals: dict[str, Feedback] = {} if against is None else {OWN: own_design(bench, against)}
    cases = paired(usual_starts(plant, bench.controller), bench.truths, count // 2)
    cases += paired(large_starts(plant, bench.controller), bench.truths, count - len(cases))
    contest, costs = None, {}
    ours = OBSERVER if bench.controller.tuning.law == OBSERVER else "adaptive"
    # A plant whose linearisation cannot be stabilised has no LQR, and so no weights.
    with contextlib.suppress(np.linalg.LinAlgError):
        contest = Contest(bench)
        costs = {name: contest.mean(rival) for name, rival in rivals.items()}
        costs |= {
            ours: contest.costs.ours,
            contest.costs.fixed_controller: contest.costs.fixed,
        }
        rivals[contest.costs.fixed_controller] = contest.fixed
    loops = {ours: bench.lagged} | {
        name: [_linear_loop(bench, rival, truth).delayed(bench.lag) for truth in bench.truths]
        for name, rival in rivals.items()
    }
    # With least squares off, only V's own feedback is left. An observer has no estimate to freeze.
    if len(bench.first_estimate) and bench.controller.tuning.law not in (LEAST_SQUARES, OBSERVER):
        frozen = bench_for(plant.certificate, **bench.settings | {"law": "none"}).adaptive
        rivals = {"frozen estimate": frozen} | rivals
        costs |= {"frozen estimate": contest.mean(frozen)} if contest else {}
    play, entries = bench.run if plant.time_varying else bench.run_out, []
    for name, feedback in ({ours: bench.adaptive} | rivals).items():
        found = [play(case, feedback) for case in cases]
        each = np.array([contest.cost(run.trace) if contest else math.nan for run in found])
        entries.append(Entry(name, found, each, loops.get(name), costs.get(name, math.nan)))
    times = [run.settling_time for run in entries[0].runs if 0 < run.settling_time < math.inf]
    # One slow run must not squeeze all the others into the start of every plot.
    horizon = min(1.5 * max(times), 6 * float(np.median(times))) if times else math.inf
    horizon = min(horizon, float(bench.times[-1]))
    return Baselines(bench, entries, horizon, contest.costs if contest else None)


def _linear_loop(bench: Bench, lqr: Feedback, truth: Array) -> LinearLoop:
    """The gain is constant, so it is read at the centre, where no input is saturated."""
    plant = bench.plant
    nominal = plant.rest(plant.Theta.centre)
    at = np.append(nominal, lqr.first_memory(nominal))
    x, u = np.split(bench.operating_point(truth)(0.0), [plant.n])
    return linearise(plant, lqr, at, truth, (x, u))
