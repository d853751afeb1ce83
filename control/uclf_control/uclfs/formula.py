"""A uclf that has a formula: a certificate's polynomial, or a user's own expression."""

from collections.abc import Sequence

import sympy as sp

from uclf_control.uclfs.base import Target, Uclf, Values
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.symbols import TIME


class Formula(Uclf):
    def __init__(
        self,
        problem: Problem,
        certificate: Certificate | None,
        target: Target,
        V: sp.Expr,
        Q: sp.Expr,
        controller: Sequence[sp.Expr] | None,
    ) -> None:
        used = V.free_symbols
        matched = (p for p in problem.plant.matched if p not in used)
        super().__init__(problem, certificate, target, matched)
        self.V, self.Q, self.controller = V, Q, controller

    @classmethod
    def of(cls, certificate: Certificate) -> "Formula":
        problem, rest = certificate.problem, certificate.equilibrium
        at_rest = dict(zip(problem.plant.states, rest, strict=True))
        target = Target(rest, tuple(u.xreplace(at_rest) for u in certificate.controller))
        V, Q = certificate.V, certificate.Q
        return cls(problem, certificate, target, V, Q, certificate.controller)

    def evaluate(self) -> Values:
        n, p = len(self.x), len(self.estimate)
        # V is written in x − equilibrium(θ), so ∂V/∂θ includes the equilibrium's movement.
        slopes = [
            _derivative(self.V, s) for s in (TIME, *self.plant.states, *self.plant.parameters)
        ]
        V, Q, dt, *rest = self.let("uclf", [self.V, self.Q, *slopes, *(self.controller or ())])
        u = None if self.controller is None else rest[n + p :]
        return Values(V, rest[:n], rest[n : n + p], dt, Q, u, self.set_margins(V))


def _derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The same as `diff`, which is far slower on a polynomial of thousands of terms."""
    if expression.is_Add:
        return sp.Add(*(_derivative(term, symbol) for term in expression.args))
    if expression.is_Mul:
        factors = expression.args
        return sp.Add(
            *(
                sp.Mul(*factors[:i], factor.diff(symbol), *factors[i + 1 :])
                for i, factor in enumerate(factors)
                if factor.has_free(symbol)
            )
        )
    return expression.diff(symbol)
