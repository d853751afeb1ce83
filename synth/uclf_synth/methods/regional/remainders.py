"""The worst that its remainders can do to a claim, along rays.

A claim f + Σ cⱼ·rⱼ with rⱼ² ≤ bⱼ is least at f − Σ |cⱼ|·√bⱼ.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from uclf_checker.algebra.polynomial import Poly, at_zero, variables_of
from uclf_model.rays import Radial, at_radius
from uclf_model.sampling import Array


class Shortfall:
    """How far a polynomial falls below 0, for each direction and each point of the box.

    `bounds` are the remainders' hypotheses. Variables that are not named are taken at 0.
    """

    def __init__(
        self,
        poly: Poly,
        bounds: Mapping[str, Poly],
        states: Sequence[str],
        directions: Array,
        box: Sequence[str],
        points: Array,
    ) -> None:
        def along(part: Poly) -> Array:
            named = at_zero(part, variables_of(part) - {*states, *box})
            return Radial(named, states, box, points).along(directions)

        self._nominal = along(poly)
        self._spreads = [(along(poly.derivative(r)), along(b)) for r, b in bounds.items()]

    def nominal(self, radii: Array) -> Array:
        return -at_radius(self._nominal, radii)

    def worst(self, radii: Array) -> Array:
        value = self.nominal(radii)
        for c, bound in self._spreads:
            value += np.abs(at_radius(c, radii)) * np.sqrt(np.abs(at_radius(bound, radii)))
        return value
