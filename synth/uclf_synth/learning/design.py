"""From a problem to a learning controller, with a proof of its loop where there is room for one."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat

from uclf_checker.algebra.polynomial import ring_of, total
from uclf_checker.design import Bounds, Design, Learner, Loop, Quadratic
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import to_unit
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
# What is asked of the ellipsoid, in order: λ, the Jacobian's margin, and the weight of the axes.
AIMS = ((0.1, 0.03, 0.5), (0.03, 0.008, 0.0))
# V's own feedback may be this many times as fast as the fastest pole of the plant or its LQR.
SPEED = 4.0
# The work for one proof, and the sizes at which an ellipsoid's proof is tried.
PROOF_WORK, SIZES = 3.0, (1, 0.8, 0.62, 0.45, 0.25)
# A proof that must halve this many sides skips the first two sizes, where it has too little margin.
MANY_SIDES = 6
# The most sets to try that are smaller than LQR's.
MOST_SMALL = 4
SMALLER = (
    "This set has {share:.2g} times the volume of LQR's, which is only sampled. For the largest "
    "proved set, certify with --objective volume."
)
# The share of √level that the prediction error may take, and the least worth leaving to the starts.
ERROR_SHARE, LEAST_START = 0.02, 0.04
# The integrator's rate, in units of the slowest pole.
INTEGRAL_RATE = fmpq(1, 4)
# A sampled volume counts as equal to another within this share.
ALIKE = 0.01


def learning_designs(
    framer: Framer, settings: Settings, solver: Solver, say: Callable[[str], None]
) -> Iterator[Design]:
    """At most one design: in the declared parameters, unless only lumps prove the loop."""
    say("designing the learning controller")
    best = None
    for plant in frames.plants_of(framer):
        design = Designer(framer.problem, plant, solver).design(only_loops=best is not None)
        if (best := design or best) and best.loop:
            break
    if best and (best.loop or not (settings.closed_loop or framer.problem.specification.starts)):
        yield best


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
        self.first = np.array([float(to_unit(x, side).value) for x, side in sides])
        poles = [np.linalg.eigvals(plant.linearised(plant.corners)[0]) * slowest]
        self.speed = (
            SPEED * max(np.abs(p).max() for p in poles + [r.poles for r in regulators]) / slowest
        )
        (central,) = Weights(np.ones(plant.n)).regulators(plant, plant.corners[:1])
        rooms = frames.rooms_of(plant)
        self.least = ellipsoid_volume(level_set(plant, central, rooms))
        self.guess = within_rooms(inverse(central.P), central.K, rooms), -central.K

    def design(self, only_loops: bool = False) -> Design | None:
        """With a proved loop if one is found, and else with the plant's certificate alone."""
        plant = self.plant
        needed = [s for s in sketches_of(plant, self.first, *self.guess) if s.needed]
        why = learning.learning_obstacle(plant.chart)
        if not why and any(sketch.group.divisor is None for sketch in needed):
            why = "the parameters that move the rest point do not enter the equations linearly"
        if not why:
            if design := self._first(needed, None):
                return design
            why = "the rest point moves too far with θ for one ellipsoid to hold its transient"
        return None if only_loops else self._first([], why)

    def _first(self, needed: list[Sketch], why: str | None) -> Design | None:
        """The first candidate that can be proved. `why` says why it is to have no loop."""
        for ellipsoid, search in self._candidates(needed):
            with suppress(Rejected):
                if design := self._proved(ellipsoid, search, why):
                    share = ellipsoid_volume(ellipsoid.W) / max(self.least, 1e-300)
                    notes = [SMALLER.format(share=share)] * (share < 1 - ALIKE)
                    return replace(design, notes=(*design.notes, *notes))
        return None

    def _candidates(self, needed: list[Sketch]) -> Iterator[tuple[Ellipsoid, Search]]:
        """Level sets of each aim's ellipsoid. Those that are smaller than LQR's set come last."""
        plant, small = self.plant, []
        rooms = frames.rooms_of(plant, crossing=True)
        limits = np.vstack([np.diag(1 / rooms), frames.kink_limits(plant)])
        starts = wanted_corners(plant, self.first)
        for decay, margin, roundness in AIMS:
            search = Search(
                plant,
                Aim(limits, decay, margin, self.speed, roundness, needed, starts),
                self.solver,
            )
            found = search.best(*self.guess)
            sizes = SIZES[2 * (search.slopes.dimension >= MANY_SIDES) :]
            for ellipsoid in map(found.scaled, sizes) if found else ():
                if search.start_level(inverse(ellipsoid.W)) < LEAST_START:
                    break
                if ellipsoid_volume(ellipsoid.W) < (1 - ALIKE) * self.least:
                    small.append((ellipsoid, search))
                else:
                    yield ellipsoid, search
        yield from sorted(small, key=lambda pair: -ellipsoid_volume(pair[0].W))[:MOST_SMALL]

    def _proved(self, ellipsoid: Ellipsoid, search: Search, why: str | None) -> Design | None:
        """None if a claim is not proved. Raises `Rejected` if a hypothesis fails."""
        plant, ratios = frames.fitted(self.plant, np.sqrt(np.diag(ellipsoid.W)).tolist())
        chart, W, K = plant.chart, ellipsoid.W / np.outer(ratios, ratios), ellipsoid.K * ratios
        if undefined_term(chart):
            return None
        P, f = inverse(W), quadratic(plant, W, K, search.aim.decay)
        Z = search.slopes.multiplier(ellipsoid.Z, ratios)
        f = replace(f, multiplier=tuple(tuple(significant(a, 36) for a in row) for row in Z))
        G = np.tensordot(ellipsoid.errors, search.blocks, 1) / np.outer(ratios, ratios)
        sketches = sketches_of(plant, self.first, W, K)
        energy = (
            2 * ERROR_SHARE * search.start_level(inverse(ellipsoid.W)) / (len(search.blocks) or 1)
        )
        groups = tuple(
            s.tuned(P, G[np.ix_(s.rows, s.rows)] if s.needed and not why else None, energy)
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
            design = with_loop(plant, design, P, self.first)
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


def with_loop(plant: ScaledPlant, design: Design, P: Array, first: Array) -> Design:
    """The design with the highest start level, and then floors, that the theorem allows."""
    chart, learner = plant.chart, design.learner
    assert learner is not None
    needed = learning.needed_groups(chart, learner)
    jumps = [float(learning.jump(chart, learner, group)) for group in needed]
    left, energy = 1 - sum(jumps), sum(float(learning.energy(chart, learner, g)) for g in needed)
    if left <= 0 or left**2 < 2 * energy:
        raise Rejected("no start is left")
    start = 0.999 * (left + np.sqrt(left**2 - 2 * energy)) / 2
    costly = [group for group in needed if learning.floor_cost(chart, learner, group)]
    rate = sum(float(learning.floor_cost(chart, learner, group)) for group in costly)
    floor = significant(0.98 * float(design.function.decay) * start / (rate + 1e-9))
    groups = (replace(g, floor=min(g.floor, floor)) if g in costly else g for g in learner.groups)
    level = significant(start**2, 16)
    starts: tuple[Bounds, ...] = box_of_starts(plant, P / float(level), first)
    loop = Loop((), level, estimate=learner.estimate, starts=starts)
    return replace(design, learner=replace(learner, groups=tuple(groups)), loop=loop)
