"""Measurements that steer a step, along fixed rays, in coordinates that make the set round.

If V = 1 at the radius ρ(d) along the unit vector d, the volume is proportional to the mean of ρⁿ.
A change δV moves that radius by −δV(ρd) / (∂V/∂ρ), which gives the volume's gradient.
"""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, at_zero, variables_of
from uclf_checker.frames.rows import System
from uclf_checker.proofs.squares import Claim
from uclf_model.rays import Radial, at_radius, first_crossing, sphere
from uclf_model.sampling import Array, Sampler, box_grid
from uclf_synth.methods.regional.remainders import Shortfall
from uclf_synth.methods.regional.variables import PolynomialVariable
from uclf_synth.sos.terms import power_of_two


class RaySamples:
    """`box` names the parameters that V may depend on."""

    def __init__(self, system: System, box: Sequence[str]) -> None:
        self.system, self.box, n = system, box, len(system.states)
        self.directions = sphere(n, 240 if n < 3 else 200 * n)
        self.points = box_grid(system.domain, box, 3 if len(box) < 3 else 2, most=16)
        self._last: tuple[tuple[Poly, float], tuple[Array, Array]] | None = None

    def samples(self, V: Poly) -> Array:
        """Points that fill the set, and reach a little beyond it."""
        boundary = self.directions * self._mean_radii(V)
        return np.vstack([boundary * fraction for fraction in (0.3, 0.6, 0.85, 1, 1.15)])

    def log_radii(self, V: PolynomialVariable, level: float) -> tuple[Array, Array]:
        """For each θ of a grid, log(volume)/n and its gradient in V's coefficients."""
        radii, slopes = self._boundary(V.current, level)
        n, weights = len(self.system.states), Sampler.of(V.weights, self.box)(self.points)
        degrees = np.array([int(term.total_degree()) for term in V.terms])
        shares, along = radii**n / np.sum(radii**n, axis=0), V.sampler(self.directions)
        pulls = shares / np.maximum(radii * slopes, 0.1)
        parts = np.zeros((len(self.points), len(degrees)))
        for degree in set(degrees):
            parts[:, degrees == degree] = -(pulls * radii**degree).T @ along[:, degrees == degree]
        gradients = (weights[:, :, None] * parts[:, None, :]).reshape(len(parts), -1)
        return np.log(np.mean(radii**n, axis=0)) / n, gradients

    def shortfall(self, claim: Claim, V: Poly, order: int) -> float:
        """How far the claim over |e|^order falls below 0 about V's set."""
        poly, domain, states = claim.polynomial, claim.domain, self.system.states
        box = [p for p in domain.box if p in variables_of(poly)]
        bounds = {r: h for r, h in domain.hypotheses.items() if r in self.system.remainders}
        points = box_grid(domain, box, 2, most=8)
        worst = Shortfall(poly, bounds, states, self.directions, box, points).worst
        radii = (fraction * self._mean_radii(V) for fraction in (0.2, 0.5, 0.75, 0.9, 1, 1.15))
        return max(0.0, *(float(np.max(worst(r) / r**order)) for r in radii))

    def softest(self, V: Poly) -> fmpq:
        """About the least curvature of V at the equilibrium, and at most 1."""
        return power_of_two(float(np.clip(self._along(V)[2].min(), 1e-4, 1)))

    def typical(self, poly: Poly) -> fmpq:
        """About the polynomial's size on the unit sphere, at the central θ."""
        states = self.system.states
        central = at_zero(poly, set(poly.context().names()) - set(states))
        values = Sampler.of([central], states)(self.directions)
        return power_of_two(float(np.abs(values).mean()) + 1e-12)

    def _along(self, V: Poly) -> Array:
        return Radial(V, self.system.states, self.box, self.points).along(self.directions)

    def _mean_radii(self, V: Poly) -> Array:
        return np.asarray(self._boundary(V, 1.0)[0].mean(axis=1, keepdims=True))

    def _boundary(self, V: Poly, level: float) -> tuple[Array, Array]:
        """The radii at which V reaches the level, and its slopes there."""
        if self._last is None or self._last[0] != (V, level):
            along, limit = self._along(V), np.full((len(self.directions), 1), 6.0)
            radii = first_crossing(lambda r: at_radius(along, r) - level, limit, 0.02)
            slopes = along[1:] * np.arange(1, len(along))[:, None, None]
            self._last = (V, level), (np.maximum(radii, 1e-3), at_radius(slopes, radii))
        return self._last[1]
