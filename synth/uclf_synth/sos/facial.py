"""Facial reduction: shrink the bases until some solution has only definite Gram matrices.

Rounding moves a solution a little, which a singular Gram matrix does not survive.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg, sparse

from uclf_model.sampling import Array
from uclf_synth.budget import MAX_PIVOTS, PER_NONZERO, PER_PIVOT, PER_PROGRAM
from uclf_synth.sos.assembly import Assembly, Solution
from uclf_synth.sos.blocks import Block, Identity
from uclf_synth.sos.solver import Solver


def drop_forced_zeros(identities: Sequence[Identity], count: int, solver: Solver) -> bool:
    """Remove the monomials whose diagonal entry the equations alone force to 0, by linear programs.

    A combination of equations that reads Σ dᵢGᵢᵢ + d₀ = 0 with d ≥ 0 forces Gᵢᵢ = 0 wherever
    dᵢ > 0 (Permenter and Parrilo). Returns False if d₀ > 0, for then there is no solution.
    """
    from scipy.optimize import linprog

    while identities:
        assembly = Assembly(identities, (), count)
        signed = assembly.diagonal > 0
        signed[0] = True
        combined = sparse.csr_array(assembly.matrix.T)
        height, rows = int(signed.sum()), combined.shape[1]
        # With 0 ≤ u ≤ min(d, 1), the greatest Σu makes d positive wherever it can be.
        flags = sparse.eye_array(len(signed), format="csr")[:, signed]
        matrix = sparse.csr_array(sparse.hstack([combined, -flags]))
        # The stubs know of no sparse matrices.
        result = linprog(  # type: ignore[call-overload]
            np.append(np.zeros(rows), -np.ones(height)),
            A_ub=-matrix[signed],
            b_ub=np.zeros(height),
            A_eq=matrix[~signed],
            b_eq=np.zeros(len(signed) - height),
            bounds=np.repeat([[-1e5, 1e5], [0, 1]], [rows, height], axis=0),
            method="highs-ds",
            options={"maxiter": MAX_PIVOTS, "time_limit": solver.limits.seconds},
        )
        solver.charge(PER_PROGRAM + PER_NONZERO * matrix.nnz + PER_PIVOT * result.nit)
        if result.x is None or not result.success or result.x[rows:].max() < 0.5:
            break
        if result.x[rows] > 0.5:
            return False
        kept = np.ones(len(signed))
        kept[signed] = result.x[rows:] < 0.5
        _apply(_without_monomials, 0.5, identities, assembly.solution(kept, 0.0))
    return True


def reduce_faces(identities: Sequence[Identity], solution: Solution) -> bool:
    """Remove the directions that an interior-point solution, which has the greatest rank, does
    not use. Monomials go first, because that needs no guess. Says whether anything changed."""
    grams = [G for each in solution.grams for G in each]
    largest = max((float(np.max(G)) for G in grams), default=1.0)
    for step, tolerance in (
        (_without_monomials, 1e-6),
        (_without_monomials, 1e-4),
        (_without_null_space, 1e-6),
        (_without_null_space, 1e-4),
    ):
        if _apply(step, tolerance * min(max(largest, 1e-3), 10), identities, solution):
            return True
    return False


def _apply(
    step: Callable[[Block, Array, float], Block],
    tolerance: float,
    identities: Sequence[Identity],
    solution: Solution,
) -> bool:
    changed = False
    for identity, grams in zip(identities, solution.grams, strict=True):
        pairs = [(b, step(b, G, tolerance)) for b, G in zip(identity.blocks, grams, strict=True)]
        changed |= any(old.size != new.size for old, new in pairs)
        identity.blocks = [new for _, new in pairs if new.size]
    return changed


def _without_monomials(block: Block, gram: Array, tolerance: float) -> Block:
    used = np.diag(gram) > tolerance
    if used.all():
        return block
    if block.span is None:
        return replace(block, monomials=block.monomials[used])
    rows = [row for row, kept in zip(block.span.tolist(), used, strict=True) if kept]
    return replace(block, span=fmpq_mat(rows) if rows else fmpq_mat(0, 0))


def _without_null_space(block: Block, gram: Array, tolerance: float) -> Block:
    """Replace the basis by one of G's range, if that has an echelon form of simple fractions."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    image = vectors[:, eigenvalues > tolerance].T
    if len(image) in (0, block.size):
        return block
    pivots = linalg.qr(image, pivoting=True)[2][: len(image)]
    echelon = np.linalg.solve(image[:, pivots], image)
    span = fmpq_mat([[_simple(entry) for entry in row] for row in echelon])
    return replace(block, span=span if block.span is None else span * block.span)


def _simple(value: float) -> fmpq:
    """The fraction of least denominator that the solver's accuracy cannot tell from the value."""
    for largest, tolerance in ((12, 2e-3), (100, 1e-4), (1000, 1e-6), (10**5, 1)):
        guess = Fraction(value).limit_denominator(largest)
        if abs(guess - value) <= tolerance:
            break
    return fmpq(guess.numerator, guess.denominator)
