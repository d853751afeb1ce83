"""Nonlinear damping that dominates the estimates' transients, one backstepping step at a time.

The loop is proved if dV/dτ + Σ fᵢτᵢ ≤ −Q for all fractions fᵢ in [0, 1], where τᵢ = Aᵢ·Gᵢ,
Aᵢ = ∂V/∂θ̂ᵢ, and Gᵢ is the estimate's rate at its floor. A step adds |z|²/2 to V, and so adds to
A·G only products X·Y in which Y is a multiple of some z, and X of a z or of an earlier coordinate.
By Young's inequality, f·X·Y ≤ αX² + Y²/4α. The input pays for each multiple of z² with damping,
and the earlier coordinates pay from their share of Q. The proof is these squares, written down.

The damping is that of Krstić, Kanellakopoulos and Kokotović, Nonlinear and Adaptive Control Design.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat

from uclf_checker.algebra.polynomial import (
    Poly,
    at_zero,
    product,
    substitute,
    total,
    variable,
    variables_of,
)
from uclf_checker.design import Loop, Lyapunov, Square
from uclf_checker.frames.rows import Rows, System
from uclf_checker.theorems.loop import transient_factors
from uclf_model.sampling import Sampler
from uclf_synth.methods.global_.convex import Found
from uclf_synth.sos.program import scaled
from uclf_synth.sos.terms import power_of_two

# A factor with more terms than this would square to a controller that nobody could use.
MAX_TERMS = 400


@dataclass(frozen=True)
class _Product:
    """The product (a·z[x])·(b·z[y]), in the transient of the estimate whose fraction is `g`."""

    g: str
    x: str
    a: Poly
    y: str
    b: Poly


@dataclass(frozen=True)
class Transients:
    """The transients of the `moving` estimates at the loop's floors. Q keeps the rate `least`."""

    rows: Rows
    loop: Loop
    moving: Sequence[str]
    least: fmpq

    def vanish(self, V: Poly) -> bool:
        return not any(A and G for _, A, G in self._factors(V))

    def dominated(self, system: System, pairs: Mapping[str, str], found: Found) -> Found | None:
        """`found` with damping for the transients that the last step, for `pairs`, has added."""
        f = found.function
        z = dict(zip(system.states, f.coordinates, strict=True))
        feedback = dict(zip(system.inputs, f.feedback, strict=True))
        slowing = min(f.decay / 4, (f.decay - self.least) / 2)
        spare = 2 * slowing * f.floor + f.dissipation / 2
        shares = {e: _square_coefficient(spare, e) for e in z if e not in pairs}
        earlier = {e: z[e] for e in _division_order(z, shares) if shares[e] > 0}
        others = {v: k for v, k in feedback.items() if v not in pairs.values()}
        try:
            products = list(self._products(f, {e: z[e] for e in pairs}, earlier, others))
        except _Undominated:
            return None
        if not products:
            return found
        paid = dict.fromkeys(z, system.ring.constant(0))
        squares = list(scaled(found.proofs["positive"], 2 * slowing)) if slowing else []
        for term in products:
            sharing = sum(other.x == term.x for other in products)
            alpha = _balance(term) if term.x in pairs else shares[term.x] / sharing
            paid[term.x] += alpha * term.a**2
            paid[term.y] += term.b**2 / (4 * alpha)
            squares += _young(term.g, product(term.a, z[term.x]), product(term.b, z[term.y]), alpha)
        for e, v in pairs.items():
            gain = system.flow[e].derivative(v) * f.V.derivative(e).derivative(e)
            if paid[e] and not gain.is_constant():
                return None
            feedback[v] -= product(paid[e], z[e]) / gain
        spent = total(system.ring, (paid[e] * variable(system.ring, e) ** 2 for e in earlier))
        function = replace(
            f,
            feedback=tuple(feedback.values()),
            decay=f.decay - slowing,
            dissipation=f.dissipation + 2 * slowing * f.floor - spent,
        )
        return Found(function, {**found.proofs, "decrease": (*found.proofs["decrease"], *squares)})

    def _factors(self, V: Poly) -> Iterator[tuple[str, Poly, Poly]]:
        rows = self.rows
        fractions = (g for p, g in zip(rows.chart.p, rows.g, strict=False) if p in self.moving)
        factors = transient_factors(rows, V, self.loop, self.moving)
        for g, (A, G) in zip(fractions, factors, strict=True):
            yield g, A, G.subs({g: 1})

    def _products(
        self,
        function: Lyapunov,
        new: Mapping[str, Poly],
        earlier: Mapping[str, Poly],
        others: Mapping[str, Poly],
    ) -> Iterator[_Product]:
        """With A = A₀ + Σaz and G = G₀ + Σbz, the terms of A·G − A₀·G₀."""
        one = self.rows.ring.constant(1)
        for g, A, G in self._factors(function.V):
            (a, A0), (b, G0) = _divided(A, new), _divided(substitute(G, others), new)
            yield from (_Product(g, x, a[x], y, b[y]) for x in new for y in new if a[x] and b[y])
            for y in new:
                cross, rest = _divided(product(a[y], G0) + product(b[y], A0), earlier)
                if rest:
                    raise _Undominated
                yield from (_Product(g, x, one, y, h) for x, h in cross.items() if h)


class _Undominated(Exception):
    """A transient is too large to write down, or has a term for which nothing can pay."""


def _divided(poly: Poly, coordinates: Mapping[str, Poly]) -> tuple[dict[str, Poly], Poly]:
    """Quotients q and a remainder, with poly = Σ q·z + remainder."""
    quotients = {}
    for e, z in coordinates.items():
        settled = substitute(poly, {e: variable(z.context(), e) - z})
        quotients[e], poly = (poly - settled) / z, settled
        if len(quotients[e]) > MAX_TERMS:
            raise _Undominated
    return quotients, poly


def _division_order(z: Mapping[str, Poly], shares: Mapping[str, fmpq]) -> list[str]:
    """Later coordinates before those that they depend on, and else the largest share first."""
    left, order = sorted(shares, key=lambda e: -shares[e]), []
    while left:
        order.append(
            next(e for e in left if all(e not in variables_of(z[o]) for o in left if o != e))
        )
        left.remove(order[-1])
    return order


def _square_coefficient(poly: Poly, e: str) -> fmpq:
    curvature = at_zero(poly.derivative(e).derivative(e), variables_of(poly))
    return curvature.leading_coefficient() / 2 if curvature else fmpq(0)


def _balance(term: _Product) -> fmpq:
    """The α that makes αa² + b²/4α least, on average over the unit box."""
    names = sorted(variables_of(term.a) | variables_of(term.b))
    points = np.random.default_rng(0).uniform(-1, 1, (200, len(names)))
    a, b = np.linalg.norm(Sampler.of([term.a, term.b], names)(points), axis=0)
    return power_of_two(b / (2 * a))


def _young(g: str, X: Poly, Y: Poly, alpha: fmpq) -> list[Square]:
    """αX² + Y²/4α − (1 + g)/2·XY, as squares weighted by 1 + g and 1 − g."""
    return [
        Square({side: 1}, (X, Y), fmpq_mat([[alpha, cross], [cross, 1 / (4 * alpha)]]) / 2)
        for side, cross in ((f"1+{g}", fmpq(-1, 2)), (f"1-{g}", fmpq(0)))
    ]
