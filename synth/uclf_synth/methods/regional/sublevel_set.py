"""The sampled shape of a candidate's set, which steers the search and proves nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from uclf_checker.algebra.polynomial import Poly, at_zero, total, variable, variables_of
from uclf_model.rays import (
    Radial,
    at_radius,
    first_crossing,
    reach,
    roundness,
    sphere,
    volumes,
)
from uclf_model.sampling import Array, box_grid
from uclf_synth.methods.coordinates import Coordinates
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.remainders import Shortfall
from uclf_synth.sos.terms import dyadic


@dataclass(frozen=True)
class SublevelSet:
    """The boundary of {V ≤ level} along rays, for each point of a grid of the parameters."""

    roa: RoaProblem
    V: Poly
    level: float = 1.0

    @cached_property
    def shape(self) -> Array:
        """A matrix that takes the unit ball to roughly the set."""
        return roundness(self._radii, len(self._states))

    @cached_property
    def directions(self) -> Array:
        n = len(self._states)
        return sphere(n, 300 * n) @ self.shape.T

    @cached_property
    def radii(self) -> Array:
        return self._radii(self.directions)

    @property
    def boundary(self) -> Array:
        """Points on the boundary of the mean set."""
        return np.asarray(self.directions * self.radii.mean(axis=1, keepdims=True))

    @property
    def volume(self) -> float:
        """At the worst parameters, in the user's units."""
        scale = list(map(float, self.roa.rows.chart.frame.scale))
        return float(volumes(self.shape, self.radii).min() * np.prod(scale))

    @property
    def extents(self) -> Array:
        """How far the set reaches in each state."""
        sampled = np.abs(self.directions * self.radii.max(axis=1, keepdims=True)).max(axis=0)
        return np.asarray(np.maximum(sampled, np.linalg.norm(self.shape, axis=1)))

    @cached_property
    def whitening(self) -> Coordinates:
        """Coordinates in which the set is roughly the unit ball, and which keep the symmetries."""
        roa = self.roa
        e = [variable(roa.rows.ring, name) for name in self._states]
        parities = np.array([roa.parity(x) for x in e])
        # Mixing the states would fill in a sparse problem.
        linked = np.eye(len(e)) if roa.cliques else parities[:, None] == parities
        root = np.linalg.cholesky(linked * (self.shape @ self.shape.T))
        inverse = linalg.solve_triangular(root, np.eye(len(e)), lower=True)
        rows = []
        for k, row in enumerate(inverse):
            bits = 5 - int(np.log2(row[k] * min(1, 1 / np.abs(row * self.extents).max() / 2)))
            rows.append(
                total(roa.rows.ring, (dyadic(a, bits) * x for a, x in zip(row, e, strict=True)))
            )
        return Coordinates(dict(zip(self._states, rows, strict=True)))

    @property
    def _states(self) -> Sequence[str]:
        return self.roa.rows.system.states

    @cached_property
    def _radial(self) -> Radial:
        domain = self.roa.rows.system.domain
        box = [p for p in domain.box if p in variables_of(self.V)]
        return Radial(self.V, self._states, box, box_grid(domain, box, 3, most=27))

    def _radii(self, directions: Array) -> Array:
        values, limit = (
            self._radial.along(directions),
            reach(directions, self.roa.rows.chart.outer or ()),
        )
        return first_crossing(lambda radii: at_radius(values, radii) - self.level, limit)


def sampled_level(roa: RoaProblem, candidate: Candidate) -> float:
    """The largest level below which no sample breaks a condition, remainders aside."""
    return sampled_levels(roa, candidate)[0]


def sampled_levels(roa: RoaProblem, candidate: Candidate) -> tuple[float, float]:
    """That level, and the one at which no sample does so even with the worst remainders."""
    system, V, feedback = roa.rows.system, candidate.V, candidate.feedback
    wanted = [V, -system.derivative(V, feedback) - 2 * roa.decay * V]
    wanted += [system.under(slack, feedback) for slack in roa.slacks.values()]
    box = [p for p in system.domain.box if any(p in variables_of(poly) for poly in wanted)]
    points = box_grid(system.domain, box, 3 if len(box) < 3 else 2, most=16)
    directions = SublevelSet(roa, V, _small_level(roa, V)).directions
    limit = reach(directions, roa.rows.chart.inner or ())
    values = Radial(V, system.states, box, points).along(directions)
    ideal = robust = np.inf
    for poly in wanted:
        bounds = system.bounds_in(poly, feedback)
        shortfall = Shortfall(poly, bounds, system.states, directions, box, points)
        radii = first_crossing(shortfall.nominal, limit)
        ideal = min(ideal, float(at_radius(values, radii).min()))
        radii = first_crossing(shortfall.worst, radii) if bounds else radii
        robust = min(robust, float(at_radius(values, radii).min()))
    return ideal, robust


def face_level(roa: RoaProblem, V: Poly) -> float:
    """About the least value of V on the faces of the region."""
    system, box = roa.rows.system, [p for p in roa.rows.system.domain.box if p in variables_of(V)]
    directions = SublevelSet(roa, V, _small_level(roa, V)).directions
    values = Radial(V, system.states, box, box_grid(system.domain, box, 3, most=27)).along(
        directions
    )
    return float(at_radius(values, reach(directions, roa.rows.chart.inner or ())).min())


def _small_level(roa: RoaProblem, V: Poly) -> float:
    """A level whose set is clear of the faces, and so shows the shape of V itself."""
    system = roa.rows.system
    directions = sphere(len(system.states), 200)
    values = Radial(at_zero(V, system.domain.box), system.states, (), np.zeros((1, 0))).along(
        directions
    )
    return max(
        float(at_radius(values, reach(directions, roa.rows.chart.inner or ()) / 4).min()), 1e-300
    )
