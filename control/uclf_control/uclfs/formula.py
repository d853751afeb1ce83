"""A uclf that has a formula: a certificate's, or a user's own expression."""

from collections.abc import Iterable, Sequence

import sympy as sp

from uclf_control.uclfs.base import Target, Uclf, Values
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem


class Formula(Uclf):
    def __init__(
        self,
        problem: Problem,
        certificate: Certificate | None,
        target: Target,
        matched: Iterable[sp.Symbol],
        V: sp.Expr,
        Q: sp.Expr,
        controller: Sequence[sp.Expr] | None,
        gradient: Sequence[sp.Expr] | None = None,
    ) -> None:
        super().__init__(problem, certificate, target, matched)
        self.V, self.Q, self.controller, self.gradient = V, Q, controller, gradient

    @classmethod
    def of(cls, certificate: Certificate) -> "Formula":
        problem, gradient = certificate.problem, certificate.gradient
        target = Target(
            certificate.equilibrium, None, problem.reference if certificate.tracking else {}
        )
        matched = certificate.matched
        V, Q = certificate.V, certificate.Q
        return cls(problem, certificate, target, matched, V, Q, certificate.controller, gradient)

    def evaluate(self) -> Values:
        n, m = len(self.x), len(self.plant.inputs)
        V, Q, *more = self.let("uclf", [self.V, self.Q, *(self.controller or ())])
        # V is written in x − equilibrium(θ), so ∂V/∂θ includes the equilibrium's movement.
        dt, *slopes = self.program.gradient(V, (self.t, *self.x, *self.estimate))
        u = None if self.controller is None else more[:m]
        g = None if self.gradient is None else self.let("gradient", self.gradient)
        return Values(V, slopes[:n], slopes[n:], dt, Q, u, self.set_margins(V), g)
