"""Identities and side constraints as one sparse cone program, and its solution taken apart.

    minimise    cost·c + price·(cap − t)
    subject to  one linear equation in c and the Gram matrices G for each monomial of each identity,
                G ⪰ t·I,   t ≤ cap,   and the side constraints on the unknowns c.

The margin t may be negative, so a claim that fails still shows by how much.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from uclf_model.sampling import Array, Integers
from uclf_synth.sos.blocks import Identity
from uclf_synth.sos.cones import ConeProgram, Cones, triangle
from uclf_synth.sos.solver import Solver


@dataclass(frozen=True)
class Solution:
    """The unknowns (number 0 is the constant 1), and Gram matrices that are all ⪰ margin·I."""

    values: Array
    grams: list[list[Array]]
    margin: float


@dataclass(frozen=True)
class Side:
    """`matrix`·unknowns is nonnegative or, if `curved`, in the second-order cone."""

    matrix: sparse.coo_array
    curved: bool


class Assembly:
    """The variables are the unknowns, the margin's shortfall from a cap, and each G − margin·I."""

    def __init__(self, identities: Sequence[Identity], sides: Sequence[Side], count: int) -> None:
        self.identities, self.count = identities, count
        sides = sorted(sides, key=lambda side: side.curved)
        blocks = [(k, block) for k, identity in enumerate(identities) for block in identity.blocks]
        # The order of the variables: unknowns, shortfall, scalar blocks, sides, matrix blocks.
        order = sorted(range(len(blocks)), key=lambda i: blocks[i][1].size)
        sizes = np.array([blocks[i][1].size for i in order], dtype=int)
        scalars, lengths = int(np.sum(sizes == 1)), sizes * (sizes + 1) // 2
        slacks = sum(side.matrix.shape[0] for side in sides)
        self.starts = np.zeros(len(blocks), int)
        self.starts[order] = count + 1 + np.cumsum(lengths) - lengths + slacks * (sizes > 1)
        curved = tuple(side.matrix.shape[0] for side in sides if side.curved)
        nonnegative = 1 + scalars + slacks - sum(curved)
        self.cones = Cones(count - 1, nonnegative, curved, tuple(sizes[scalars:].tolist()))

        width = count + 1 + slacks + int(lengths.sum())
        self.root, self.diagonal = np.ones(width), np.zeros(width)
        starts, height = iter(self.starts), 0
        parts: list[tuple[Integers, Integers, Array]] = []
        for identity in identities:
            rows, columns, values = identity.triplets
            triplets = [(rows, columns, -values)]
            for block, start in zip(identity.blocks, starts, strict=False):
                i, j = triangle(block.size)
                self.diagonal[start : start + len(i)] = i == j
                self.root[start : start + len(i)] = np.where(i == j, 1, 2**0.5)
                rows, columns, values = block.triplets
                triplets.append((rows, columns + start, values / self.root[columns + start]))
            rows, columns, values = map(np.concatenate, zip(*triplets, strict=True))
            monomials, rows = np.unique(rows, return_inverse=True)
            parts.append((height + rows, columns, values))
            height += len(monomials)
        own = np.arange(slacks)
        parts.append((height + own, count + 1 + scalars + own, -np.ones(slacks)))
        for side in sides:
            rows, columns = np.array(side.matrix.coords, dtype=int)
            parts.append((height + rows, columns, side.matrix.data))
            height += side.matrix.shape[0]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        self.matrix = sparse.csr_array((values, (rows, columns)), shape=(height, width))

    @property
    def seconds(self) -> float:
        """The work of one solve, roughly, in nominal seconds."""
        return min(self.cones.costs(self.matrix.shape[0]).values())[0]

    def solve(
        self, solver: Solver, cost: Array, cap: float, price: float, rough: bool
    ) -> Solution | None:
        """Minimise cost·unknowns + price·(cap − margin), with margin ≤ cap."""
        matrix, count = self.matrix, self.count
        trace = np.asarray(matrix @ self.diagonal)
        b = -matrix[:, [0]].toarray().ravel() - cap * trace
        columns = [
            matrix[:, 1:count],
            sparse.csr_array(-trace.reshape(-1, 1)),
            matrix[:, count + 1 :],
        ]
        A = sparse.csr_array(sparse.hstack(columns, format="csr"))
        # Bernstein rows differ by binomial factors, and high powers by far more.
        size = abs(A).max(axis=1).toarray().ravel()
        if np.any(b[size == 0]):
            return None
        kept = np.flatnonzero(size)
        c = np.concatenate([cost[1:], [price], np.zeros(A.shape[1] - count)])
        # An unknown that nothing mentions would make the solver's equations singular.
        used = (np.arange(len(c)) >= count - 1) | (abs(A).sum(axis=0) > 0)
        cones, x = replace(self.cones, free=int(used[: count - 1].sum())), np.zeros(len(c))
        if len(kept):
            scaled = sparse.csr_array(sparse.diags_array(1 / size[kept]) @ A[kept][:, used])
            program = ConeProgram(c[used], scaled, b[kept] / size[kept], cones, rough)
            if (found := solver.minimise(program)) is None:
                return None
            x[used] = found
        return self.solution(np.append(1, x), cap - x[count - 1])

    def solution(self, x: Array, margin: float) -> Solution:
        entries, starts = x / self.root + margin * self.diagonal, iter(self.starts)

        def gram(size: int, start: int) -> Array:
            G, (i, j) = np.zeros((size, size)), triangle(size)
            G[i, j] = G[j, i] = entries[start : start + len(i)]
            return G

        grams = [[gram(b.size, next(starts)) for b in each.blocks] for each in self.identities]
        return Solution(x[: self.count], grams, margin)
