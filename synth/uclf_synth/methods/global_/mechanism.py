"""A fully actuated mechanism, M(q, θ)·dw/dt = Gu − b(q, w, θ, t), found in the typed equations.

M and b are split into lumps φ(θ) and known functions, so that they are affine in the lumps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from uclf_checker.algebra.arithmetic import Arithmetic, Matrix, entries, matrix, rows_of
from uclf_checker.algebra.expansion import expand, factored
from uclf_checker.algebra.expression import ONE, TIME, ZERO, Expr, add, mul
from uclf_checker.algebra.identity import cancels
from uclf_checker.statement import Statement
from uclf_checker.theorems.passivity import joints
from uclf_synth.prepare.lumping import Lumping

# Inverting the typed equations symbolically is affordable up to this many joints.
MAX_INVERTED = 3


@dataclass(frozen=True)
class Mechanism:
    """`mass` and `bias` are affine in the symbols that `lumps` names. `gears` is G."""

    joints: dict[str, str]
    mass: Matrix
    bias: tuple[Expr, ...]
    gears: Matrix
    lumps: dict[str, Expr]


def mechanism_of(statement: Statement) -> Mechanism | None:
    pairs, inputs = joints(statement), statement.inputs
    if not pairs or len(pairs) != len(inputs):
        return None
    accelerations = [statement.dynamics[w] for w in pairs.values()]
    for mass in _mass_matrices(statement, accelerations):
        forces = [_reduced(add(*map(mul, row, accelerations))) for row in mass]
        gears = tuple(tuple(expand(force.derivative(u)) for u in inputs) for force in forces)
        known = not any(entry.has(*inputs, *statement.parameters) for row in gears for entry in row)
        if known and all(cancels(mass[i][j] - mass[j][i]) for i, j in _below(len(mass))):
            bias = [-force.substitute(dict.fromkeys(inputs, 0)) for force in forces]
            if split := _lumped([*bias, *(a for row in mass for a in row)], statement):
                (parts, lumps), n = split, len(mass)
                rows = tuple(tuple(parts[n * i : n * (i + 1)]) for i in range(1, n + 1))
                return Mechanism(pairs, rows, tuple(parts[:n]), gears, lumps)
    return None


def solved(A: Matrix, B: Sequence[Sequence[Expr]]) -> Matrix:
    """A⁻¹B, in lowest terms."""
    solution, _ = Arithmetic().solve(matrix(A), matrix(B))
    return tuple(tuple(map(_reduced, row)) for row in rows_of(solution))


def _mass_matrices(statement: Statement, accelerations: Sequence[Expr]) -> Iterator[Matrix]:
    """The matrices that the user has named, and then the inverse of the input matrix."""
    n, positions = len(accelerations), {*joints(statement), *statement.parameters}
    for value in statement.scope.values():
        square = isinstance(value, tuple) and len(value) == len(value[0]) == n
        if square and all(entry.variables <= positions for entry in entries(value)):
            yield rows_of(value)
    B = tuple(tuple(_reduced(a.derivative(u)) for u in statement.inputs) for a in accelerations)
    if n <= MAX_INVERTED and all(entry.variables <= positions for row in B for entry in row):
        unit = [[ONE if i == j else ZERO for j in range(n)] for i in range(n)]
        if not cancels(Arithmetic().solve(matrix(B), matrix(unit))[1]):
            yield _symmetric(solved(B, unit))


def _symmetric(M: Matrix) -> Matrix:
    """With each row scaled by the gear ratio, if any, that makes it match an earlier column."""
    rows = list(M)
    for i, j in _below(len(M)):
        if not cancels(rows[i][j]) and not (ratio := _reduced(rows[j][i] / rows[i][j])).variables:
            rows[i] = tuple(ratio * entry for entry in rows[i])
    return tuple(rows)


def _below(n: int) -> Iterator[tuple[int, int]]:
    return ((i, j) for i in range(n) for j in range(i))


def _reduced(expression: Expr) -> Expr:
    constant, powers = factored(expression)
    return mul(constant, *(factor**k for factor, k in powers.items()))


def _lumped(
    expressions: Sequence[Expr], statement: Statement
) -> tuple[list[Expr], dict[str, Expr]] | None:
    """The expressions in the fewest lumps, or None if some parameter is tangled with a state."""
    rows = {str(k): expression for k, expression in enumerate(expressions)}
    lumps, parts, _ = Lumping(statement, rows, lambda: ({}, set()), {}).model()
    constant = all(h.variables <= set(statement.parameters) for h in lumps.values())
    known = {*statement.states, *statement.setpoints, *lumps, TIME}
    whole = constant and all(part.variables <= known for part in parts.values())
    order = sorted(lumps, key=lambda name: [*statement.parameters, *lumps].index(name))
    return (list(parts.values()), {name: lumps[name] for name in order}) if whole else None
