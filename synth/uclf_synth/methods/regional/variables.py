"""An unknown polynomial of a local search, with its current value and a measure of steps."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from uclf_checker.algebra.polynomial import Poly, total
from uclf_model.sampling import Array, Sampler
from uclf_synth.sos import bernstein
from uclf_synth.sos.program import Program
from uclf_synth.sos.terms import dyadic

BITS = 22


class PolynomialVariable:
    """Combinations of `terms` in the states, each times a Bernstein polynomial of the parameters.

    The size of a member is its root mean square on `samples`, relative to |e|^`order`. Unlike a
    norm of the coefficients, that does not depend on how ill-conditioned monomials are.
    """

    def __init__(
        self,
        program: Program,
        terms: Sequence[Poly],
        degrees: Mapping[str, int],
        states: Sequence[str],
        samples: Array,
        order: int,
    ) -> None:
        self.ring, self.terms, self.degrees = program.ring, terms, degrees
        self.weights = bernstein.bernstein_basis(self.ring, degrees)
        self.unknown = program.unknown(b * term for b in self.weights for term in terms)
        self.sampler = Sampler.of(terms, states)
        values = self.sampler(samples) / np.linalg.norm(samples, axis=1, keepdims=True) ** order
        gram = values.T @ values / len(samples)
        root = np.linalg.cholesky(gram + 1e-6 * np.eye(len(gram))).T
        # Sampling noise would make dense what symmetry leaves sparse.
        root[np.abs(root) < 0.02 * np.diag(root)[:, None]] = 0
        count = len(self.weights)
        self.metric = sparse.kron(sparse.eye_array(count), root / count**0.5).toarray()
        self.values = np.zeros(count * len(terms))
        self._built = self.values, self.ring.constant(0)

    @property
    def poly(self) -> Poly:
        return self.unknown.poly

    @property
    def current(self) -> Poly:
        if self._built[0] is not self.values:
            self._built = self.values, self._build()
        return self._built[1]

    def _build(self) -> Poly:
        rows = self.values.reshape(len(self.weights), -1).tolist()
        parts = (
            total(self.ring, (dyadic(c, BITS) * t for c, t in zip(row, self.terms, strict=True)))
            for row in rows
        )
        return total(self.ring, (b * part for b, part in zip(self.weights, parts, strict=True)))

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.metric @ self.values))

    def fill_zeros(self) -> None:
        """Give every term a coefficient, too small to matter."""
        self.values = np.where(self.values == 0, 2.0 ** (4 - BITS), self.values)

    def start_from(self, poly: Poly) -> None:
        """Take the polynomial's coefficients, leaving out what the variable cannot hold."""
        names = self.ring.names()
        kept = {
            powers: c
            for powers, c in poly.terms()
            if all(
                k <= self.degrees.get(x, 0) or x[0] == "e"
                for x, k in zip(names, powers, strict=True)
            )
        }
        image = bernstein.homogenised(self.ring.from_dict(kept), self.degrees)
        self.values = np.array(
            [
                float(
                    image[
                        tuple(
                            k + index.get(x, 0)
                            for x, k in zip(names, term.monoms()[0], strict=True)
                        )
                    ]
                )
                / bernstein.binomial(self.degrees, index)
                for index in bernstein.indices(self.degrees)
                for term in self.terms
            ]
        )
