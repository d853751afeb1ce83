"""The plant  dx/dt = f − Δᵀθ + B(u − Ψᵀφ),  found from the equations as the user wrote them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from uclf_checker.algebra.arithmetic import Arithmetic, entries, matrix
from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.expansion import as_fraction, from_atoms
from uclf_checker.algebra.expression import ZERO, Expr, add, nodes, number
from uclf_checker.algebra.identity import is_zero
from uclf_checker.errors import InputError
from uclf_model.conversion import as_sympy, rational, to_expr
from uclf_model.parameter_set import ParameterSet
from uclf_model.reading.expressions import Guard
from uclf_model.symbols import Range

# Past this many operations a term is not multiplied out to see whether an input can cancel it.
MAX_CANCELLED = 3000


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
        zeros = {s.name: ZERO for s in (*self.inputs, *self._affine)}
        return self._matrix([[row.substitute(zeros)] for row in self._rows])

    @cached_property
    def B(self) -> sp.Matrix:
        """The input matrix ∂(dx/dt)/∂u, n × m."""
        return self._matrix(self._jacobian(self.inputs))

    @cached_property
    def regressor(self) -> sp.Matrix:
        """−∂(dx/dt)/∂θ with a row for every parameter: Δ's rows, and ΨBᵀ's for matched ones."""
        return -self._matrix(self._jacobian(self.parameters)).T

    @cached_property
    def _rows(self) -> list[Expr]:
        return list(map(to_expr, self.dynamics))

    @cached_property
    def _affine(self) -> list[sp.Symbol]:
        """The parameters whose regressors hold no parameter."""
        jumps = [node for node in nodes(*self._rows) if node.op == "sign"]
        return [
            p
            for p in self.parameters
            if not any(jump.has(p.name) for jump in jumps)
            if not any(self._holds_parameters(row.derivative(p.name)) for row in self._rows)
        ]

    def _holds_parameters(self, slope: Expr) -> bool:
        names = [p.name for p in self.parameters]
        return slope.has(*names) and (
            slope.size > MAX_CANCELLED
            or slope.holds("sign")
            or not all(is_zero(slope.derivative(p)) for p in names)
        )

    @cached_property
    def _matching(self) -> dict[sp.Symbol, sp.Matrix]:
        rows = {
            p: self.inputs_for([-row.derivative(p.name) for row in self._rows])
            for p in self._affine
        }
        return {p: self._column(row) for p, row in rows.items() if row is not None}

    @property
    def matched(self) -> tuple[sp.Symbol, ...]:
        """The parameters φ that enter affinely, with terms that lie in the span of B."""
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
        psi = self.inputs_for(list(map(to_expr, column)))
        return None if psi is None else self._column(psi)

    def inputs_for(self, column: list[Expr]) -> list[Expr] | None:
        """`through_input`, on the checker's expressions."""
        B, psi = self._jacobian(self.inputs), [ZERO] * len(self.inputs)
        if any(entry.size > MAX_CANCELLED for row in (column, *B) for entry in row):
            return None
        rows, used = self.pivots
        if rows:
            block = matrix([[B[i][j] for j in used] for i in rows])
            try:
                solved, _ = Arithmetic().solve(block, matrix([[column[i]] for i in rows]))
            except InputError:  # Too many inputs act on one another.
                return None
            for j, entry in zip(used, entries(solved), strict=True):
                psi[j] = entry
        for i in (i for i in range(len(column)) if i not in rows):
            if not is_zero(add(*(b * p for b, p in zip(B[i], psi, strict=True))) - column[i]):
                return None
        if any(entry.size > 10 * MAX_CANCELLED for entry in psi):
            return None
        return list(map(_cancelled, psi))

    def _column(self, psi: list[Expr]) -> sp.Matrix:
        return self._matrix([[entry] for entry in psi]).applyfunc(sp.cancel)

    @cached_property
    def pivots(self) -> tuple[list[int], list[int]]:
        """Rows and columns of a largest block of B that is invertible at the operating point."""
        near = {x.name: to_expr(value) for x, value in self.near.items()}
        B = [entry.substitute(near) for row in self._jacobian(self.inputs) for entry in row]
        names = sorted(frozenset[str]().union(*(entry.variables for entry in B)))
        probe = {name: number(31 + 7 * i) / 97 for i, name in enumerate(names)}
        bounds = [enclose(entry.substitute(probe)) or (0, 0) for entry in B]
        values = [rational(low) if low * high > 0 else 0 for low, high in bounds]
        at_rest = sp.Matrix(len(self.states), len(self.inputs), values)
        columns = _independent(at_rest)
        return _independent(at_rest[:, columns].T), columns

    def _jacobian(self, variables: tuple[sp.Symbol, ...]) -> list[list[Expr]]:
        return [[row.derivative(variable.name) for variable in variables] for row in self._rows]

    @staticmethod
    def _matrix(rows: list[list[Expr]]) -> sp.Matrix:
        values = [as_sympy(entry) for row in rows for entry in row]
        return sp.Matrix(len(rows), len(rows[0]) if rows else 1, values)


def _cancelled(expression: Expr) -> Expr:
    above, below, atoms = as_fraction(expression)
    return from_atoms(above, atoms) / from_atoms(below, atoms)


def _independent(numbers: sp.Matrix) -> list[int]:
    """The first columns that span the rest. What elimination leaves of a rounding error is 0."""
    rows, pivots = numbers.tolist(), []
    for j in range(numbers.cols):
        if lead := next((row for row in rows if row[j]), None):
            pivots.append(j)
            rows = [
                [
                    a - d if abs(a - (d := row[j] * b / lead[j])) * 10**25 > abs(a) else 0
                    for a, b in zip(row, lead, strict=True)
                ]
                for row in rows
            ]
    return pivots


def sorted_symbols(expression: sp.Basic) -> list[sp.Symbol]:
    return sorted(expression.free_symbols, key=str)
