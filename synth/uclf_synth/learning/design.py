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
from uclf_checker.design import Design, Learner, Quadratic
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import Chart, own, to_unit
from uclf_checker.frames.validity import undefined_term
from uclf_checker.theorems import learning
from uclf_checker.theorems.anchor import has_formula
from uclf_checker.theorems.quadratic import (
    implicit_rows,
    matrices_of,
    quadratic_claim,
)
from uclf_model.numerics.lqr import ellipsoid_volume, inverse
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.learning import frames
from uclf_synth.learning.anchor import START_SHARE, Anchored, AnchorSearch
from uclf_synth.learning.candidates import (
    AIMS,
    AMPLE_START,
    LAST_WORK,
    Asked,
    Candidate,
    Candidates,
)
from uclf_synth.learning.estimator import Sketch, sketches_of
from uclf_synth.learning.feedback import scheduled, weights_for
from uclf_synth.learning.program import Ellipsoid
from uclf_synth.learning.starts import (
    first_estimate,
    with_anchor,
    with_box,
    with_reserve,
)
from uclf_synth.learning.trees import proved
from uclf_synth.prepare.framing import Framer
from uclf_synth.settings import Settings
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant

# V's own feedback may be this many times as fast as the fastest pole of the plant or its LQR.
SPEED = 4.0
TOO_FAR = "the rest point moves too far with θ for one ellipsoid to hold its transient"
SMALLER = (
    "This set has {share:.2g} times the volume of LQR's, which is only sampled. --objective volume "
    "often proves a larger one."
)
# The share of √level that the prediction error may take.
ERROR_SHARE = 0.02
# G's share of λ in an anchored design.
ANCHORED_ERRORS = 0.1
# The integrator's rate, in units of the slowest pole.
INTEGRAL_RATE = fmpq(1, 4)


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
        self.candidates = Candidates(plant, self.p0, self.speed, self.solver)

    @cached_property
    def needed(self) -> list[Sketch]:
        return [s for s in sketches_of(self.plant, self.p0, *self.candidates.guess) if s.needed]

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
        sketches = sketches_of(self.plant, self.p0, *self.candidates.guess, growing=True)
        return self.first([s for s in sketches if s.needed], None)

    def _anchored(self, rival: float) -> Design | None:
        """A design with an anchored set, if its starts have more than the `rival` volume."""
        plant = self.plant
        if not (self.needed and has_formula(plant.chart)) or implicit_rows(plant.chart):
            return None
        guess = self.candidates.best(AIMS[1], [])[1]
        learnt = [theta for sketch in self.needed for theta in sketch.group.parameters]
        anchored = AnchorSearch(plant, self.estimate, learnt, self.speed, self.solver)
        found = guess and anchored.best(guess.W, guess.K)
        scales = np.prod(np.array(plant.chart.frame.scale, float))
        if not found or ellipsoid_volume(START_SHARE * found.W) * scales <= rival:
            return None
        search = self.candidates.search(Asked(found.decay, 0, 0, True), self.needed)
        sizes = np.array([np.trace(np.linalg.solve(found.W, block)) for block in search.blocks])
        errors = ANCHORED_ERRORS * found.decay / (sizes * len(sizes))
        whole = Ellipsoid(found.W, found.K, errors, np.zeros((0, plant.n)))
        part = search.valid_part(whole, 1 + ANCHORED_ERRORS / 2)
        if part is None or (rival and not self.candidates.is_large(part)):
            return None
        return self._proved(Candidate(part, search, LAST_WORK), None, found)

    def first(self, needed: list[Sketch], why: str | None) -> Design | None:
        """The first candidate that can be proved. `why` says why it is to have no loop."""
        for candidate in self.candidates.in_order(needed):
            with suppress(Rejected):
                if design := self._proved(candidate, why):
                    return design
        return None

    def _proved(
        self, candidate: Candidate, why: str | None, anchored: Anchored | None = None
    ) -> Design | None:
        """None if a claim is not proved. Raises `Rejected` if a hypothesis fails."""
        ellipsoid, search, work = candidate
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
        share = ellipsoid_volume(ellipsoid.W) / max(self.candidates.least, 1e-300)
        notes = [SMALLER.format(share=share)] * (not self.candidates.is_large(ellipsoid))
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
