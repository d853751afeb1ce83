"""The shape of a cone program, what it costs to solve, and what comes of solving it."""

from dataclasses import dataclass
from enum import Enum
from functools import cache

import numpy as np
from scipy import sparse

from uclf_model.sampling import Array, Integers


@dataclass(frozen=True)
class Cones:
    """The order of a program's variables. A matrix is its lower triangle by rows, with the
    entries off the diagonal multiplied by √2."""

    free: int
    nonnegative: int
    second_order: tuple[int, ...]
    semidefinite: tuple[int, ...]

    def costs(self, rows: int) -> dict[str, tuple[float, float]]:
        """Rough seconds and bytes for each interior-point solver.

        Clarabel factors a dense matrix for each block's triangle. QICS factors one dense matrix
        over all the equations, and has an overhead for each block.
        """
        sizes = np.array(self.semidefinite, dtype=float)
        triangles = sizes * (sizes + 1) / 2
        clarabel = np.sum(2e-10 * triangles**3 + 1e-6 * triangles**2) + 1e-9 * self.free**2 * rows
        qics = 1 + 2e-10 * rows**3 + len(sizes) * (0.02 + 2e-7 * rows**2)
        return {
            "CLARABEL": (float(clarabel), float(60 * np.sum(triangles**2))),
            "QICS": (qics, 40.0 * rows**2),
        }

    def clarabel_iteration(self, nonzeros: int, factor_entries: int) -> float:
        """The work of one iteration, given the entries of the factor, which show the fill-in."""
        triangles = [n * (n + 1) // 2 for n in self.semidefinite]
        blocks = sum(1.2e-8 * t**2 + 2e-11 * t**3 for t in triangles)
        return 1e-5 + 5e-7 * nonzeros + blocks + 8e-9 * factor_entries

    def scs_iteration(self, nonzeros: int) -> float:
        """The work of one iteration: a sparse solve, and the eigenvalues of each block."""
        return (
            2e-6
            + 2e-8 * nonzeros
            + sum(5e-6 + 1e-7 * n**2 + 5e-10 * n**3 for n in self.semidefinite)
        )


@dataclass(frozen=True)
class ConeProgram:
    """Minimise cᵀx over the x in `cones` with Ax = b. A `rough` answer need not be rounded."""

    c: Array
    A: sparse.csr_array
    b: Array
    cones: Cones
    rough: bool = False


class Status(Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    # It ran out of iterations or stalled. Its last point may still be good enough to round.
    GAVE_UP = "gave up"
    BROKE_DOWN = "broke down"


@dataclass(frozen=True)
class Outcome:
    """What a solver returned, and the work that it took in nominal seconds."""

    status: Status
    x: Array | None
    work: float


@dataclass(frozen=True)
class Limits:
    """`work` bounds a solver's iterations. `seconds` is the safety stop."""

    work: float
    seconds: float


@cache
def triangle(n: int) -> tuple[Integers, Integers]:
    """The rows and columns of a lower triangle's entries."""
    rows, columns = np.tril_indices(n)
    return rows, columns


def unfolding(n: int) -> sparse.csr_array:
    """The isometry from a scaled triangle to the whole symmetric matrix."""
    i, j = triangle(n)
    values = np.tile(np.where(i == j, 0.5, 0.5**0.5), 2)
    places = np.concatenate([i * n + j, j * n + i]), np.tile(np.arange(len(i)), 2)
    return sparse.csr_array((values, places), shape=(n * n, len(i)))
