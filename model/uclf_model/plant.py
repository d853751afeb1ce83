"""The plant  dx/dt = f − Δᵀθ + B(u − Ψᵀφ),  found from the equations as the user wrote them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from uclf_model.parameter_set import ParameterSet
from uclf_model.reading.expressions import Guard
from uclf_model.symbols import Range, is_zero


@dataclass(frozen=True)
class Plant:
    """Dynamics that are affine in the inputs and, for each input, affine in the parameters.

    A parameter may multiply an input. Then B depends on it, and its regressor depends on u.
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
        """The drift with every input and parameter at zero."""
        zeros = dict.fromkeys(self.inputs + self.parameters, sp.S.Zero)
        return sp.Matrix(self.dynamics).xreplace(zeros)

    @cached_property
    def B(self) -> sp.Matrix:
        """The input matrix, n × m."""
        return self._jacobian(self.inputs)

    @cached_property
    def regressor(self) -> sp.Matrix:
        """−∂(dx/dt)/∂θ with a row for every parameter: Δ's rows, and ΨBᵀ's for matched ones."""
        return -self._jacobian(self.parameters).T

    @cached_property
    def _matching(self) -> dict[sp.Symbol, sp.Matrix]:
        rows = (self.through_input(self.regressor[i, :].T) for i in range(len(self.parameters)))
        return {p: row for p, row in zip(self.parameters, rows, strict=True) if row is not None}

    @property
    def matched(self) -> tuple[sp.Symbol, ...]:
        """The parameters φ whose terms lie in the span of B."""
        return tuple(self._matching)

    @property
    def unmatched(self) -> tuple[sp.Symbol, ...]:
        return tuple(p for p in self.parameters if p not in self._matching)

    @property
    def Delta(self) -> sp.Matrix:
        """The regressor of the unmatched parameters, p × n."""
        return self.regressor[[self.parameters.index(p) for p in self.unmatched], :]

    @property
    def Psi(self) -> sp.Matrix:
        """The regressor of the matched parameters, q × m."""
        entries = [entry for row in self._matching.values() for entry in row]
        return sp.Matrix(len(self._matching), len(self.inputs), entries)

    def through_input(self, column: sp.Matrix) -> sp.Matrix | None:
        """A ψ with Bψ = `column` that is regular at the operating point, if there is one."""
        psi = sp.zeros(len(self.inputs), 1)
        rows, used = self.pivots
        if rows:
            solved = self.B[rows, used].LUsolve(column[rows, :]).applyfunc(sp.cancel)
            for j, entry in zip(used, solved, strict=True):
                psi[j] = entry
        residual = self.B * psi - column
        # Most columns fail at a single point, which is far cheaper to see than to prove.
        probe = {s: sp.Rational(31 + 7 * i, 97) for i, s in enumerate(sorted_symbols(residual))}
        values = [entry.xreplace(probe).evalf(30, chop=True) for entry in residual]
        if any(value.is_finite and abs(value) > 1e-20 for value in values):
            return None
        return psi if all(map(is_zero, residual)) else None

    @cached_property
    def pivots(self) -> tuple[list[int], list[int]]:
        """Rows and columns of a largest block of B that is invertible at the operating point."""
        at_rest = self.B.xreplace(dict(self.near))
        probe = {s: sp.Rational(31 + 7 * i, 97) for i, s in enumerate(sorted_symbols(at_rest))}
        at_rest = at_rest.xreplace(probe).applyfunc(
            lambda entry: sp.Rational(str(entry.evalf(15))) if entry.is_real else 0
        )
        columns = list(at_rest.rref()[1])
        return list(at_rest[:, columns].T.rref()[1]), columns

    def _jacobian(self, variables: tuple[sp.Symbol, ...]) -> sp.Matrix:
        entries = [row.diff(variable) for row in self.dynamics for variable in variables]
        return sp.Matrix(len(self.states), len(variables), entries)


def sorted_symbols(expression: sp.Basic) -> list[sp.Symbol]:
    return sorted(expression.free_symbols, key=str)
