"""Linear matrix inequalities, written as numpy functions of their unknowns.

A function that is affine is known from its values at 0 and at the unit vectors, so the same code
states an inequality and measures it. Of a large family, only the members that are violated join
the program.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from uclf_model.sampling import Array, Integers
from uclf_synth.budget import PER_LMI_ENTRY
from uclf_synth.methods.quadratic.dense import dense_solution
from uclf_synth.sos.cones import ConeProgram, Cones, triangle
from uclf_synth.sos.solver import Solver

TOLERANCE = 2e-3
# In each of so many rounds, at most so many members of each family join.
ROUNDS, JOINING = 8, 8
# A family of up to this size is in the program from the start.
WHOLE = 64


@dataclass(frozen=True)
class Family:
    """`matrices(x, members)` ⪰ 0. Its axes are the rows of x, the members, and the matrix's two."""

    matrices: Callable[[Array, Integers], Array]
    size: int = 1


def transposed(matrix: Array) -> Array:
    return np.swapaxes(matrix, -1, -2)


def bordered(corner: Any, side: Any, rest: Array) -> Array:
    """[[corner, side], [sideᵀ, rest]], which is ⪰ 0 if corner ⪰ side·rest⁻¹·sideᵀ (Schur)."""
    lead = np.broadcast_shapes(*(np.shape(part)[:-2] for part in (corner, side, rest)))
    a, b, d = (np.broadcast_to(x, lead + x.shape[-2:]) for x in (corner, side, rest))
    return np.block([[a, b], [transposed(b), d]])


def minimised(
    cost: Callable[[Array], Array],
    families: Mapping[str, Family],
    count: int,
    active: dict[str, set[int]],
    solver: Solver,
    dense: bool = False,
) -> Array | None:
    """The `count` unknowns at the least cost. `active` holds the members to start with, and is
    left with those that were tight. `dense` suits matrices whose terms have few zeros."""
    basis = np.vstack([np.zeros(count), np.eye(count)])
    prices = cost(basis).ravel()
    for _ in range(ROUNDS):
        blocks: list[Array] = []
        for name, family in families.items():
            active[name] = active.get(name) or set(range(JOINING))
            if family.size <= WHOLE:
                active[name] = set(range(family.size))
            blocks += list(family.matrices(basis, np.array(sorted(active[name]))).swapaxes(0, 1))
        solver.charge(PER_LMI_ENTRY * sum(block.size for block in blocks))
        c = prices[1:] - prices[0]
        x = (
            dense_solution(c, blocks, solver)
            if dense
            else solver.minimise(_cone_program(c, blocks))
        )
        if x is None:
            return None
        x, slacks = x[:count], {}
        for name, family in families.items():
            matrices = family.matrices(x[None], np.arange(family.size))[0]
            slacks[name] = np.linalg.eigvalsh(matrices)[:, 0]
        if any(slacks[name][sorted(active[name])].min() < -10 * TOLERANCE for name in families):
            return None
        if min(slack.min() for slack in slacks.values()) > -TOLERANCE:
            break
        for name, slack in slacks.items():
            active[name] |= {int(k) for k in _worst(slack, JOINING) if slack[k] < -TOLERANCE}
    active |= {name: set(map(int, _worst(slack, 2 * JOINING))) for name, slack in slacks.items()}
    return x


def _worst(slacks: Array, count: int) -> Integers:
    """The members with the least slack, but only one of those that are alike."""
    return np.unique(slacks.round(9), return_index=True)[1][:count]


def _cone_program(prices: Array, blocks: Sequence[Array]) -> ConeProgram:
    """Each block's matrix equals a semidefinite variable."""
    parts = []
    for block in blocks:
        i, j = triangle(block.shape[-1])
        parts.append(block[:, i, j] * np.where(i == j, 1, 2**0.5))
    values = np.hstack(parts)
    slopes = sparse.csr_array((values[1:] - values[0]).T)
    A = sparse.hstack([-slopes, sparse.eye_array(values.shape[1])], format="csr")
    cones = Cones(len(prices), 0, (), tuple(block.shape[-1] for block in blocks))
    return ConeProgram(np.append(prices, np.zeros(values.shape[1])), A, values[0], cones)
