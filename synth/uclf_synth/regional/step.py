"""One convex step in V, the feedback and the multipliers together, to enlarge {V ≤ 1}.

Each condition reads  claim(V, k) − s·(1 − V) ≥ 0  with s ≥ 0. Its products are linearised at the
current point and trusted only near it. What that leaves violated, the next step repairs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from uclf_model.checker.loop import moving_parameters, transient_factors
from uclf_model.checker.lyapunov import face_claims
from uclf_model.checker.squares import Claim, Domain
from uclf_model.polynomial import Poly, total, variable
from uclf_model.rays import Radial, at_radius, first_crossing, sphere
from uclf_model.sampling import Array, Sampler, box_grid
from uclf_synth.everywhere.direct import affordable
from uclf_synth.regional.family import Family
from uclf_synth.regional.forms import Form
from uclf_synth.regional.goal import Candidate, Goal
from uclf_synth.regional.outline import Outline
from uclf_synth.sos.program import Program
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, homogeneous_part, monomials, power_of_two

MARGIN, PRICE = 2e-5, 1e4
# With no input limits the set would grow by ever higher gain, so the gain gets a bound.
MAX_FEEDBACK = 8.0


class Stepper:
    """Works in coordinates that make the candidate's set round."""

    def __init__(self, goal: Goal, form: Form, candidate: Candidate, solver: Solver) -> None:
        self.goal, self.form = goal, form
        self.z = z = Outline(goal, candidate.V).rounding
        self.system = system = z.system(goal.rows.system)
        self.base, ring, states = Program(system.ring, solver), system.ring, system.states
        self.directions = sphere(len(states), 240 if len(states) < 3 else 200 * len(states))
        self.box = [p for p, degree in form.degrees.items() if degree]
        self.points = box_grid(system.domain, self.box, 3 if len(self.box) < 3 else 2, most=16)

        norm, V = total(ring, (variable(ring, e) ** 2 for e in states)), z.into(candidate.V)
        for _ in range(degree_in(V, states)[1], form.degree, 2):
            # This raises the degree and keeps the set.
            V = V + (V - 1) * norm * self._softest(V) / 4
        boundary = self.directions * self._boundary(V, 1.0)[0].mean(axis=1, keepdims=True)
        self.samples = np.vstack([boundary * fraction for fraction in (0.3, 0.6, 0.85, 1, 1.15)])

        self.V = self._family(self._terms(states, 2, form.degree, 0), form.degrees, 2)
        self.V.start_from(V)
        self.feedback = []
        for v, k in zip(system.inputs, candidate.feedback, strict=True):
            terms = self._terms(states, 1, form.feedback_degree, goal.parity(variable(ring, v)))
            self.feedback.append(self._family(terms, form.feedback_degrees, 1))
            self.feedback[-1].start_from(z.into(k))
        self.bounds = [max(MAX_FEEDBACK, 1.01 * k.size) for k in self.feedback]
        self.unit = fmpq(1)
        self.multipliers = {name: self._multipliers(name, c) for name, c in self._claims().items()}
        self.unit = self._typical_rate()
        self.base.require_nonnegative(self.V.poly - norm * self._softest(V) / 64, system.domain)
        for name, claim in face_claims(goal.rows, z.out_of(self.V.poly) - 1).items():
            if not goal.is_mirrored(name):
                self.base.require_nonnegative(claim.polynomial, without_region(claim.domain))

    @property
    def candidate(self) -> Candidate:
        V, *feedback = (self.z.out_of(family.current) for family in (self.V, *self.feedback))
        return Candidate(V, tuple(feedback))

    @property
    def families(self) -> list[Family]:
        return [self.V, *self.feedback, *(s for group in self.multipliers.values() for s in group)]

    @property
    def size(self) -> float:
        """The log of the set's mean radius, at the worst parameters."""
        return float(self.log_volumes()[0].min())

    def program(self, moving: bool) -> Program:
        """The linearised conditions. Unless V and the feedback are `moving`, they are exact."""
        goal, V = self.goal, self.V.current
        program = self.base.copy(claims=moving)
        for name, claim in self._claims(moving).items():
            group = self.multipliers[name]
            s, s_now = (
                total(V.context(), polys)
                for polys in ([m.poly for m in group], [m.current for m in group])
            )
            poly = claim.polynomial - s * (1 - V) + (s_now * (self.V.poly - V) if moving else 0)
            ansatz = replace(goal.ansatz(name, claim, self.form.degree), surplus=0)
            program.require_nonnegative(poly, claim.domain, ansatz=ansatz)
            # A floor under s makes V fall briskly wherever it is well below 1.
            brisk = name == "decrease" and not goal.cliques
            floor = 2 * goal.local_decay / self.unit * homogeneous_part(V, self.system.states, 2)
            for m in group:
                program.require_nonnegative(m.poly - floor * int(brisk), Domain(claim.domain.box))
        return program

    def fit_multipliers(self) -> bool:
        program, families = self.program(moving=False), self.families[1 + len(self.feedback) :]
        solution = program.smallest([m.unknown for m in families], MARGIN, price=1e5)
        for m in families if solution else ():
            m.values = solution.values[m.unknown.place]  # type: ignore[union-attr]
        return solution is not None

    def step(self, radius: float) -> float | None:
        """Move, and return the least Gram eigenvalue that the linearised conditions allowed."""
        program = self.program(moving=True)
        for family in self.families:
            trusted = radius if family is self.V else 2 * radius * max(family.size, 0.25)
            program.require_near(family.unknown, family.values, family.metric, trusted)
        for k, bound in zip(self.feedback, self.bounds, strict=True):
            if k.size > bound / 2:
                program.require_near(k.unknown, 0 * k.values, k.metric, max(bound, 0.99 * k.size))
        logarithms, gradients = self.log_volumes()
        least, V = program.scalar(), self.V
        rows = {V.unknown: gradients, least: -np.ones((len(gradients), 1))}
        program.require_at_least(rows, gradients @ V.values - logarithms + logarithms.min())
        # A little weight on the mean keeps the sets for the easier θ from wandering.
        cost = {least: -np.ones(1), V.unknown: -0.03 * gradients.mean(axis=0)}
        if (solution := program.minimise(cost, MARGIN, PRICE)) is None:
            return None
        for family in self.families:
            family.values = solution.values[family.unknown.place]
        return solution.margin

    def log_volumes(self) -> tuple[Array, Array]:
        """For each θ of a grid, the log of the mean radius and its gradient in V's coefficients."""
        radii, slopes = self._boundary(self.V.current, self.goal.useful_level)
        n, weights = len(self.system.states), Sampler.of(self.V.weights, self.box)(self.points)
        degrees = np.array([int(term.total_degree()) for term in self.V.terms])
        shares, along = radii**n / np.sum(radii**n, axis=0), self.V.sampler(self.directions)
        pulls = shares / np.maximum(radii * slopes, 0.1)
        parts = np.zeros((len(self.points), len(degrees)))
        for degree in set(degrees):
            parts[:, degrees == degree] = -(pulls * radii**degree).T @ along[:, degrees == degree]
        gradients = (weights[:, :, None] * parts[:, None, :]).reshape(len(parts), -1)
        return np.log(np.mean(radii**n, axis=0)) / n, gradients

    def _claims(self, moving: bool = True) -> dict[str, Claim]:
        system, goal = self.system, self.goal
        V_now, k_now = self.V.current, [k.current for k in self.feedback]
        V, k = (self.V.poly, [k.poly for k in self.feedback]) if moving else (V_now, k_now)
        free, domain = system.derivative(V_now), system.domain
        rate = system.derivative(V, k_now) + system.under(free, k) - system.under(free, k_now)
        if (loop := goal.loop(fmpq(1))) is not None:
            domain = Domain(domain.box + goal.rows.g, domain.hypotheses)
            moved = moving_parameters(goal.rows, self.V.poly)
            now, with_V = (
                transient_factors(goal.rows, self.z.out_of(f), loop, moved) for f in (V_now, V)
            )
            for factors, changed in zip(now, with_V, strict=True):
                (a, b), (da, db) = (map(self.z.into, pair) for pair in (factors, changed))
                b_now = system.under(b, k_now)
                rate += da * b_now + a * (system.under(db, k_now) + system.under(b, k) - 2 * b_now)
        decrease = (-rate - fmpq(33, 16) * goal.decay * V) / self.unit
        claims = {"decrease": Claim(decrease, domain | system.bounds_in(rate, k_now))}
        for name, room in goal.rooms.items():
            if not goal.is_mirrored(name):
                room = self.z.into(room)
                claims[name] = Claim(
                    system.under(room, k), system.domain | system.bounds_in(room, k_now)
                )
        return claims

    def _multipliers(self, name: str, claim: Claim) -> list[Family]:
        states, form = self.system.states, self.form
        polys = [claim.polynomial, *claim.domain.hypotheses.values()]
        top = max(form.degree, *(degree_in(poly, states)[1] for poly in polys))
        ansatz = self.goal.ansatz(name, claim, form.degree)
        high = top + top % 2 + 2 * ansatz.surplus - form.degree
        spare = {
            p: degree_in(claim.polynomial, [p])[1] - form.degrees.get(p, 0)
            for p in claim.domain.box
        }
        degrees = {p: min(d, 1) for p, d in spare.items() if d > 0}
        degrees = degrees if any(affordable(degrees, 1).values()) else {}
        if name != "decrease":
            return [self._family(monomials(self.system.ring, states, 0, high), degrees, 0)]
        groups = ansatz.cliques or [states]
        return [self._family(self._terms(group, 2, high, 0), degrees, 2) for group in groups]

    def _terms(self, states: Sequence[str], low: int, high: int, parity: int) -> list[Poly]:
        terms = monomials(self.system.ring, states, low, high)
        return [term for term in terms if self.goal.parity(term) == parity]

    def _family(self, terms: list[Poly], degrees: Mapping[str, int], order: int) -> Family:
        return Family(self.base, terms, degrees, self.system.states, self.samples, order)

    def _boundary(self, V: Poly, level: float) -> tuple[Array, Array]:
        """The radii at which V reaches the level, and its slopes there."""
        along = Radial(V, self.system.states, self.box, self.points).along(self.directions)
        limit = np.full((len(self.directions), 1), 6.0)
        radii = first_crossing(lambda r: at_radius(along, r) - level, limit, 0.02)
        slopes = along[1:] * np.arange(1, len(along))[:, None, None]
        return np.maximum(radii, 1e-3), at_radius(slopes, radii)

    def _softest(self, V: Poly) -> fmpq:
        """About the least curvature of V at the equilibrium, and at most 1."""
        along = Radial(V, self.system.states, self.box, self.points).along(self.directions)
        return power_of_two(float(np.clip(along[2].min(), 1e-4, 1)))

    def _typical_rate(self) -> fmpq:
        """The size of dV/dt on the boundary, by which the decrease gets a margin like the rest."""
        system = self.system
        rate = system.derivative(self.V.current, [k.current for k in self.feedback])
        names = [name for name in system.ring.names() if name not in system.states]
        along = Radial(rate, system.states, names, np.zeros((1, len(names)))).along(self.directions)
        return power_of_two(float(np.abs(along.sum(axis=0)).mean()) + 1e-12)


def without_region(domain: Domain) -> Domain:
    """The sides of the region cost a block each, and a V that grows outward needs none."""
    kept = {name: h for name, h in domain.hypotheses.items() if not name.startswith("region")}
    return Domain(domain.box, kept)
