"""Whether a mass matrix that is typed as a sum of JᵀIJ is uniformly positive definite.

Each I depends on the parameters alone, and affinely, so I ⪰ δ·D on their box if that holds at its
corners. D is diagonal, with a 1 for each row of J that is to count. Then

    xᵀMx ≥ δ·Σ (row·x)², over the rows that count.

Suppose that some of these rows, in some order of the joints, make a triangular matrix T, with
nonzero numbers on its diagonal and bounded entries below. Then T⁻¹ is bounded, and so
xᵀMx ≥ δ·|Tx|² ≥ c·|x|² with one c > 0 for every position. In a tree, the row is the speed of a
link about or along its own joint's axis. An armature is a term whose J is the identity.
"""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.arithmetic import Matrix, entries
from uclf_checker.algebra.expression import ONE, ZERO, Expr, nodes
from uclf_checker.design import Bounds
from uclf_checker.proofs.squares import is_semidefinite

# δ, and the most parameters in one I.
LEAST_INERTIA, MAX_UNKNOWNS = fmpq(1, 2**80), 10


def is_definite_sum(
    summands: Iterable[Sequence[Matrix]], n: int, parameters: Mapping[str, Bounds]
) -> bool:
    """Each summand lists its factors. The caller shows that their entries are defined."""
    identity = tuple(tuple(ONE if i == j else ZERO for j in range(n)) for i in range(n))
    rows: list[Sequence[Expr]] = []
    for factors in summands:
        left, inertia, J = factors if len(factors) == 3 else (identity, factors[0], identity)
        counted = _counted_rows(inertia, parameters) if left == _transposed(J) else None
        if counted is None:
            return False
        rows += [J[r] for r in counted if all(_is_bounded(a, parameters) for a in J[r])]
    settled: set[int] = set()
    for _, row in itertools.product(range(n), rows):
        others = [k for k, a in enumerate(row) if a is not ZERO and k not in settled]
        if len(others) == 1 and row[others[0]].op == "number":
            settled.update(others)
    return len(settled) == n


def is_affine(parts: Sequence[Expr], names: Collection[str]) -> bool:
    """Whether no product has two factors that hold any of `names`, and no function holds one."""
    for node in nodes(*parts, stop=lambda node: not node.has(*names)):
        holders = sum(a.has(*names) for a in node.args)
        if node.op != "+" and holders > (node.op == "*"):
            return False
    return True


def _transposed(A: Matrix) -> Matrix:
    return tuple(zip(*A, strict=True))


def _counted_rows(inertia: Matrix, parameters: Mapping[str, Bounds]) -> list[int] | None:
    """The rows where D is 1. None unless the inertia is shown to be positive semidefinite."""
    used = sorted(frozenset[str]().union(*(a.variables for a in entries(inertia))))
    simple = set(used) <= parameters.keys() and len(used) <= MAX_UNKNOWNS
    if not (simple and inertia == _transposed(inertia) and is_affine(entries(inertia), used)):
        return None
    corners = []
    for ends in itertools.product(*(parameters[name] for name in used)):
        at = dict(zip(used, ends, strict=True))
        corner = [[a.substitute(at) for a in row] for row in inertia]
        if any(a.op != "number" for row in corner for a in row):
            return None
        corners.append([[a.value for a in row] for row in corner])
    positive = [r for r in range(len(inertia)) if all(A[r][r] > 0 for A in corners)]
    for counted in (positive, []):
        if all(is_semidefinite(fmpq_mat(_lowered(A, counted))) for A in corners):
            return counted
    return None


def _lowered(A: list[list[fmpq]], rows: Collection[int]) -> list[list[fmpq]]:
    return [
        [a - LEAST_INERTIA if i == j and i in rows else a for j, a in enumerate(row)]
        for i, row in enumerate(A)
    ]


def _is_bounded(entry: Expr, parameters: Collection[str]) -> bool:
    """Whether it is a polynomial in the parameters and in sines and cosines."""
    waves = ("sin", "cos")
    return all(
        node.op in (*waves, "+", "*", "number", "pi")
        or (node.op == "^" and node.value > 0)
        or (node.op == "variable" and node.value in parameters)
        for node in nodes(entry, stop=lambda node: node.op in waves)
    )
