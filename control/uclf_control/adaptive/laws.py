"""The laws for the gains, each with the Lyapunov-like function V_c that it keeps from rising.

τᵢ = ∂V/∂θ̂ᵢ·dθ̂ᵢ/dt is the transient of estimate i, and ϑᵢ its largest possible error.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from uclf_control.adaptive.tuning import Tuning
from uclf_control.operations import clip, dot, largest, smallest
from uclf_control.program import Program

Vector = Sequence[sp.Expr]


class Law:
    """Constant gains, and the baseline for the others: V_c = V + ½θ̃ᵀΓ⁻¹θ̃."""

    adapts = True
    ceiling = 1.0

    def __init__(self, tuning: Tuning, program: Program, gains: Vector) -> None:
        self.tuning, self.program, self.gains = tuning, program, gains

    @property
    def moving(self) -> Sequence[int]:
        """The parameters whose gains this law changes."""
        return ()

    def lowest(self, i: int) -> float:
        """The ratio γᵢ/γ̄ᵢ at which the gain counts as on its floor."""
        return float(self.tuning.floor[i])

    def gain_rate(self, i: int, tau: Vector, V: sp.Expr) -> sp.Expr:
        return sp.S.Zero

    def allowance(self) -> sp.Expr:
        """The rate of an integral that is subtracted from `lyapunov` to give V_c."""
        return sp.S.Zero

    def lyapunov(self, V: sp.Expr, error: Vector) -> sp.Expr:
        return V + self._weighted(error, range(len(error)))

    def _weighted(self, error: Vector, places: Sequence[int]) -> sp.Expr:
        inverse = np.linalg.inv(self.tuning.Gamma)
        return sp.Add(*(error[i] * dot(inverse[i].tolist(), error) / 2 for i in places))


class NoAdaptation(Law):
    adapts = False

    def lyapunov(self, V: sp.Expr, error: Vector) -> sp.Expr:
        return V


class Tight(Law):
    """Inequality (2b), met as closely as the unknown error allows.

    V_c = V + ½φ̃ᵀΓ⁻¹φ̃ + ½Σ(θ̃ᵢ² − ηᵢ)/γᵢ, for this law and those that derive from it.
    """

    @property
    def moving(self) -> Sequence[int]:
        return self.tuning.unmatched

    def gain_rate(self, i: int, tau: Vector, V: sp.Expr) -> sp.Expr:
        eta, span = self.tuning.eta[i], self.tuning.span[i]
        fall = self.falling(i) * largest(tau[i], 0) / (eta - span**2)
        return -2 * (fall + self.rising(i, V) * smallest(tau[i], 0) / eta)

    def falling(self, i: int) -> sp.Expr:
        """What stands for γ² in (2b) when τ > 0. It must be no smaller."""
        return self.gains[i] ** 2

    def rising(self, i: int, V: sp.Expr) -> sp.Expr:
        """What stands for γ² when τ ≤ 0. It must be no larger."""
        return self.gains[i] ** 2

    def lyapunov(self, V: sp.Expr, error: Vector) -> sp.Expr:
        eta = self.tuning.eta
        unmatched = sum((error[i] ** 2 - eta[i]) / (2 * self.gains[i]) for i in self.moving)
        return V + self._weighted(error, self.tuning.matched) + unmatched


class Piecewise(Tight):
    """Corollary 1: the gain falls as if it were γ̄, and rises as if it were c."""

    def falling(self, i: int) -> sp.Expr:
        return self.tuning.gain[i] ** 2

    def rising(self, i: int, V: sp.Expr) -> sp.Expr:
        return (self.tuning.floor[i] * self.tuning.gain[i]) ** 2


class Logarithmic(Piecewise):
    """Corollary 1, with the recovery driven by the transient of log(V + offset)."""

    def rising(self, i: int, V: sp.Expr) -> sp.Expr:
        return super().rising(i, V) / (V + self.tuning.offset)


class Leakage(Tight):
    """Theorem 2: dγ/dt = 2γ²(−λρ + Kw), with w = −τ/γ and K = γ̄/(η − ϑ²) while w < 0."""

    def lowest(self, i: int) -> float:
        # The floor itself is at ρ = −∞.
        return float(self.tuning.floor[i] + 1e-6 * (1 - self.tuning.floor[i]))

    def gain_rate(self, i: int, tau: Vector, V: sp.Expr) -> sp.Expr:
        tuning, gain = self.tuning, self.gains[i]
        K = tuning.gain[i] / (tuning.eta[i] - tuning.span[i] ** 2)
        return 2 * gain**2 * (-tuning.leak[i] * self._rho(i) - K * largest(tau[i], 0) / gain)

    def allowance(self) -> sp.Expr:
        return sp.Add(
            *(-self.tuning.eta[i] * self.tuning.leak[i] * self._rho(i) for i in self.moving)
        )

    def _rho(self, i: int) -> sp.Expr:
        floor = self.tuning.floor[i]
        below = (self.tuning.gain[i] - self.gains[i]) / sp.Float(self.tuning.gain[i] * (1 - floor))
        height = self.program.let("height", clip(1 - below, 1e-6, 1))
        return self.program.let("rho", self.tuning.shape.rho(self.program, height))


class Universal(Law):
    """The appendix: one factor υ on every gain, with dυ/dt = −υ·Στ/(V + offset).

    V_c = υ·(V + offset) + ½θ̃ᵀΓ⁻¹θ̃, which needs υ on the matched gains too.
    """

    ceiling = np.inf

    @property
    def moving(self) -> Sequence[int]:
        return range(len(self.gains))

    def gain_rate(self, i: int, tau: Vector, V: sp.Expr) -> sp.Expr:
        return -self.gains[i] * sum(tau) / (V + self.tuning.offset)

    def lyapunov(self, V: sp.Expr, error: Vector) -> sp.Expr:
        factor = self.gains[0] / self.tuning.gain[0] if error else 1
        return super().lyapunov(factor * (V + self.tuning.offset), error)


BY_NAME: dict[str, type[Law]] = {
    "tight": Tight,
    "piecewise": Piecewise,
    "log": Logarithmic,
    "leakage": Leakage,
    "universal": Universal,
    "constant": Law,
    "none": NoAdaptation,
}
