"""From a problem to a learning controller, with a proof of its loop where there is room for one."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from uclf_checker.algebra.expression import add, call
from uclf_checker.algebra.polynomial import ring_of, total
from uclf_checker.design import Design, Learner, Quadratic
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import Chart, own, to_unit
from uclf_checker.frames.validity import undefined_term
from uclf_checker.theorems import learning
from uclf_checker.theorems.anchor import has_formula
from uclf_checker.theorems.quadratic import (
    PAIR,
    claimed_entries,
    implicit_rows,
    matrices_of,
    quadratic_claim,
)
from uclf_model.numerics.lqr import ellipsoid_volume, inverse, level_set, within_rooms
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.learning import frames
from uclf_synth.learning.anchor import START_SHARE, Anchored, AnchorSearch
from uclf_synth.learning.ellipsoid import Search
from uclf_synth.learning.estimator import Sketch, sketches_of
from uclf_synth.learning.feedback import Weights, scheduled, weights_for
from uclf_synth.learning.program import Aim, Ellipsoid
from uclf_synth.learning.starts import (
    first_estimate,
    wanted_corners,
    with_anchor,
    with_box,
    with_reserve,
)
from uclf_synth.learning.trees import proved
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant


class Asked(NamedTuple):
    """What is asked of an ellipsoid, in the terms of `Aim`."""

    decay: float
    margin: float
    roundness: float
    paired: bool


MOST_STATES = 8
# Each aim allows a larger set than the one before, and is harder to prove.
AIMS = (Asked(0.1, 0.03, 0.5, False), Asked(0.1, 0.03, 0.5, True), Asked(0.02, 0.004, 0.0, True))
# If a proof is too long, the margin is made this many times as wide.
WIDER = 2.2
# V's own feedback may be this many times as fast as the fastest pole of the plant or its LQR.
SPEED = 4.0
# The work for one proof, and the sizes at which an ellipsoid's proof is tried.
PROOF_WORK, SIZES = 3.0, (1, 0.9, 0.7, 0.5, 0.25)
# The work for a proof whose failure would cost the loop, or much of the volume.
LAST_WORK = 10.0
# With this many states and inputs in the Jacobian, the proof of the full size is seldom in reach.
MANY_CURVED = 3
TOO_FAR = "the rest point moves too far with θ for one ellipsoid to hold its transient"
SMALLER = (
    "This set has {share:.2g} times the volume of LQR's, which is only sampled. --objective volume "
    "often proves a larger one."
)
# The share of √level that the prediction error may take, and the least worth leaving to the starts.
ERROR_SHARE, LEAST_START = 0.02, 0.04
# With less than this left to the starts, the next aim is tried as well.
AMPLE_START = 0.6
# G's share of λ in an anchored design.
ANCHORED_ERRORS = 0.1
# The integrator's rate, in units of the slowest pole.
INTEGRAL_RATE = fmpq(1, 4)
# A sampled volume counts as equal to another within this share.
ALIKE = 0.01


def learning_designs(
    framer: Framer, settings: Settings, solver: Solver, say: Callable[[str], None]
) -> Iterator[Design]:
    """At most one design: in the declared parameters, unless only lumps prove the loop."""
    say("designing the learning controller")
    designers = []
    for plant in frames.plants_of(framer):
        designers.append(designer := Designer(framer.problem, plant, solver))
        if design := designer.with_loop():
            yield design
            return
    if designers and not (settings.closed_loop or framer.problem.specification.starts):
        why = TOO_FAR if any(d.obstacle is None for d in designers) else designers[0].obstacle
        if design := designers[0].first([], why):
            yield design


@dataclass
class Designer:
    problem: Problem
    plant: ScaledPlant
    solver: Solver

    def __post_init__(self) -> None:
        plant = self.plant
        self._plain: dict[Asked, tuple[Search, Ellipsoid | None]] = {}
        self.weights = weights_for(plant, self.problem.specification)
        regulators = self.weights.regulators(plant, plant.corners)
        slowest = -max(r.poles.real.max() for r in regulators)
        self.plant = plant = frames.at_rate(plant, slowest)
        self.estimate = first_estimate(self.problem, plant.chart)
        sides = zip(self.estimate, plant.chart.frame.parameters, strict=True)
        self.p0 = np.array([float(to_unit(x, side).value) for x, side in sides])
        poles = [np.linalg.eigvals(plant.linearised(plant.corners)[0]) * slowest]
        self.speed = (
            SPEED * max(np.abs(p).max() for p in poles + [r.poles for r in regulators]) / slowest
        )
        (central,) = Weights(np.ones(plant.n)).regulators(plant, plant.corners[:1])
        rooms = frames.rooms_of(plant)
        self.least = ellipsoid_volume(level_set(plant, central, rooms))
        self.guess = within_rooms(inverse(central.P), central.K, rooms), -central.K

    @cached_property
    def needed(self) -> list[Sketch]:
        return [s for s in sketches_of(self.plant, self.p0, *self.guess) if s.needed]

    @cached_property
    def obstacle(self) -> str | None:
        """Why no ellipsoid could prove the loop, if that is so."""
        if any(sketch.group.divisor is None for sketch in self.needed):
            return "the parameters that move the rest point do not enter the equations linearly"
        return learning.learning_obstacle(self.plant.chart)

    def with_loop(self) -> Design | None:
        """By the bound on the estimates' travel, or by an anchored set where that has more starts.

        Last, the reserve for the travel is made to grow with the set points.
        """
        if self.obstacle:
            return None
        design = self.first(self.needed, None)
        starts = _starts_volume(design) if design else 0
        if not (design and design.loop and float(design.loop.start_level or 0) >= AMPLE_START**2):
            with suppress(Rejected, np.linalg.LinAlgError):
                design = self._anchored(starts) or design
        if design or not (self.plant.chart.s and self.needed):
            return design
        sketches = sketches_of(self.plant, self.p0, *self.guess, growing=True)
        return self.first([s for s in sketches if s.needed], None)

    def _anchored(self, rival: float) -> Design | None:
        """A design with an anchored set, if its starts have more than the `rival` volume."""
        plant = self.plant
        if not (self.needed and has_formula(plant.chart)) or implicit_rows(plant.chart):
            return None
        guess = self._best(AIMS[1], [])[1]
        learnt = [theta for sketch in self.needed for theta in sketch.group.parameters]
        anchored = AnchorSearch(plant, self.estimate, learnt, self.speed, self.solver)
        found = guess and anchored.best(guess.W, guess.K)
        scales = np.prod(np.array(plant.chart.frame.scale, float))
        if not found or ellipsoid_volume(START_SHARE * found.W) * scales <= rival:
            return None
        search = Search(plant, self._aim(Asked(found.decay, 0, 0, True), self.needed), self.solver)
        sizes = np.array([np.trace(np.linalg.solve(found.W, block)) for block in search.blocks])
        errors = ANCHORED_ERRORS * found.decay / (sizes * len(sizes))
        whole = Ellipsoid(found.W, found.K, errors, np.zeros((0, plant.n)))
        part = search.valid_part(whole, 1 + ANCHORED_ERRORS / 2)
        if part is None or (rival and not self._is_large(part)):
            return None
        return self._proved(part, search, PROOF_WORK if rival else LAST_WORK, None, found)

    def _aim(self, asked: Asked, needed: list[Sketch]) -> Aim:
        plant, (decay, margin, roundness, paired) = self.plant, asked
        rooms = frames.rooms_of(plant, crossing=True)
        limits = np.vstack([np.diag(1 / rooms), frames.kink_limits(plant)])
        starts = wanted_corners(plant, self.p0)
        return Aim(limits, decay, margin, self.speed, roundness, paired, needed, starts)

    def first(self, needed: list[Sketch], why: str | None) -> Design | None:
        """The first candidate that can be proved. `why` says why it is to have no loop."""
        for ellipsoid, search, work in self._candidates(needed):
            with suppress(Rejected):
                if design := self._proved(ellipsoid, search, work, why):
                    return design
        return None

    def _candidates(self, needed: list[Sketch]) -> Iterator[tuple[Ellipsoid, Search, float]]:
        """Sets, each with the work for its proof: the best aim's first, and then some with more
        margin. If no aim reaches LQR's volume, the one that comes nearest is the best."""
        found, feasible = list[tuple[tuple[bool, float], Search, list[Ellipsoid]]](), None
        # With exact secants for every term, the paired claim is no harder to prove.
        exact = not add(*itertools.chain(*claimed_entries(self.plant.chart, [], True)[0])).has(PAIR)
        for asked in AIMS[exact:]:
            search, sets = self._sets(asked, needed)
            feasible = feasible or (asked if sets else None)
            if large := list(filter(self._is_large, sets)):
                level = search.start_level(inverse(large[0].W))
                found.append(((True, level), search, large))
                if asked.paired or level >= AMPLE_START:
                    break
            elif sets:
                found.append(((False, ellipsoid_volume(sets[0].W)), search, sets[:1]))
        found.sort(key=lambda item: item[0], reverse=True)
        others = list[tuple[Ellipsoid, Search]]()
        for _, search, sets in [item for item in found if item[0][0]] or found[:1]:
            hard = len(search.slopes.curved) >= MANY_CURVED and len(sets) > 1
            others += [(x, search) for x in sets[hard + 2 :]]
            for ellipsoid, work in zip(sets[hard:], (PROOF_WORK, LAST_WORK), strict=False):
                yield ellipsoid, search, work
        if feasible:
            wider = feasible._replace(margin=WIDER * feasible.margin, paired=True)
            search, sets = self._sets(wider, needed)
            others += [(x, search) for x in sets[len(sets) > 1 and self._is_large(sets[1]) :]]
        others.sort(key=lambda item: -ellipsoid_volume(item[0].W))
        last = sum(self._is_large(x) for x, _ in others)
        for k, (ellipsoid, search) in enumerate(others, 1):
            yield ellipsoid, search, LAST_WORK if k == last else PROOF_WORK

    def _is_large(self, ellipsoid: Ellipsoid) -> bool:
        return ellipsoid_volume(ellipsoid.W) >= (1 - ALIKE) * self.least

    def _best(self, asked: Asked, needed: list[Sketch]) -> tuple[Search, Ellipsoid | None]:
        """Those with no group serve both the anchored design and the plant's own, so are kept."""
        if needed or asked not in self._plain:
            search = Search(self.plant, self._aim(asked, needed), self.solver)
            if needed:
                return search, search.best(*self.guess)
            self._plain[asked] = search, search.best(*self.guess)
        return self._plain[asked]

    def _sets(self, asked: Asked, needed: list[Sketch]) -> tuple[Search, list[Ellipsoid]]:
        """The level sets of this aim's best ellipsoid that leave room for starts, largest first."""
        search, found = self._best(asked, needed)
        sets = map(found.scaled, SIZES) if found else ()
        return search, [x for x in sets if search.start_level(inverse(x.W)) >= LEAST_START]

    def _proved(
        self,
        ellipsoid: Ellipsoid,
        search: Search,
        work: float,
        why: str | None,
        anchored: Anchored | None = None,
    ) -> Design | None:
        """None if a claim is not proved. Raises `Rejected` if a hypothesis fails."""
        top = float(anchored.W[0, 0] / ellipsoid.W[0, 0]) if anchored else 0.0
        reaches = np.sqrt(max(top, 1) * np.diag(ellipsoid.W))
        plant, ratios = frames.fitted(self.plant, reaches.tolist())
        chart, W, K = plant.chart, ellipsoid.W / np.outer(ratios, ratios), ellipsoid.K * ratios
        if undefined_term(chart):
            return None
        P, f = inverse(W), quadratic(plant, W, K, search.aim.decay)
        Z = search.slopes.multiplier(ellipsoid.Z, ratios)
        f = replace(
            f,
            multiplier=tuple(tuple(significant(a, 36) for a in row) for row in Z),
            paired=search.aim.paired,
        )
        G = np.tensordot(ellipsoid.errors, search.blocks, 1) / np.outer(ratios, ratios)
        growing = any(sketch.elsewhere for sketch in search.aim.groups)
        sketches = sketches_of(plant, self.p0, max(top, 1) * W, K, growing)
        distance = add(*(call("abs", own(s)) for s in chart.s))
        energy = 2 * ERROR_SHARE * (top or search.start_level(inverse(ellipsoid.W)))
        energy /= len(search.blocks) or 1
        groups = tuple(
            s.tuned(
                P, G[np.ix_(s.rows, s.rows)] if s.needed and not why else None, energy, distance
            )
            for s in sketches
        )
        weights = replace(self.weights, states=self.weights.states * ratios**2)
        learner = Learner(self.estimate, groups, *scheduled(plant, weights), INTEGRAL_RATE)
        design = Design(chart.problem, "learning", chart.frame, f, fmpq(1), {}, learner=learner)
        if why:
            design = replace(design, notes=(f"The adaptive loop is not proved: {why}.",))
            claims = {
                "decrease": quadratic_claim(chart, f, design.level, fmpq_mat(plant.n, plant.n))
            }
        else:
            design = (
                with_anchor(design, top, anchored.offset)
                if anchored
                else with_reserve(plant.chart, design)
            )
            design = with_box(plant, design, P, self.p0)
            assert design.learner is not None
            claims = dict(learning.learning_claims(chart, design))
            errors = learning.error_matrix(chart, design.learner)
            claims["decrease"] = quadratic_claim(chart, f, design.level, errors)
        proofs = {}
        for name, claim in claims.items():
            if (proof := proved(claim, self.solver, work * self.solver.effort)) is None:
                return None
            proofs[name] = proof
        share = ellipsoid_volume(ellipsoid.W) / max(self.least, 1e-300)
        notes = [SMALLER.format(share=share)] * (share < 1 - ALIKE)
        return replace(design, proofs=proofs, notes=(*design.notes, *notes))


def quadratic(plant: ScaledPlant, W: Array, K: Array, decay: float) -> Quadratic:
    ring, P = ring_of(plant.chart.e), inverse(W)
    e, pairs = ring.gens(), itertools.product(range(plant.n), repeat=2)
    V = total(ring, (significant(P[min(i, j), max(i, j)], 36) * e[i] * e[j] for i, j in pairs))
    feedback = (
        total(ring, (significant(k, 36) * x for k, x in zip(row, e, strict=True))) for row in K
    )
    return Quadratic(V, tuple(feedback), (), ring.constant(0), ring.constant(0), significant(decay))


def _starts_volume(design: Design) -> float:
    assert isinstance(design.function, Quadratic) and design.loop is not None
    P = np.array(
        matrices_of(Chart(design.problem, design.frame), design.function)[0].tolist(), float
    )
    scales = np.prod(np.array(design.frame.scale, float))
    return float(ellipsoid_volume(float(design.loop.start_level or 0) * inverse(P)) * scales)
