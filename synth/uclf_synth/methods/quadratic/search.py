"""Quadratic designs for a range of decay rates, each found by a few convex programs in turn.

A program's scenarios come from the last ellipsoid, so a pattern search finds how far that should
reach in the states in which the plant is nonlinear.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, total
from uclf_checker.design import Lyapunov
from uclf_checker.frames.rows import Rows
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.budget import PER_SCENARIO_TERM
from uclf_synth.methods.global_.loop import with_regressors
from uclf_synth.methods.quadratic.aims import aims_of
from uclf_synth.methods.quadratic.lmi import minimised
from uclf_synth.methods.quadratic.program import EDGE_RATE, QuadraticProgram
from uclf_synth.methods.quadratic.scenarios import SecantPlant
from uclf_synth.prepare.framing import with_rows
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import power_of_two, significant

# The decay rates α that are tried, in scaled time, and the factors that refine the best.
RATES, REFINEMENTS = 4.0 ** np.arange(-2, 5), (2, 2**0.5)
# The pattern search's first and last factor on the reach, and its most programs for one rate.
FIRST_STEP, LAST_STEP, MOST_PROGRAMS = 1.5, 1.1, 7
# In the merit, the powers of the rate and of the ultimate level beside the set's radius. An
# ultimate level below the last figure is small enough.
RATE_POWER, ULTIMATE_POWER, SMALL_ULTIMATE = 0.15, 0.3, 1e-3
# A loop settles in about this many of the time constants 1/α.
SETTLING = 8.0
# Programs in turn can shrink an ellipsoid without end. One with an axis this short is given up.
COLLAPSED = 1e-7


@dataclass(frozen=True)
class Ellipsoid:
    """{V ≤ 1} is `shape` times the unit ball. The other figures are the program's, unproved."""

    function: Lyapunov
    shape: Array
    rate: float = 0.0
    ultimate: float = 0.01
    bound: float = 1.0
    start_level: float = 1.0
    merit: float = -np.inf


@dataclass
class QuadraticSearch:
    """`least` is a decay rate that the user has asked for, in scaled time."""

    problem: Problem
    rows: Rows
    solver: Solver
    least: fmpq | None = None
    insist: bool = False
    active: dict[str, set[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        chart = self.rows.chart
        efforts = [f"effort {v}" for v in chart.v]
        self.rows = rows = with_rows(with_regressors(self.rows, chart.p), "effort", efforts)
        self.plant = SecantPlant(
            rows, rows.coupled if chart.moving_rest & set(rows.coupled) else ()
        )
        unit = np.eye(len(chart.e))
        idle = self._function(unit, np.zeros((1, 1, len(chart.v), len(unit))), [], 1.0)
        self.aims = aims_of(self.problem, self.plant, idle, self.insist)
        self.first = Ellipsoid(idle, np.diag(self.aims.sides))

    def ellipsoids(self) -> Iterator[Ellipsoid]:
        """One for each rate, from slow to fast, for as long as that pays."""
        lowest = 1.1 * float(self.least or 0) / EDGE_RATE
        best = None
        for rate in [lowest] * bool(lowest) + list(RATES[2 * lowest < RATES]):
            if found := self._settled(best, rate):
                yield found
            if best and not (found and found.merit > best.merit):
                break
            best = found
        for factor in REFINEMENTS:
            for rate in (best.rate * factor, best.rate / factor) if best else ():
                if best and rate >= lowest and (found := self._settled(best, rate)):
                    yield found
                    if found.merit > best.merit:
                        best = found
                        break

    def _settled(self, start: Ellipsoid | None, rate: float) -> Ellipsoid | None:
        if start is None:
            start = self._solved(self.first, rate, 0)
            start = start and self._solved(start, rate, 0)
        if start is None:
            return None
        if not self.plant.nonlinear:
            first = self._solved(start, rate, 1)
            return first and (self._solved(first, rate, 1) or first)
        best, reach = self._solved(start, rate, 1), 1.0
        while best is None and reach > (
            0.3 if start.merit > -np.inf and start.rate < rate else 0.02
        ):
            best = self._solved(start, rate, reach := reach / 2)
        step, turned = FIRST_STEP, False
        for _ in range(MOST_PROGRAMS):
            if best is None or max(step, 1 / step) < LAST_STEP:
                break
            trial = self._solved(best, rate, step)
            if trial and abs(trial.merit - best.merit) < 0.01 and (turned or step < 1):
                break
            if trial and trial.merit > best.merit + 0.01:
                best, turned = trial, True
            else:
                step, turned = (step**0.5, False) if turned else (1 / step, True)
        return best

    def _solved(self, last: Ellipsoid, rate: float, reach: float) -> Ellipsoid | None:
        """With a `reach` of 0 the plant is taken to be linear."""
        scenarios = self.plant.scenarios(last.function, last.shape, reach)
        terms = sum(len(poly) for polys in self.plant.polys for poly in polys)
        self.solver.charge(PER_SCENARIO_TERM * (terms + 100))
        nonlinear = self.plant.nonlinear if reach else []
        program = QuadraticProgram(
            self.aims, scenarios, last.shape, rate, nonlinear, reach,
            last.ultimate, last.bound, last.start_level,
        )  # fmt: skip
        x = minimised(program.cost, program.families(), program.count, self.active, self.solver)
        if x is None:
            return None
        u, aims = program.unknowns(x[None]), self.aims
        if np.linalg.eigvalsh(W := u.W[0, 0])[0] < 1e-9:
            return None
        shape = last.shape @ np.linalg.cholesky(W)
        if np.linalg.svd(shape, compute_uv=False)[-1] < COLLAPSED:
            return None
        gains = u.Y[0, 0] @ np.linalg.inv(last.shape @ W)
        ultimate = max(last.ultimate * u.ultimate.item(), 1e-6)
        ultimate = ultimate if aims.disturbed or aims.loaded else 1.0
        bound = max(last.bound * u.bound.item(), 1e-12) if aims.costed else 1.0
        left = 1 - float(u.shares.sum())
        frame = self.rows.chart.frame
        scale = np.array(frame.scale, dtype=float)
        radius = np.linalg.slogdet(shape * scale)[1] / len(shape)
        speed = np.log(rate * float(frame.rate))
        # Below this the start level counts linearly, so that a design with none can improve.
        start_level = max(left, 0.2)
        merit = -np.log(bound) / 2 - 30 * u.stray.item()
        if aims.starts is None:
            starts = np.log(start_level) + (left - start_level) / start_level
            merit += radius + aims.start_weight * starts / 2 + RATE_POWER * speed
            merit -= ULTIMATE_POWER * np.log(ultimate + SMALL_ULTIMATE)
        else:
            spread = np.linalg.norm((scale[:, None] * shape)[aims.targets])
            merit -= 100 * u.miss.item() + aims.stiff * np.log(spread * ultimate**0.5)
            merit += speed * (0.02 if aims.costed else RATE_POWER if aims.stiff else 0.5)
        if settling := self.problem.specification.settling_time:
            merit -= 3 * max(0, np.log(SETTLING / settling) - speed)
        function = self._function(shape, gains, aims.scheduled, rate, aims.disturbed)
        return Ellipsoid(function, shape, rate, ultimate, bound, start_level, float(merit))

    def _function(
        self, shape: Array, gains: Array, scheduled: list[int], rate: float, disturbed: bool = False
    ) -> Lyapunov:
        rows, extents = self.rows, np.linalg.norm(shape, axis=1)
        e = tuple(map(rows.variable, rows.chart.e))

        def linear(row: Array) -> Poly:
            kept = np.where(abs(row) * extents > 1e-5, row, 0)
            return rows.dot((significant(a, 16) + 0 * x for a, x in zip(kept, e, strict=True)), e)

        V = total(rows.ring, (linear(row) ** 2 for row in np.linalg.inv(shape)))
        one = rows.ring.constant(1)
        terms = [one, *(rows.variable(rows.system.domain.box[k]) for k in scheduled)]
        slide = [one] if len(gains) == 1 else [1 - V, V]
        feedback = tuple(
            rows.dot(slide, (rows.dot(terms, map(linear, part[:, j])) for part in gains))
            for j in range(len(rows.chart.v))
        )
        floor = rows.dot(e, e) * power_of_two(2**-20 / np.sum(extents**2))
        decay = self.least or significant(rate * EDGE_RATE / (64 if disturbed else 2), 4)
        return Lyapunov(V, feedback, e, floor, 0 * floor, decay)
