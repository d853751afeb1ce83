"""The sampled method as a whole: grow a set on samples, then prove it by cells."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import TIME, Expr, add, symbol
from uclf_checker.algebra.polynomial import total, variable
from uclf_checker.design import Cells, Design, Formula
from uclf_checker.errors import Rejected
from uclf_checker.frames.rows import ExactRows
from uclf_checker.theorems.lyapunov import lyapunov_claims
from uclf_model.sampling import Array
from uclf_synth import budget
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.promise import Promise
from uclf_synth.methods.sampled.ellipsoid import Ellipsoid
from uclf_synth.methods.sampled.plant import SampledPlant
from uclf_synth.methods.sampled.prover import Prover
from uclf_synth.methods.sampled.saturated import SaturatedSet
from uclf_synth.methods.sampled.subdivision import Unproved
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import dyadic, power_of_two, significant


@dataclass(frozen=True)
class Caution:
    """What an ellipsoid gives up so that its proof needs fewer cells.

    `reach` is the share of their largest range that the nonlinear states may use. The decay rates,
    at the centre and on the boundary, are shares of the LQR design's slowest.
    """

    reach: float
    centre_decay: float
    edge_decay: float


CAUTIONS = (
    Caution(1.0, 0.25, 0.06),
    Caution(0.85, 0.35, 0.2),
    Caution(0.6, 0.45, 0.35),
    Caution(0.4, 0.6, 0.5),
    Caution(0.2, 0.6, 0.5),
    Caution(0.05, 0.6, 0.5),
)
# The first that is tried, by the number of nonlinear states.
FIRST_CAUTION = (0, 0, 0, 1, 3, 4)
# The share of the sampled decay rate that is claimed. The rest is room for the cells.
CLAIMED = 0.25

Growing = Ellipsoid | SaturatedSet


def _is_possible(plant: SampledPlant) -> bool:
    flow = add(*plant.flow.values(), *plant.rooms.values())
    if flow.has(TIME[1:]) or flow.holds("sign") or len(plant.states) > budget.MOST_SAMPLED_STATES:
        return False
    if len(plant.nonlinear) + len(plant.others) > budget.MOST_CUT_VARIABLES:
        return False
    return plant.rests_undisturbed and plant.regulator is not None


@dataclass
class SampledSearch:
    rows: ExactRows
    plant: SampledPlant
    requirements: Requirements
    solver: Solver
    say: Callable[[str], None]
    # The largest that this search has proved.
    volume: float = 0.0

    def __post_init__(self) -> None:
        self._least = float(self.requirements.decay or 0)
        self._unit = math.prod(map(float, self.rows.chart.frame.scale))

    @staticmethod
    def of(
        framer: Framer, settings: Settings, solver: Solver, say: Callable[[str], None]
    ) -> "SampledSearch | None":
        """The search, if the plant is one that cells can prove."""
        rows = framer.exact_rows(framer.region)
        if not _is_possible(plant := SampledPlant.of(rows)):
            return None
        return SampledSearch(rows, plant, Requirements.of(settings, rows), solver, say)

    def _may_saturate(self) -> bool:
        plant = self.plant
        few = len(plant.states) == 2 and len(plant.inputs) == 1
        limited = bool(plant.rooms) and plant.input_bounds is not None
        return few and limited and len(plant.others) < 2 and self.requirements.degree is None

    def saturated(self) -> Iterator[Design | Promise]:
        """A rich V, if a saturated linear feedback holds much more than has been proved."""
        worth = budget.WORTH_SATURATING[bool(self.plant.others)]
        for guided in budget.GUIDED_ROUNDS if self._may_saturate() else ():
            growing = SaturatedSet(self.plant, self._least, guided)
            self.solver.charge(2 * growing.work)
            yield Promise(self._unit * growing.promise / worth)
            self.say("growing a V for a saturating feedback on samples of the plant")
            self._run(growing, budget.SATURATED_GROWTH, budget.SATURATED_ROUNDS, ())
            # The set collapses if V has formed a second minimum.
            if growing.volume > growing.promise / 3:
                yield from self._repaired(growing)
            if self.volume:
                return

    def _repaired(self, growing: SaturatedSet) -> Iterator[Design]:
        """The set's design, once neither samples nor the proof find fault with it."""
        decay, attempts = self._claimed(growing.decays[1]), 0
        for repairs in range(budget.MOST_REPAIRS):
            self._round(growing, 0)
            level, floor = growing.level(1.5 * decay)
            # Each repair is content with a little less.
            if level < 0.98 ** (1 + repairs) or floor <= 0:
                continue
            level = min(level, 1) * 0.99 * 0.97**attempts
            volume = self._unit * growing.volume_below(level)
            if (attempts := attempts + 1) > budget.MOST_CELL_PROOFS:
                return
            function = self._formula(*growing.formulas(), floor / 8, decay)
            try:
                design = self._proved(function, significant(level), self._prover())
            except Unproved as failure:
                if failure.point and set(failure.point) >= set(self.plant.states):
                    growing.remember(np.array([failure.point[e] for e in self.plant.states]))
                continue
            yield self._announced(design, volume)
            return

    def _announced(self, design: Design, volume: float) -> Design:
        self.volume = volume
        self.say(f"proved a set of volume {volume:.3g} by cells")
        return design

    def _grown(self, caution: Caution, widest: Ellipsoid | None) -> Ellipsoid:
        assert self.plant.regulator is not None
        shares, slowest = (caution.centre_decay, caution.edge_decay), self.plant.regulator[2]
        centre, edge = (self._least + share * slowest for share in shares)
        reach = np.abs(self.plant.inner).min(axis=1)
        if widest:
            cut = self.plant.nonlinear
            reach[cut] = caution.reach * np.linalg.norm(widest.L[cut], axis=1)
        ellipsoid = Ellipsoid(self.plant, reach, centre, edge)
        self._run(ellipsoid, budget.ELLIPSOID_GROWTH, budget.ELLIPSOID_ROUNDS, budget.LAST_GROWTHS)
        return ellipsoid

    def _run(self, growing: Growing, growth: float, most: int, last: Sequence[float]) -> None:
        """Bold rounds while they pay, and then the `last` shares of that growth."""
        volumes: list[float] = []
        while len(volumes) < most * self.solver.effort and not budget.has_levelled(volumes):
            volumes.append(self._round(growing, growth))
        for share in last:
            self._round(growing, share * growth)

    def _round(self, growing: Growing, growth: float) -> float:
        self.solver.keep_time()
        self.solver.charge(growing.work)
        with np.errstate(all="ignore"):
            growing.grow(growth)
        return growing.volume

    def ellipsoids(self) -> Iterator[Design | Promise]:
        """More cautious ones until one is proved, or bolder ones while their proofs are short."""
        count = len(self.plant.nonlinear)
        if count + len(self.plant.others) > budget.AFFORDABLE_CUTS:
            yield Promise(0.0)
        self.say("growing an ellipsoid on samples of the plant")
        widest = self._grown(CAUTIONS[0], None)
        yield Promise(self._unit * widest.volume / budget.WORTH_CELLS)
        first = FIRST_CAUTION[min(count, len(FIRST_CAUTION) - 1)]
        # A set that is a hair smaller needs far fewer cells, the more so the more are cut.
        slack = 1 - 0.003 * min(count + len(self.plant.others) / 2, 4) ** 2
        k, tried = first, set[int]()
        while 0 <= k < len(CAUTIONS) and k not in tried and len(tried) < budget.MOST_ELLIPSOIDS:
            tried.add(k)
            ellipsoid = self._grown(CAUTIONS[k], widest) if k else widest
            decay = self._claimed(ellipsoid.decays[1])
            radius = slack * ellipsoid.radius((decay + ellipsoid.decays[1]) / 2)
            volume = self._unit * ellipsoid.volume * radius ** len(ellipsoid.L)
            if radius and volume <= (1 + budget.WORTH_A_BOX) * self.volume:
                return
            if radius:
                yield Promise(volume / budget.WORTH_CELLS)
            prover = self._prover()
            try:
                if not radius:
                    raise Unproved
                design = self._proved(self._quadratic(ellipsoid, radius, decay), fmpq(1), prover)
            except Unproved:
                k += 1
                continue
            yield self._announced(design, volume)
            if prover.allowance < 0.7 * budget.LONGEST_CHECK * self.solver.effort:
                return
            k -= 1

    def _claimed(self, sampled: float) -> float:
        return self._least + CLAIMED * (sampled - self._least)

    def _quadratic(self, ellipsoid: Ellipsoid, radius: float, decay: float) -> Formula:
        inverse, e = np.linalg.inv(ellipsoid.L), [*map(symbol, self.plant.states)]

        def linear(row: Array) -> Expr:
            bits = 20 - int(np.frexp(np.abs(row).max())[1])
            return add(*(dyadic(c, bits) * x for c, x in zip(row, e, strict=True)))

        P = inverse.T @ inverse / radius**2
        upper = np.triu(P) + np.triu(P, 1)
        V = add(*(x * linear(row) for x, row in zip(e, upper, strict=True)))
        feedback = tuple(map(linear, ellipsoid.Y @ inverse))
        return self._formula(V, feedback, np.linalg.eigvalsh(P)[0] / 4, decay)

    def _formula(self, V: Expr, feedback: tuple[Expr, ...], floor: float, decay: float) -> Formula:
        ring = self.rows.chart.ring
        e = tuple(variable(ring, name) for name in self.plant.states)
        below = power_of_two(floor) * total(ring, (x * x for x in e))
        rate = max(significant(decay), self.requirements.decay or fmpq(0))
        return Formula(V, feedback, e, below, ring.constant(0), rate)

    def _prover(self) -> Prover:
        allowance = budget.LONGEST_CHECK * self.solver.effort
        return Prover(self.rows.sides, self.plant.states, self.solver, allowance)

    def _proved(self, function: Formula, level: fmpq, prover: Prover) -> Design:
        chart = self.rows.chart
        try:
            claims = lyapunov_claims(self.rows, function, level)
        except Rejected:
            raise Unproved from None
        # The decrease costs the most, so any other failure should come first.
        order = sorted(claims, key=lambda name: name == "decrease")
        proofs = {name: Cells(prover(claims[name])) for name in order}
        return Design(chart.problem, "cells", chart.frame, function, level, proofs)
