"""The trust-region subproblem: one convex step in V, the feedback k and the multipliers s.

    maximise    the least, over a grid of θ, of the linearised log volume of {V(·, θ) ≤ 1}
    subject to  V − ε|e|² ≥ 0,   V − 1 ≥ 0 on the faces of the box,
                c(V, k) − s·(1 − V) ≥ 0 and s ≥ 0 for each condition c of `conditions.py`,
                V, k and s within a radius of their current values.

Each ≥ 0 is a sum of squares for every θ in Θ, and s·(1 − V) is the S-procedure's way to ask for
c ≥ 0 only where V ≤ 1. The products of unknowns are linearised at the current point. The usual
bilinear alternation holds one factor still instead, and stalls where both must move together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, total, variable
from uclf_checker.proofs.squares import Claim, Domain
from uclf_checker.theorems.lyapunov import face_claims
from uclf_synth.budget import PER_SAMPLED_STATE, sampling_work
from uclf_synth.methods.global_.direct import affordable
from uclf_synth.methods.regional.conditions import Conditions, without_region
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.ray_samples import RaySamples
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.methods.regional.templates import Template
from uclf_synth.methods.regional.variables import PolynomialVariable
from uclf_synth.sos.lowering import Ansatz
from uclf_synth.sos.program import Program
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, homogeneous_part, monomials

MARGIN, PRICE = 2e-5, 1e4
# With no input limits the set would grow by ever higher gain, so the gain gets a bound.
MAX_FEEDBACK = 8.0
# A feedback or a multiplier moves in proportion to its size, which counts as at least this.
LEAST_SIZE = 0.25


class Subproblem:
    """Works in coordinates that make the candidate's set round."""

    def __init__(
        self, roa: RoaProblem, template: Template, candidate: Candidate, solver: Solver
    ) -> None:
        self.roa, self.template = roa, template
        self.z = z = SublevelSet(roa, candidate.V).whitening
        self.system = system = z.system(roa.rows.system)
        self.base, ring, states = Program(system.ring, solver), system.ring, system.states
        self.rays = rays = RaySamples(system, list(template.degrees))

        self.norm = norm = total(ring, (variable(ring, e) ** 2 for e in states))
        V = z.into(candidate.V)
        for _ in range(degree_in(V, states)[1], template.degree, 2):
            # This raises the degree and keeps the set.
            V = V + (V - 1) * norm * rays.softest(V) / 4
        self.samples = rays.samples(V)
        self.V = self._variable(self._terms(states, 2, template.degree, 0), template.degrees, 2)
        self.V.start_from(V)
        self.feedback = []
        for v, k in zip(system.inputs, candidate.feedback, strict=True):
            terms = self._terms(states, 1, template.feedback_degree, roa.parity(variable(ring, v)))
            self.feedback.append(self._variable(terms, template.feedback_degrees, 1))
            self.feedback[-1].start_from(z.into(k))
            if not roa.is_affine_in(v):
                # Such terms are taken under the current feedback, whose degree must not jump.
                self.feedback[-1].fill_zeros()
        self.bounds = [max(MAX_FEEDBACK, 1.01 * k.size) for k in self.feedback]

        unit = rays.typical(system.derivative(self._now.V, self._now.feedback))
        # A feedback that is far from its limits is measured by its effect on dV/dt instead.
        free = system.derivative(self._now.V)
        effects = (float(unit / rays.typical(free.derivative(v))) / 2 for v in system.inputs)
        self.least_sizes = {
            k: min(LEAST_SIZE, x) for k, x in zip(self.feedback, effects, strict=True)
        }
        self.conditions = Conditions(roa, z, system, unit)
        claims = self.conditions.about(self._now, self._unknown)
        ansatzes = {
            name: roa.ansatz(name, claim, template.degree) for name, claim in claims.items()
        }
        # The multipliers are explicit here, so their surplus degree is already in each claim.
        self.ansatzes = {name: replace(ansatz, surplus=0) for name, ansatz in ansatzes.items()}
        self.multipliers = {
            name: self._multipliers(claims[name], name, ansatzes[name]) for name in claims
        }
        floor = norm * min(rays.softest(V) / 2, fmpq(1, 64)) + self._outward(template.degree)
        self.base.require_nonnegative(self.V.poly - floor, system.domain)
        for name, claim in face_claims(roa.rows, z.out_of(self.V.poly) - 1).items():
            if not roa.is_mirrored(name):
                self.base.require_nonnegative(claim.polynomial, without_region(claim.domain))
        self.first_size = self.size

    def recentred(self) -> "Subproblem":
        """The subproblem in coordinates that make the current set round again."""
        subproblem = Subproblem(self.roa, self.template, self.candidate, self.base.solver)
        subproblem.fit_multipliers()
        return subproblem

    @property
    def candidate(self) -> Candidate:
        now = self._now
        return Candidate(self.z.out_of(now.V), tuple(map(self.z.out_of, now.feedback)))

    @property
    def variables(self) -> list[PolynomialVariable]:
        return [self.V, *self.feedback, *(s for group in self.multipliers.values() for s in group)]

    @property
    def size(self) -> float:
        """The log of the set's mean radius, at the worst parameters."""
        return float(self.rays.log_radii(self.V, self.roa.useful_level)[0].min())

    def program(self, V_moves: bool = True, feedback_moves: bool = True) -> Program:
        """The linearised conditions, with the multipliers always unknown."""
        roa, ring, now, unknown = self.roa, self.system.ring, self._now, self._unknown
        new = Candidate(
            (unknown if V_moves else now).V, (unknown if feedback_moves else now).feedback
        )
        program = self.base.copy(claims=V_moves)
        for name, claim in self.conditions.about(now, new).items():
            group = self.multipliers[name]
            s, s_now = total(ring, (m.poly for m in group)), total(ring, (m.current for m in group))
            poly = claim.polynomial - s * (1 - now.V) + s_now * (new.V - now.V)
            ansatz = self.ansatzes[name]
            program.require_nonnegative(poly, claim.domain, ansatz=ansatz)
            # A floor under s makes V fall briskly wherever it is well below 1.
            speed = roa.local_decay if name == "decrease" and not roa.cliques else 0
            floor = (
                2 * speed / self.conditions.unit * homogeneous_part(now.V, self.system.states, 2)
            )
            if speed:
                floor = floor + self._outward(max(int(t.total_degree()) for t in group[0].terms))
            for m in group:
                program.require_nonnegative(m.poly - floor, Domain(claim.domain.box))
        return program

    def fit_multipliers(self) -> bool:
        program, variables = self.program(False, False), self.variables[1 + len(self.feedback) :]
        if (
            solution := program.smallest(
                [m.unknown for m in variables], MARGIN, 10 * PRICE, rough=True
            )
        ) is None:
            return False
        for m in variables:
            m.values = solution.values[m.unknown.place]
        return True

    def step(self, radius: float, feedback_moves: bool = True) -> float | None:
        """Move, and return the least Gram eigenvalue that the linearised conditions allowed."""
        program = self.program(feedback_moves=feedback_moves)
        moving = [f for f in self.variables if feedback_moves or f not in self.feedback]
        for each in moving:
            size = max(each.size, self.least_sizes.get(each, LEAST_SIZE))
            trusted = radius if each is self.V else 2 * radius * size
            program.require_near(each.unknown, each.values, each.metric, trusted)
        for k, bound in zip(self.feedback, self.bounds, strict=True):
            if feedback_moves and k.size > bound / 2:
                program.require_near(k.unknown, 0 * k.values, k.metric, max(bound, 0.99 * k.size))
        least, V = program.scalar(), self.V
        logarithms, gradients = self.rays.log_radii(V, self.roa.useful_level)
        rows = {V.unknown: gradients, least: -np.ones((len(gradients), 1))}
        program.require_at_least(rows, gradients @ V.values - logarithms + logarithms.min())
        # A little weight on the mean keeps the sets for the easier θ from wandering.
        cost = {least: -np.ones(1), V.unknown: -0.03 * gradients.mean(axis=0)}
        if (solution := program.minimise(cost, MARGIN, PRICE, rough=True)) is None:
            return None
        for each in moving:
            each.values = solution.values[each.unknown.place]
        return solution.margin

    def violation(self) -> float:
        """How far the true conditions are from holding, on samples."""
        now, worst = self._now, 0.0
        self.base.solver.charge(sampling_work(len(self.system.states), PER_SAMPLED_STATE))
        for name, claim in self.conditions.about(now, now).items():
            s = total(self.system.ring, (m.current for m in self.multipliers[name]))
            whole = replace(claim, polynomial=claim.polynomial - s * (1 - now.V))
            worst = max(worst, self.rays.shortfall(whole, now.V, 2 * (name == "decrease")))
        return worst

    @property
    def _now(self) -> Candidate:
        return Candidate(self.V.current, tuple(k.current for k in self.feedback))

    @property
    def _unknown(self) -> Candidate:
        return Candidate(self.V.poly, tuple(k.poly for k in self.feedback))

    def _outward(self, degree: int) -> Poly:
        """A floor for the highest terms of V and of s. Far out, their product is all that keeps
        the decrease strictly positive, and once both were 0 no linearised step could mend that."""
        return (self.norm / 2) ** (degree // 2) / 64

    def _multipliers(self, claim: Claim, name: str, ansatz: Ansatz) -> list[PolynomialVariable]:
        states, template = self.system.states, self.template
        polys = [claim.polynomial, *claim.domain.hypotheses.values()]
        top = max(template.degree, *(degree_in(poly, states)[1] for poly in polys))
        high = top + top % 2 + 2 * ansatz.surplus - template.degree
        own = dict(zip(self.system.ring.names(), claim.polynomial.degrees(), strict=True))
        spare = {p: int(own[p]) - template.degrees.get(p, 0) for p in claim.domain.box}
        degrees = {p: min(d, 1) for p, d in spare.items() if d > 0}
        degrees = degrees if any(affordable(degrees, 1).values()) else {}
        if name != "decrease":
            return [self._variable(monomials(self.system.ring, states, 0, high), degrees, 0)]
        groups = ansatz.cliques or [states]
        return [self._variable(self._terms(group, 2, high, 0), degrees, 2) for group in groups]

    def _terms(self, states: Sequence[str], low: int, high: int, parity: int) -> list[Poly]:
        terms = monomials(self.system.ring, states, low, high)
        return [term for term in terms if self.roa.parity(term) == parity]

    def _variable(
        self, terms: list[Poly], degrees: Mapping[str, int], order: int
    ) -> PolynomialVariable:
        return PolynomialVariable(
            self.base, terms, degrees, self.system.states, self.samples, order
        )
