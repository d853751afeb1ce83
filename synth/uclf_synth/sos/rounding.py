"""From a floating-point solution to rationals that satisfy every identity exactly.

This is Peyrl and Parrilo's method: round, project onto the linear equations in exact arithmetic,
and test that each Gram matrix is still semidefinite, as it is if the margin exceeds the move.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg

from uclf_checker.design import Proof
from uclf_checker.proofs.squares import is_semidefinite
from uclf_model.sampling import exponents_of, keys
from uclf_synth.sos.assembly import Solution
from uclf_synth.sos.blocks import Identity
from uclf_synth.sos.cones import triangle
from uclf_synth.sos.terms import dyadic

Equation = dict[int, fmpq]


def rounded(
    identities: Sequence[Identity], solution: Solution
) -> tuple[list[fmpq], list[Proof]] | None:
    """Exact unknowns and a proof for each identity, with as few digits as the margin allows."""
    entries = [G[triangle(len(G))] for each in solution.grams for G in each]
    floats = np.concatenate([solution.values, *entries])
    count = len(solution.values)
    equations, spare = _equations(identities, count)
    coarse = max(8, 8 - int(np.log2(solution.margin)))
    for bits in (coarse, coarse + 8, coarse + 24):
        x = [dyadic(value, bits) for value in floats]
        tight = [row for row, free in zip(equations, spare, strict=True) if not free]
        if not _project(tight, x):
            return None
        for row, free in zip(equations, spare, strict=True):
            if free and (residual := _residual(row, x)):
                step = residual / sum(row[j] ** 2 for j in free)
                for j in free:
                    x[j] -= step * row[j]
        if (proofs := _proofs(identities, x[count:])) is not None:
            return x[:count], proofs
    return None


def _equations(
    identities: Sequence[Identity], count: int
) -> tuple[list[Equation], list[list[int]]]:
    """Each monomial's equation Σ aⱼxⱼ = 0, and the Gram entries that appear in it alone."""
    equations: list[Equation] = []
    spare: list[list[int]] = []
    j = count
    for identity in identities:
        rows: dict[int, Equation] = defaultdict(dict)
        alone: dict[int, list[int]] = defaultdict(list)
        exponents = exponents_of(identity.target)
        monomials, unknowns = keys(exponents[:, :-1]).tolist(), exponents[:, -1].tolist()
        for key, unknown, c in zip(monomials, unknowns, identity.target.coeffs(), strict=True):
            rows[key][unknown] = -c
        for column in (column for block in identity.blocks for column in block.columns):
            for key, c in column.items():
                rows[key][j] = c
                if len(column) == 1:
                    alone[key].append(j)
            j += 1
        equations += rows.values()
        spare += [alone[key] for key in rows]
    return equations, spare


def _residual(row: Equation, x: list[fmpq]) -> fmpq:
    return sum((a * x[j] for j, a in row.items()), fmpq(0))


def _project(equations: list[Equation], x: list[fmpq]) -> bool:
    """Change x so that the equations hold exactly, if they can."""
    residuals = [_residual(row, x) for row in equations]
    if not any(residuals):
        return True
    used = sorted({j for row in equations for j in row} - {0})
    matrix = np.array([[float(row.get(j, 0)) for j in used] for row in equations])
    # Column pivoting picks the variables that need the smallest corrections.
    used = [used[k] for k in linalg.qr(matrix, pivoting=True, mode="r")[1]] if used else []
    system = [
        [*(row.get(j, 0) for j in used), r] for row, r in zip(equations, residuals, strict=True)
    ]
    echelon, rank = fmpq_mat(system).rref()
    for row in echelon.tolist()[:rank]:
        pivot = next(k for k, entry in enumerate(row) if entry)
        if pivot == len(used):
            return False
        x[used[pivot]] -= row[-1]
    return True


def _proofs(identities: Sequence[Identity], entries: list[fmpq]) -> list[Proof] | None:
    remaining, proofs = iter(entries), []
    for identity in identities:
        squares = []
        for block in identity.blocks:
            gram = fmpq_mat(block.size, block.size)
            for i in range(block.size):
                for j in range(i + 1):
                    gram[i, j] = gram[j, i] = next(remaining)
            if not is_semidefinite(gram):
                return None
            squares.append(block.square(gram))
        proofs.append(tuple(squares))
    return proofs
