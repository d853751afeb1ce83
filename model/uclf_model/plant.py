"""The plant  dx/dt = f − Δᵀθ + B(u − Ψᵀφ),  found from the equations as the user wrote them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from uclf_checker.algebra.expression import ZERO, Expr
from uclf_model.conversion import as_sympy, to_expr
from uclf_model.matching import Matching
from uclf_model.parameter_set import ParameterSet
from uclf_model.reading.expressions import Guard
from uclf_model.symbols import Range


@dataclass(frozen=True)
class Plant:
    """The parameters and the inputs may enter the dynamics in any way.

    f, Δ, B and Ψ add up to the dynamics where those are affine in both. Otherwise B and the
    regressors are Jacobians, which hold u and θ. A parameter may also multiply an input.
    `near` is a rough operating point; a term that is singular there cannot be cancelled.
    """

    states: tuple[sp.Symbol, ...]
    inputs: tuple[sp.Symbol, ...]
    Theta: ParameterSet
    dynamics: tuple[sp.Expr, ...]
    guards: tuple[Guard, ...]
    near: Mapping[sp.Symbol, sp.Expr]
    disturbances: Mapping[sp.Symbol, Range] = field(default_factory=dict)
    setpoints: Mapping[sp.Symbol, Range] = field(default_factory=dict)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return self.Theta.symbols

    @cached_property
    def f(self) -> sp.Matrix:
        """The drift: the inputs, and the parameters that enter affinely, are at zero."""
        zeros = dict.fromkeys([*self.matching.inputs, *self.matching.affine], ZERO)
        return _matrix([[row.substitute(zeros)] for row in self.matching.rows], 1)

    @cached_property
    def B(self) -> sp.Matrix:
        """The input matrix ∂(dx/dt)/∂u, n × m."""
        return _matrix(self.matching.jacobian(self.matching.inputs), len(self.inputs))

    @cached_property
    def regressor(self) -> sp.Matrix:
        """−∂(dx/dt)/∂θ with a row for every parameter: Δ's rows, and ΨBᵀ's for matched ones."""
        return -_matrix(self.matching.jacobian(self.matching.parameters), len(self.parameters)).T

    @cached_property
    def matching(self) -> Matching:
        return Matching(
            list(map(to_expr, self.dynamics)),
            [u.name for u in self.inputs],
            [p.name for p in self.parameters],
            {x.name: to_expr(value) for x, value in self.near.items()},
        )

    @property
    def matched(self) -> tuple[sp.Symbol, ...]:
        """The parameters φ that enter affinely, with terms that lie in the span of B."""
        return tuple(p for p in self.parameters if p.name in self.matching.matched)

    @property
    def unmatched(self) -> tuple[sp.Symbol, ...]:
        return tuple(p for p in self.parameters if p.name not in self.matching.matched)

    @property
    def Delta(self) -> sp.Matrix:
        """The regressor of the unmatched parameters, p × n."""
        return self.regressor[[self.parameters.index(p) for p in self.unmatched], :]

    @cached_property
    def Psi(self) -> sp.Matrix:
        """The regressor of the matched parameters, q × m."""
        return _matrix(list(self.matching.matched.values()), len(self.inputs)).applyfunc(sp.cancel)

    def through_input(self, column: sp.Matrix) -> sp.Matrix | None:
        """A ψ with Bψ = `column` that is regular at the operating point, if there is one."""
        psi = self.matching.inputs_for(list(map(to_expr, column)))
        return None if psi is None else _matrix([psi], len(psi)).T.applyfunc(sp.cancel)

    @property
    def pivots(self) -> tuple[list[int], list[int]]:
        """Rows and columns of a largest block of B that is invertible at the operating point."""
        return self.matching.pivots


def _matrix(rows: list[list[Expr]], columns: int) -> sp.Matrix:
    return sp.Matrix(len(rows), columns, [as_sympy(entry) for row in rows for entry in row])
