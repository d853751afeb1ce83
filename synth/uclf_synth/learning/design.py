"""From a problem to a learning controller, with a proof of its loop where there is room for one."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat

from uclf_checker.algebra.expression import add, call
from uclf_checker.algebra.polynomial import ring_of, total
from uclf_checker.design import Bounds, Design, Learner, Loop, Quadratic
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import own, to_unit
from uclf_checker.frames.validity import undefined_term
from uclf_checker.theorems import learning
from uclf_checker.theorems.quadratic import quadratic_claim
from uclf_model.numerics.lqr import ellipsoid_volume, inverse, level_set, within_rooms
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.learning import frames
from uclf_synth.learning.ellipsoid import Search
from uclf_synth.learning.estimator import Sketch, sketches_of
from uclf_synth.learning.feedback import Weights, scheduled, weights_for
from uclf_synth.learning.program import Aim, Ellipsoid
from uclf_synth.learning.starts import box_of_starts, first_estimate, wanted_corners
from uclf_synth.learning.trees import proved
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant

MOST_STATES = 8
# What is asked of the ellipsoid: λ, the Jacobian's margin, the weight of the axes, and whether the
# claim is paired. Each aim allows a larger set than the one before, and is harder to prove.
AIMS = ((0.1, 0.03, 0.5, False), (0.1, 0.03, 0.5, True), (0.02, 0.004, 0.0, True))
# If a proof is too long, the margin is made this many times as wide.
WIDER = 2.2
# V's own feedback may be this many times as fast as the fastest pole of the plant or its LQR.
SPEED = 4.0
# The work for one proof, and the sizes at which an ellipsoid's proof is tried.
PROOF_WORK, SIZES = 3.0, (1, 0.9, 0.7, 0.5, 0.25)
# With this many states and inputs in the Jacobian, the proof of the full size is seldom in reach.
MANY_CURVED = 3
TOO_FAR = "the rest point moves too far with θ for one ellipsoid to hold its transient"
SMALLER = (
    "This set has {share:.2g} times the volume of LQR's, which is only sampled. For the largest "
    "proved set, certify with --objective volume."
)
# The share of √level that the prediction error may take, and the least worth leaving to the starts.
ERROR_SHARE, LEAST_START = 0.02, 0.04
# With less than this left to the starts, the next aim is tried as well.
AMPLE_START = 0.6
# If the reserve grows with the set points, the starts get this share, and its growth the rest.
LEFT_TO_STARTS = 0.6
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
        """If the reserve for every set point is too large, it is made to grow with them."""
        if self.obstacle:
            return None
        design = self.first(self.needed, None)
        if design or not (self.plant.chart.s and self.needed):
            return design
        sketches = sketches_of(self.plant, self.p0, *self.guess, growing=True)
        return self.first([s for s in sketches if s.needed], None)

    def first(self, needed: list[Sketch], why: str | None) -> Design | None:
        """The first candidate that can be proved. `why` says why it is to have no loop."""
        for ellipsoid, search in self._candidates(needed):
            with suppress(Rejected):
                if design := self._proved(ellipsoid, search, why):
                    share = ellipsoid_volume(ellipsoid.W) / max(self.least, 1e-300)
                    notes = [SMALLER.format(share=share)] * (share < 1 - ALIKE)
                    return replace(design, notes=(*design.notes, *notes))
        return None

    def _candidates(self, needed: list[Sketch]) -> Iterator[tuple[Ellipsoid, Search]]:
        """Sets that match LQR's volume, the best aim's first, and then some with more margin."""
        plant, found = self.plant, list[tuple[float, Search, list[Ellipsoid]]]()
        rooms = frames.rooms_of(plant, crossing=True)
        limits = np.vstack([np.diag(1 / rooms), frames.kink_limits(plant)])
        starts, feasible = wanted_corners(plant, self.p0), None
        for decay, margin, roundness, paired in AIMS:
            aim = Aim(limits, decay, margin, self.speed, roundness, paired, needed, starts)
            search, sets = self._sets(aim)
            feasible = feasible or (aim if sets else None)
            if large := [x for x in sets if ellipsoid_volume(x.W) >= (1 - ALIKE) * self.least]:
                found.append((level := search.start_level(inverse(large[0].W)), search, large))
                if paired or level >= AMPLE_START:
                    break
        for _, search, large in sorted(found, key=lambda item: -item[0]):
            hard = len(search.slopes.curved) >= MANY_CURVED and len(large) > 1
            yield from ((x, search) for x in large[hard : hard + 2])
        if feasible:
            search, sets = self._sets(
                replace(feasible, margin=WIDER * feasible.margin, paired=True)
            )
            yield from ((x, search) for x in sets[1:] or sets)

    def _sets(self, aim: Aim) -> tuple[Search, list[Ellipsoid]]:
        """The level sets of this aim's best ellipsoid that leave room for starts, largest first."""
        search = Search(self.plant, aim, self.solver)
        sets = map(found.scaled, SIZES) if (found := search.best(*self.guess)) else ()
        return search, [x for x in sets if search.start_level(inverse(x.W)) >= LEAST_START]

    def _proved(self, ellipsoid: Ellipsoid, search: Search, why: str | None) -> Design | None:
        """None if a claim is not proved. Raises `Rejected` if a hypothesis fails."""
        plant, ratios = frames.fitted(self.plant, np.sqrt(np.diag(ellipsoid.W)).tolist())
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
        sketches = sketches_of(plant, self.p0, W, K, growing)
        distance = add(*(call("abs", own(s)) for s in chart.s))
        energy = (
            2 * ERROR_SHARE * search.start_level(inverse(ellipsoid.W)) / (len(search.blocks) or 1)
        )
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
            design = _with_starts(plant, design, P, self.p0)
            assert design.learner is not None
            claims = dict(learning.learning_claims(chart, design))
            errors = learning.error_matrix(chart, design.learner)
            claims["decrease"] = quadratic_claim(chart, f, design.level, errors)
        proofs = {}
        for name, claim in claims.items():
            if (proof := proved(claim, self.solver, PROOF_WORK * self.solver.effort)) is None:
                return None
            proofs[name] = proof
        return replace(design, proofs=proofs)


def quadratic(plant: ScaledPlant, W: Array, K: Array, decay: float) -> Quadratic:
    ring, P = ring_of(plant.chart.e), inverse(W)
    e, pairs = ring.gens(), itertools.product(range(plant.n), repeat=2)
    V = total(ring, (significant(P[min(i, j), max(i, j)], 36) * e[i] * e[j] for i, j in pairs))
    feedback = (
        total(ring, (significant(k, 36) * x for k, x in zip(row, e, strict=True))) for row in K
    )
    return Quadratic(V, tuple(feedback), (), ring.constant(0), ring.constant(0), significant(decay))


def _with_starts(plant: ScaledPlant, design: Design, P: Array, first: Array) -> Design:
    """The design with the highest start level, and then floors, that the theorem allows."""
    chart, learner = plant.chart, design.learner
    assert learner is not None
    needed = learning.needed_groups(chart, learner)
    jumps = [float(learning.jump(chart, learner, group)) for group in needed]
    left, energy = 1 - sum(jumps), sum(float(learning.energy(chart, learner, g)) for g in needed)
    if left <= 0 or left**2 < 2 * energy:
        raise Rejected("no start is left")
    start = 0.999 * (left + np.sqrt(left**2 - 2 * energy)) / 2
    start *= LEFT_TO_STARTS if learning.needs_default_setpoints(learner) else 1
    costly = [group for group in needed if learning.floor_cost(chart, learner, group)]
    rate = sum(float(learning.floor_cost(chart, learner, group)) for group in costly)
    floor = significant(0.98 * float(design.function.decay) * start / (rate + 1e-9))
    groups = (replace(g, floor=min(g.floor, floor)) if g in costly else g for g in learner.groups)
    level = significant(start**2, 16)
    starts: tuple[Bounds, ...] = box_of_starts(plant, P / float(level), first)
    loop = Loop((), level, estimate=learner.estimate, starts=starts)
    return replace(design, learner=replace(learner, groups=tuple(groups)), loop=loop)
