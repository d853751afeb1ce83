"""The linearised plant, and the Riccati designs that seed the searches.

For de/dτ = Ae + Bv, the solution P ≻ 0 of AᵀP + PA − PBBᵀP + q·I = 0 gives V = eᵀPe and
v = −BᵀPe. With A + σI in place of A, every pole of the loop decays at the rate σ or faster.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uclf_checker.algebra.polynomial import Poly, at_zero, total, variable, variables_of
from uclf_checker.frames.rows import System
from uclf_model.numerics.lqr import unit_lqr
from uclf_model.sampling import Array, Sampler, box_grid
from uclf_synth.sos.bernstein import bernstein_basis
from uclf_synth.sos.terms import dyadic


@dataclass(frozen=True)
class LinearDesign:
    """A quadratic V and a linear feedback, with the slowest `decay` of their linearised loops."""

    V: Poly
    feedback: tuple[Poly, ...]
    decay: float


@dataclass(frozen=True)
class Linearisation:
    system: System

    @cached_property
    def jacobian(self) -> list[list[Poly]]:
        """[A B] as polynomials in the parameters and signals."""
        system = self.system
        moving = system.states + system.inputs
        zeroed = (*moving, *system.remainders)
        slopes = ([f.derivative(x) for x in moving] for f in system.flow.values())
        return [[a if a.is_constant() else at_zero(a, zeroed) for a in row] for row in slopes]

    @cached_property
    def box(self) -> tuple[str, ...]:
        """The parameters and signals that matter to it."""
        used = set().union(*(variables_of(a) for row in self.jacobian for a in row if a))
        return tuple(p for p in self.system.domain.box if p in used)

    @property
    def known(self) -> list[str]:
        """Those that a feedback may use."""
        return [p for p in self.box if p[0] != "d"]

    @cached_property
    def points(self) -> Array:
        return box_grid(self.system.domain, self.box, 4 if len(self.box) < 3 else 3, most=100)

    @cached_property
    def matrices(self) -> list[tuple[Array, Array]]:
        n = len(self.jacobian)
        values = self._sampled([a for row in self.jacobian for a in row]).reshape(
            len(self.points), n, -1
        )
        return [(both[:, :n], both[:, n:]) for both in values]

    def decay_under(self, feedback: Sequence[Poly]) -> float:
        """The slowest rate of the linearised loops, which is negative if one is unstable."""
        states = self.system.states
        others = [*states, *(p for p in self.system.domain.box if p not in self.box)]
        gains = self._sampled([at_zero(k.derivative(e), others) for k in feedback for e in states])
        loops = (
            A + B @ K.reshape(-1, len(states))
            for (A, B), K in zip(self.matrices, gains, strict=True)
        )
        return -max(float(np.linalg.eigvals(loop).real.max()) for loop in loops)

    def regulator(
        self,
        V_degrees: Mapping[str, int],
        feedback_degrees: Mapping[str, int],
        weight: float = 1.0,
        shift: float = 0.0,
    ) -> LinearDesign | None:
        """LQR for A + shift·I at each point, fitted by polynomials of the given degrees."""
        ring, states = self.system.ring, self.system.states
        try:
            designs = [unit_lqr(A, B, weight, shift) for A, B in self.matrices]
        except np.linalg.LinAlgError:
            return None
        e = [variable(ring, name) for name in states]
        costs = np.array([P.ravel() / np.linalg.det(P) ** (1 / len(P)) for P, _ in designs])
        V = self._fitted(costs, [a * b for a in e for b in e], V_degrees, 16)
        gains = np.array([K for _, K in designs])
        feedback = tuple(
            self._fitted(gains[:, j], e, feedback_degrees, 6) for j in range(gains.shape[1])
        )
        return LinearDesign(V, feedback, self.decay_under(feedback))

    def _sampled(self, polys: Sequence[Poly]) -> Array:
        return Sampler.of(polys, self.box)(self.points)

    def _fitted(
        self, values: Array, terms: list[Poly], degrees: Mapping[str, int], bits: int
    ) -> Poly:
        ring = self.system.ring
        basis = bernstein_basis(ring, {p: min(d, 2) for p, d in degrees.items() if p in self.box})
        fitted = np.linalg.lstsq(self._sampled(basis), values)[0]
        bits -= min(0, int(np.log2(np.abs(fitted).max() + 1e-3)))
        rows = (
            total(ring, (dyadic(c, bits) * t for c, t in zip(row, terms, strict=True)))
            for row in fitted
        )
        return total(ring, (b * row for b, row in zip(basis, rows, strict=True)))
