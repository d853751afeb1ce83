"""Nonlinear damping that dominates the estimates' transients, one backstepping step at a time.

The loop is proved if dV/dτ + Σ Aᵢ·Gᵢ ≤ −Q, where Aᵢ = ∂V/∂θ̂ᵢ and Gᵢ is the estimate's rate at its
floor. A step adds |z|²/2 to V, and so adds to A·G only products X·Y in which Y is a multiple of
some z, and X of a z or of an earlier coordinate. By Young's inequality, X·Y ≤ αX² + Y²/4α. The
input pays for each multiple of z² with damping, and the earlier coordinates pay from their share
of Q. What the input cannot know, the fractions g that projection leaves of a rate and the
remainders r, is replaced by its bound. The proof is these squares, written down.

The damping is that of Krstić, Kanellakopoulos and Kokotović, Nonlinear and Adaptive Control Design.
"""

import itertools
from collections import Counter, defaultdict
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
from uclf_checker.design import Loop, Lyapunov, Proof, Square
from uclf_checker.frames.rows import Rows, System
from uclf_checker.theorems.loop import transient_factors
from uclf_model.sampling import Array, Sampler
from uclf_synth.methods.global_.convex import Found
from uclf_synth.sos.program import scaled
from uclf_synth.sos.terms import degree_in, power_of_two, significant

# A factor with more terms than this would square to a controller that nobody could use.
MAX_TERMS = 400
SAMPLES = 200


@dataclass(frozen=True)
class _Product:
    """The product (a·z[x])·(b·z[y]). In the g and the r, a and b are single monomials."""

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

    def lowered(self, share: fmpq) -> "Transients":
        pairs = zip(self.rows.chart.p, self.loop.gains, strict=True)
        floors = tuple(floor * share if p in self.moving else floor for p, floor in pairs)
        return replace(self, loop=replace(self.loop, gains=floors))

    def vanish(self, V: Poly) -> bool:
        return not any(A and G for A, G in self._factors(V))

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
        for term, alpha in zip(products, self._weights(products, shares), strict=True):
            X, Y = product(term.a, z[term.x]), product(term.b, z[term.y])
            half = fmpq(-1, 2)
            squares.append(Square({}, (X, Y), fmpq_mat([[alpha, half], [half, 1 / (4 * alpha)]])))
            for e, factor, weight in ((term.x, term.a, alpha), (term.y, term.b, 1 / (4 * alpha))):
                bound, proof = self._bounded_square(factor, z[e])
                paid[e] += weight * bound
                squares += scaled(proof, weight)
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

    def _factors(self, V: Poly) -> list[tuple[Poly, Poly]]:
        return transient_factors(self.rows, V, self.loop, self.moving)

    @property
    def _unknown(self) -> tuple[str, ...]:
        return (*self.rows.g, *self.rows.system.remainders)

    def _bounded_square(self, factor: Poly, z: Poly) -> tuple[Poly, Proof]:
        """A bound on factor² that is free of g and r, and a proof of that bound times z².

        Each such u has u² + h = its bound, for a hypothesis h. The proof multiplies these out.
        """
        rows, remainders = self.rows, self.rows.system.remainders
        names = [u for u in self._unknown for _ in range(degree_in(factor, [u])[1])]
        known = factor.subs(dict.fromkeys(names, 1))
        bounds = (remainders[u] + rows.variable(u) ** 2 for u in names if u in remainders)
        squares = []
        for chosen in list(itertools.product((False, True), repeat=len(names)))[1:]:
            weights, root = Counter[str](), product(known, z)
            for u, assumed in zip(names, chosen, strict=True):
                weights.update(([u] if u in remainders else [f"1+{u}", f"1-{u}"]) * assumed)
                root *= 1 if assumed else rows.variable(u)
            squares.append(Square(dict(weights), (root,), fmpq_mat([[1]])))
        return product(known, known, *bounds), tuple(squares)

    def _weights(self, products: Sequence[_Product], shares: Mapping[str, fmpq]) -> list[fmpq]:
        """The α's that make the damping least on the unit box, and overdraw no share of Q."""
        one = self.rows.ring.constant(1)
        bounds = [self._bounded_square(f, one)[0] for term in products for f in (term.a, term.b)]
        a, b = np.sqrt(np.abs(on_unit_box(bounds)).mean(axis=0)).reshape(-1, 2).T
        best, asked = [power_of_two(ratio) for ratio in b / (2 * a)], defaultdict[str, fmpq](fmpq)
        for term, alpha in zip(products, best, strict=True):
            asked[term.x] += alpha
        scales = {e: significant(0.9 * float(shares[e] / asked[e]), 4) for e in shares if asked[e]}
        return [alpha * scales.get(term.x, 1) for term, alpha in zip(products, best, strict=True)]

    def _pairs(self, x: str, a: Poly, y: str, b: Poly) -> Iterator[_Product]:
        parts = (_by_monomial(factor, self._unknown) for factor in (a, b))
        return (_Product(x, left, y, right) for left, right in itertools.product(*parts))

    def _products(
        self,
        function: Lyapunov,
        new: Mapping[str, Poly],
        earlier: Mapping[str, Poly],
        others: Mapping[str, Poly],
    ) -> Iterator[_Product]:
        """With A = A₀ + Σaz and G = G₀ + Σbz, the terms of A·G − A₀·G₀."""
        one = self.rows.ring.constant(1)
        for A, G in self._factors(function.V):
            (a, A0), (b, G0) = _divided(A, new), _divided(substitute(G, others), new)
            for x, y in itertools.product(new, new):
                yield from self._pairs(x, a[x], y, b[y])
            for y in new:
                cross, rest = _divided(product(a[y], G0) + product(b[y], A0), earlier)
                if rest:
                    raise _Undominated
                for x, h in cross.items():
                    yield from self._pairs(x, one, y, h)


def on_unit_box(polys: Sequence[Poly]) -> Array:
    """The polynomials at seeded points, a column each."""
    names = sorted(set().union(*map(variables_of, polys)))
    return Sampler.of(polys, names)(np.random.default_rng(0).uniform(-1, 1, (SAMPLES, len(names))))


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


def _by_monomial(poly: Poly, names: Sequence[str]) -> list[Poly]:
    """The polynomial's terms, gathered by their powers of the named variables."""
    ring = poly.context()
    columns = [ring.variable_to_index(name) for name in names]
    parts: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = defaultdict(dict)
    for powers, coefficient in poly.terms():
        parts[tuple(powers[i] for i in columns)][powers] = coefficient
    return [ring.from_dict(part) for part in parts.values()]
