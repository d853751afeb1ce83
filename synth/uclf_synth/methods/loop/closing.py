"""The adaptive loop of a design whose set is certified.

An estimate that moves neither V nor the rest point needs only a gain, and its share of the level.
For the others there is one new claim, on a set {V ≤ top} of the loop's own:

    dV/dτ + Σ gᵢ·τᵢ(cᵢ) ≤ −Q/16   for all g in [0, 1]ᵖ,

with τᵢ(cᵢ) the transient of estimate i at its floor. See docs/proofs.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from uclf_checker.design import Design, Loop, Lyapunov
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.loop import loop_obstacle, moving_parameters, reserve
from uclf_checker.theorems.specification import meets_starts, running_cost
from uclf_model.geometry import Sublevel
from uclf_model.margins import POOR_PEAK
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.budget import PER_LOOP_TUNING
from uclf_synth.methods.global_.gains import default_eta
from uclf_synth.methods.global_.loop import NotProved, with_regressors
from uclf_synth.methods.loop.gains import (
    Tuning,
    floor_shares,
    mixed_parameters,
    nominal_tuning,
)
from uclf_synth.methods.loop.proofs import completed
from uclf_synth.methods.loop.samples import Samples
from uclf_synth.methods.loop.starts import (
    first_estimate,
    highest_on,
    scaled_box,
    start_boxes,
    wanted_starts,
)
from uclf_synth.methods.loop.ultimate import rows_of
from uclf_synth.prepare.framing import with_rows
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant

# The shares of V's sampled decrease that the transient, or the cost, may take. A proof needs more
# room than samples do.
USES = (0.85, 0.6, 0.3)
# Starts below this share of the level are of no use.
LEAST_START = 0.01
# A nominal gain this many times its floor stands for any, in the reserve.
ANY_GAIN = 2**40
# A loop settles in about this many of its slowest time constants.
TIME_CONSTANTS = 5.5
# The rays along which a set is measured to rank it.
RAYS = 600


@dataclass(frozen=True)
class Closed:
    """A design with its loop proved, the volume of its starts, and how well the loop behaves."""

    design: Design
    volume: float
    tuning: Tuning
    meets_starts: bool

    def serves(self, settling_time: float | None) -> bool:
        decay = self.tuning.decay * float(self.design.frame.rate)
        brisk = settling_time is None or decay * settling_time >= TIME_CONSTANTS
        return self.meets_starts and brisk and self.tuning.peak <= POOR_PEAK

    @property
    def merit(self) -> tuple[bool, float]:
        rate = float(self.design.frame.rate)
        size = 1 if self.design.problem.starts and self.meets_starts else self.volume
        quality = replace(self.tuning, decay=self.tuning.decay * rate).quality
        return self.meets_starts, size ** (1 / len(self.design.frame.scale)) * quality


def set_volume(design: Design, level: fmpq | None = None) -> float:
    """The volume at the worst θ, in the user's units, from fewer rays than the one reported."""
    assert design.level is not None
    return float(Sublevel(design, float(level or design.level), RAYS).volumes.min())


@dataclass
class LoopClosing:
    """A design that comes with constant gains, proved on its whole set, keeps them as floors."""

    design: Design
    problem: Problem
    solver: Solver

    def __post_init__(self) -> None:
        f, rows = self.design.function, rows_of(self.design)
        assert isinstance(f, Lyapunov) and self.design.level is not None
        if why := loop_obstacle(rows.chart):
            raise NotProved(why)
        self.f, self.level = f, self.design.level
        self.moving, self.mixed = moving_parameters(rows, f.V), mixed_parameters(rows, f)
        self.rows: Rows = with_regressors(rows, sorted({*self.moving, *self.mixed}))
        self.estimate = first_estimate(self.problem, self.rows)
        self.inner = float(self.design.ultimate.level) if self.design.ultimate else 0.0

    def closed(self) -> Closed:
        """Raises `NotProved` if no gains are found."""
        design = self._with_gains()
        design = self.solver.attempt(lambda: self._with_starts(design)) or design
        design = self.solver.attempt(lambda: self._with_cost(design)) or design
        assert design.loop is not None
        volume = set_volume(design, design.loop.start_level)
        return Closed(design, volume, self.tuning, meets_starts(self.rows.chart, design.loop))

    @cached_property
    def samples(self) -> Samples:
        return Samples.below(self.rows, self.f, float(self.level))

    @cached_property
    def tuning(self) -> Tuning:
        self.solver.charge(PER_LOOP_TUNING * len(self.rows.chart.e))
        needed = 2.1 * self.inner
        if self.estimate is not None and (wanted := wanted_starts(self.rows.chart, self.estimate)):
            sides = scaled_box(self.rows.chart, wanted)
            needed = max(needed, 1.005 * highest_on(self.rows, self.f, self.estimate, sides))
        room = 1 - needed / float(self.level)
        room = room if room > LEAST_START else 1.0
        period = self.problem.specification.sample_period
        return nominal_tuning(self.design, self.samples, 0.9 * room, period)

    def _with_gains(self) -> Design:
        nominal, design = self._gains(self.tuning.shares), self.design
        if not self.moving:
            return replace(design, loop=self._loop(nominal, nominal, None))
        if design.loop:
            floors = design.loop.gains
            nominal = tuple(map(max, floors, nominal))
            return replace(design, loop=self._loop(floors, nominal, None))
        for use in USES:
            shares, top = floor_shares(
                self.samples, float(self.level), self.inner, self.tuning.shares, use
            )
            top *= 1 if use == USES[0] else 0.95
            loop = self._loop(self._gains(shares), nominal, self.level * significant(top))
            if proved := completed(self.rows, replace(design, loop=loop), self.solver):
                return proved
        raise NotProved(
            "the estimates move V, and no proof was found that its decrease pays for it"
        )

    def _gains(self, shares: Array) -> tuple[fmpq, ...]:
        sides = zip(self.design.frame.parameters, 2 * float(self.level) * shares, strict=True)
        return tuple(significant(float(b - a) ** 2 / share, 7) for (a, b), share in sides)

    def _loop(self, floors: tuple[fmpq, ...], nominal: tuple[fmpq, ...], top: fmpq | None) -> Loop:
        """The loop with these gains, and a start level that suits any nominal gain above them."""
        frame, names = self.design.frame, self.rows.chart.p
        free = [p in self.moving and p not in self.mixed for p in names]
        nominal = tuple(
            max(c, g) if x else c for c, g, x in zip(floors, nominal, free, strict=True)
        )
        highest = [ANY_GAIN * c if x else c for c, x in zip(floors, free, strict=True)]
        eta = default_eta(frame.parameters)
        start = (top or self.level) - reserve(frame, floors, highest, eta)
        if float(start) <= max(LEAST_START * float(self.level), 2.01 * self.inner):
            raise NotProved(
                "the parameters' intervals are too wide for this set: at gains that its decrease "
                "absorbs, the estimates' errors could carry the state out of it"
            )
        start = significant(float(start) * (1 - 2**-12), 14) if any(free) else start
        return Loop(floors, start, nominal, eta, self.estimate, top)

    def _with_starts(self, design: Design) -> Design | None:
        assert design.loop is not None
        for box in start_boxes(self.rows, self.f, design.loop, self.samples.shape):
            boxed = replace(design, loop=replace(design.loop, starts=box))
            if proved := completed(self.rows, boxed, self.solver):
                return proved
        return None

    def _with_cost(self, design: Design) -> Design | None:
        """The largest μ with dV/dτ + Στ ≤ −μ·cost."""
        chart, loop = self.rows.chart, design.loop
        if not (chart.plant.state_cost or chart.plant.input_cost) or design.ultimate or not loop:
            return None
        rows = with_rows(self.rows, "effort", [f"effort {v}" for v in chart.v])
        samples = Samples.below(rows, self.f, float(loop.level or self.level))
        cost = np.add(*samples.enclosed([running_cost(rows)]))[:, 0]
        weight = float(np.min(samples.fall / np.maximum(cost, 1e-300)))
        for use in (0.97, *USES, 0.1, 0.02) if 0 < weight < 1e200 else ():
            weighted = replace(design, loop=replace(loop, cost_weight=significant(use * weight)))
            if proved := completed(rows, weighted, self.solver):
                return proved
        return None
