"""Which parameters an input can cancel.

A parameter φ is *matched* if it enters affinely, and its column of the dynamics is −Bψ for some ψ
that is regular at the operating point. Nothing here imports sympy or numpy, so `verify` is quick.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

from flint import fmpq

from uclf_checker.algebra.arithmetic import Arithmetic, entries, matrix
from uclf_checker.algebra.bounds import enclose, sign_on
from uclf_checker.algebra.expansion import as_fraction, from_atoms
from uclf_checker.algebra.expression import ZERO, Expr, add, nodes
from uclf_checker.algebra.identity import cancels
from uclf_checker.algebra.interval import Undefined
from uclf_checker.errors import InputError
from uclf_checker.statement import Statement

# Past this many operations a term is not multiplied out, and its parameter counts as unmatched.
MAX_CANCELLED = 3000


def matched_parameters(
    statement: Statement, near: Mapping[str, Expr] | None = None
) -> tuple[str, ...]:
    near = operating_point(statement) if near is None else near
    rows, parameters = list(statement.dynamics.values()), list(statement.parameters)
    return tuple(Matching(rows, statement.inputs, parameters, near).matched)


def rest_values(statement: Statement) -> Mapping[str, Expr]:
    """The states that the user holds at rest. To follow a reference is not to ask for 0."""
    return {} if statement.reference and not statement.table.get("equilibrium") else statement.fixed


def operating_point(statement: Statement) -> dict[str, Expr]:
    """Roughly where each state rests: where it is fixed, or else in the middle of the region."""
    middles = {x: (low + high) / 2 for x, (low, high) in statement.region.items()}
    holds_origin = all(sign_on(low * high) < 0 for low, high in statement.region.values())
    rests = statement.fixed if holds_origin else rest_values(statement)
    return dict.fromkeys(statement.states, ZERO) | middles | dict(rests)


class Matching:
    def __init__(
        self,
        rows: Sequence[Expr],
        inputs: Sequence[str],
        parameters: Sequence[str],
        near: Mapping[str, Expr],
    ) -> None:
        self.rows, self.inputs, self.parameters, self.near = rows, inputs, parameters, near

    def jacobian(self, names: Sequence[str]) -> list[list[Expr]]:
        return [[row.derivative(name) for name in names] for row in self.rows]

    @cached_property
    def affine(self) -> list[str]:
        """The parameters whose regressors hold no parameter."""
        jumps = [node for node in nodes(*self.rows) if node.op == "sign"]
        return [
            p
            for p in self.parameters
            if not any(jump.has(p) for jump in jumps)
            if not any(self._holds_parameters(row.derivative(p)) for row in self.rows)
        ]

    @cached_property
    def matched(self) -> dict[str, list[Expr]]:
        """The ψ of each matched parameter."""
        found = {p: self.inputs_for([-F.derivative(p) for F in self.rows]) for p in self.affine}
        return {p: psi for p, psi in found.items() if psi is not None}

    def inputs_for(self, column: Sequence[Expr]) -> list[Expr] | None:
        """A ψ with Bψ = `column` that is regular at the operating point, if one is found."""
        B, psi = self.jacobian(self.inputs), [ZERO] * len(self.inputs)
        if any(entry.size > MAX_CANCELLED for row in (column, *B) for entry in row):
            return None
        rows, used = self.pivots
        try:
            if rows:
                block = matrix([[B[i][j] for j in used] for i in rows])
                solved, _ = Arithmetic().solve(block, matrix([[column[i]] for i in rows]))
                for j, entry in zip(used, entries(solved), strict=True):
                    psi[j] = entry
            others = (i for i in range(len(column)) if i not in rows)
            small = all(entry.size <= 10 * MAX_CANCELLED for entry in psi)
            if small and all(
                cancels(add(*map(Expr.__mul__, B[i], psi), -column[i])) for i in others
            ):
                return list(map(_cancelled, psi))
        except (InputError, Undefined):  # Too many inputs act on one another, or a pole was hit.
            pass
        return None

    @cached_property
    def pivots(self) -> tuple[list[int], list[int]]:
        """Rows and columns of a largest block of B that is invertible at the operating point."""
        B = self.jacobian(self.inputs)
        names = frozenset[str]().union(*(a.variables for a in (*self.rows, *self.near.values())))
        probe = {name: fmpq(31 + 7 * i, 97) for i, name in enumerate(sorted(names))}
        point = probe | {x: value.substitute(probe) for x, value in self.near.items()}
        bounds = [[enclose(a.substitute(point)) or (fmpq(0), fmpq(0)) for a in row] for row in B]
        values = [[low if low * high > 0 else fmpq(0) for low, high in row] for row in bounds]
        columns = _independent(values)
        return _independent([[row[j] for row in values] for j in columns]), columns

    def _holds_parameters(self, slope: Expr) -> bool:
        if not slope.has(*self.parameters):
            return False
        plain = slope.size <= MAX_CANCELLED and not slope.holds("sign")
        return not (plain and all(cancels(slope.derivative(p)) for p in self.parameters))


def _cancelled(expression: Expr) -> Expr:
    above, below, atoms = as_fraction(expression)
    return from_atoms(above, atoms) / from_atoms(below, atoms)


def _independent(rows: list[list[fmpq]]) -> list[int]:
    """The first columns that span the rest. What elimination leaves of a rounding error is 0."""

    def less(a: fmpq, b: fmpq) -> fmpq:
        return a - b if abs(a - b) * 10**25 > abs(a) else fmpq(0)

    pivots = []
    for j in range(len(rows[0]) if rows else 0):
        if lead := next((row for row in rows if row[j]), None):
            pivots.append(j)
            rows = [
                [less(a, r[j] * b / lead[j]) for a, b in zip(r, lead, strict=True)] for r in rows
            ]
    return pivots
