"""What not knowing θ costs: our loop, the best fixed LQR and LQR with θ known, on the same runs.

A run costs ∫(Σq·e² + Σr·v²)dt, where e and v are the state's and the input's distances from the
true rest point. Each run has its truth at a corner of Θ. The fixed controller is the LQR for the
centre of Θ, with whichever of several speeds of integrator, or none, costs least on these runs.
"""

import itertools
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from uclf_control.analysis.bench import Bench
from uclf_control.analysis.cases import paired, usual_starts
from uclf_control.analysis.loop import Case, Feedback
from uclf_control.analysis.lqr import Designer, Linear
from uclf_control.analysis.runs import Trace
from uclf_model.parameter_set import Array

# The work of our own runs, in the units of `cost_of`.
WORK, FEWEST_RUNS, MOST_RUNS = 300_000_000, 2, 6
# A run lasts this many time constants of the slowest mode under LQR, and is looked at this often.
HORIZON, SAMPLES = 12, 160
# The integrator's rates that are tried, in units of that mode's.
PACES = (0.2, 0.5, 1.2, 3.0, 8.0)
# A start is this share of the way to the region's face, and is halved at most this often.
REACH, HALVINGS = 0.25, 4
# A cost must differ by this factor to count.
CLEARLY = 1.05


@dataclass(frozen=True)
class Costs:
    """The mean cost of a run. It is infinite if any run diverged."""

    ours: float
    fixed: float
    known: float
    fixed_controller: str
    weights: str
    runs: int
    horizon: float

    @property
    def fixed_is_as_good(self) -> bool:
        return self.fixed < math.inf and self.fixed <= CLEARLY * self.ours

    @property
    def verdict(self) -> str:
        if math.isinf(self.fixed):
            both = "Ours diverges too" if math.isinf(self.ours) else "Ours does not"
            return f"Every fixed LQR that was tried diverges in some run. {both}."
        if self.ours > CLEARLY * self.fixed:
            return "A fixed controller does better here."
        if self.fixed_is_as_good:
            return "A fixed controller is as good here."
        return (
            f"The best fixed controller costs {self.fixed / self.ours:.3g} times as much as ours."
        )

    def summary(self) -> dict[str, Any]:
        return asdict(self) | {"fixed_is_as_good": self.fixed_is_as_good}


class Contest:
    """The runs and the rivals. Raises LinAlgError if the linearised plant has no LQR."""

    def __init__(self, bench: Bench) -> None:
        self.bench, plant = bench, bench.plant
        count = min(max(WORK // bench.run_cost, FEWEST_RUNS), MOST_RUNS)
        centre = plant.Theta.centre
        truths = [t for t in bench.truths if not np.array_equal(t, centre)][:count] or [centre]
        cases = paired(self._starts(count), truths, count)
        self.designer = designer = Designer(bench, self._effort(cases))
        self._slowest = min(map(designer.slowest, truths))
        horizon = min(HORIZON / self._slowest, float(bench.times[-1]))
        self.times = horizon * np.linspace(0, 1, SAMPLES) ** 3
        self.cases, known = zip(*map(self._recoverable, cases), strict=True)
        self.fixed, pace, least = self._best_fixed()
        self.costs = Costs(
            ours=self.mean(bench.adaptive),
            fixed=least,
            known=float(np.mean(known)),
            fixed_controller="LQR with integrator" if pace else "LQR",
            weights="specification" if designer.specified else "Bryson",
            runs=len(cases),
            horizon=horizon,
        )

    def mean(self, feedback: Feedback) -> float:
        runs = (self.bench.trace(case, feedback, self.times) for case in self.cases)
        return float(np.mean(list(map(self.cost, runs))))

    def cost(self, trace: Trace) -> float:
        """Up to the horizon. A run that was cut short keeps its last rate of cost until then."""
        if trace.diverged:
            return math.inf
        plant, truth, end = self.bench.plant, trace.case.truth, self.times[-1]
        t, at = trace.t[trace.t <= end], self.bench.operating_point(truth)
        rests = np.array([at(when) for when in t.tolist()] if plant.time_varying else [at(0.0)])
        shift = 0 if plant.time_varying else rests[0, : plant.n] - plant.rest(truth)
        rate = (trace.error[: len(t)] - shift) ** 2 @ self.designer.q
        rate += (trace.u[: len(t)] - rests[:, plant.n :]) ** 2 @ self.designer.r
        return float(np.trapezoid(rate, t) + (end - t[-1]) * rate[-1])

    def _starts(self, count: int) -> list[Array]:
        """The specification's, or else each state moved in turn, within the certified set."""
        bench, plant = self.bench, self.bench.plant
        if plant.problem.specification.starts:
            return usual_starts(plant, bench.controller)
        estimate, level = bench.first_estimate, bench.controller.equations.uclf.level
        rest, starts = plant.sets.target(estimate), []
        box = plant.sets.box(estimate) if plant.problem.region else None
        for k in range(min(count, 2 * plant.n)):
            i, side = k % plant.n, (k + k // plant.n * (1 - plant.n % 2)) % 2
            face = (
                box[i, 1 - side] - rest[i] if box is not None else 2 * (-1) ** side * plant.scale[i]
            )
            step = REACH * face * np.eye(plant.n)[i]
            if level is not None and not plant.sets.holds(rest + step, estimate, level):
                step = plant.sets.edge(step, estimate, level, digits=8)
            starts.append(rest + step)
        return starts

    def _effort(self, cases: list[Case]) -> Array:
        """How far our own runs move each input. That sizes one which has no limits."""
        bench, problem = self.bench, self.bench.plant.problem
        sides = [problem.limits.get(u, (0, math.inf)) for u in problem.plant.inputs]
        if np.isfinite(np.array(sides, float)).all():
            return np.ones(bench.plant.m)
        traces = (bench.trace(case, bench.adaptive, bench.times[::6]) for case in cases[:2])
        swings = [np.ptp(trace.u, axis=0) for trace in traces if not trace.diverged]
        return np.asarray(np.max(swings, axis=0)) if swings else np.ones(bench.plant.m)

    def _recoverable(self, case: Case) -> tuple[Case, float]:
        """The run from a start near enough for LQR with θ known, and what it costs under that."""
        bench, known = self.bench, self.designer.design(case.truth)
        rest = bench.plant.sets.target(bench.first_estimate)
        for halvings in itertools.count():
            cost = self.cost(bench.trace(case, known, self.times))
            if cost < math.inf or halvings == HALVINGS or bench.plant.problem.specification.starts:
                break
            case = Case((rest + case.start) / 2, case.truth)
        return case, cost

    def _best_fixed(self) -> tuple[Linear, float, float]:
        centre = self.bench.plant.Theta.centre
        plain = self.designer.design(centre)
        best, last = (plain, 0.0, self.mean(plain)), math.inf
        for share in PACES if self.designer.integrated else ():
            rival = self.designer.design(centre, share * self._slowest)
            if (cost := self.mean(rival)) > last:
                break
            best, last = min(best, (rival, share, cost), key=lambda entry: entry[2]), cost
        return best
