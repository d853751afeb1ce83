"""From "nonnegative on a domain" to an identity with Gram blocks, in Putinar's form.

For f ≥ 0 where each hⱼ ≥ 0 and the parameters p are in a box, it asks for

    f = Σₖ Bₖ(p)·zᵀGₖz + Σⱼ hⱼ·Σₖ Bⱼₖ(p)·zⱼᵀGⱼₖzⱼ,   with every G ⪰ 0,

where the B are Bernstein polynomials, which are nonnegative on the box, and the z are monomials.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, moved, ring_of, variable, variables_of
from uclf_checker.frames.rows import TAG
from uclf_checker.proofs.squares import Domain
from uclf_model.sampling import Integers, exponents_of, keys
from uclf_synth.sos import bernstein
from uclf_synth.sos.basis import Symmetry, distinct, newton_basis, spanning, sums, term_cliques
from uclf_synth.sos.blocks import Block, Identity

# Past this many Bernstein coefficients, the parameters join the monomial basis instead.
MAX_COEFFICIENTS = 800

MAX_CACHED = 100

BlockCache = dict[tuple[str, bytes], list[Block]]


@dataclass(frozen=True)
class Ansatz:
    """How rich a proof to look for.

    `surplus` raises the degree of the squares, and `elevation` the Bernstein degree. Hypotheses
    in `constant` get multipliers free of the state. With `cliques`, each multiplier is a sum
    over those groups of states, and the main block is split by term sparsity.
    """

    surplus: int = 0
    elevation: int = 0
    constant: Collection[str] = ()
    cliques: Sequence[Sequence[str]] | None = None


def lower(poly: Poly, domain: Domain, ansatz: Ansatz, cache: BlockCache | None = None) -> Identity:
    return _Lowering(poly, domain, ansatz).identity({} if cache is None else cache)


class _Lowering:
    def __init__(self, poly: Poly, domain: Domain, ansatz: Ansatz) -> None:
        own, box = variables_of(poly), set(domain.box)
        # A cut of Θ says nothing useful about a polynomial that is free of its parameters.
        used = {
            name: h
            for name, h in domain.hypotheses.items()
            if not variables_of(h) <= box or variables_of(h) & own
        }
        every = own.union(*map(variables_of, used.values())) - {TAG}
        self.names = [name for name in poly.context().names() if name in every]
        self.ring, self.ansatz = ring_of([*self.names, TAG]), ansatz
        self.poly = moved(poly, self.ring)
        self.hypotheses = [({name: 1}, moved(h, self.ring)) for name, h in used.items()]

        polys = [self.poly, *(h for _, h in self.hypotheses)]
        highest = dict(zip(self.names, np.max([p.degrees() for p in polys], axis=0), strict=False))
        degrees = {p: int(highest[p]) + ansatz.elevation for p in self.names if p in box}
        # Bernstein coefficients see a curved cut poorly, where the S-procedure is tight.
        curved = (h for h in polys[1:] if variables_of(h) <= box and h.total_degree() > 1)
        joint = set().union(*map(variables_of, curved))
        self.many = (
            math.prod(d + 1 for p, d in degrees.items() if p not in joint) > MAX_COEFFICIENTS
        )
        self.joint = [p for p in degrees if self.many or p in joint]
        self.degrees = {p: d for p, d in degrees.items() if p not in self.joint}
        for p in self.joint:
            self.hypotheses.append(({f"1+{p}": 1, f"1-{p}": 1}, 1 - variable(self.ring, p) ** 2))
        self.tangent = [name for name in self.names if name[0] == "y"]
        self.remainders = [name for name in self.names if name[0] == "r"]
        self.states = [x for x in self.names if x[0] not in "yr" and x not in box]

    def identity(self, cache: BlockCache) -> Identity:
        exponents = exponents_of(self.poly)
        support = self._support(exponents)
        # Iterations change coefficients, not monomials, so they can share their blocks.
        hypotheses = [(powers, h.str()) for powers, h in self.hypotheses]
        shape = repr((self.names, self.degrees, self.joint, self.ansatz, hypotheses))
        if (key := (shape, np.sort(keys(support)).tobytes())) not in cache:
            if len(cache) >= MAX_CACHED:
                del cache[next(iter(cache))]
            cache[key] = self._all_blocks(support)
        return Identity(self.poly, exponents, self.degrees, list(cache[key]))

    def _all_blocks(self, support: Integers) -> list[Block]:
        shapes = [self._support(exponents_of(h)) for _, h in self.hypotheses]
        symmetry = Symmetry(np.vstack([support, *shapes]))
        blocks: list[Block] = []
        supports = [support]
        for (powers, h), shape in zip(self.hypotheses, shapes, strict=True):
            for rows in self._multiplier_bases(powers, shape, support, shapes):
                for part in symmetry.split(rows):
                    supports.append(sums(sums(part, part), shape))
                    blocks += self._blocks(powers, h, part)
        support = distinct(np.vstack(supports))
        groups = (self.states, self.remainders, self.tangent, self.joint)
        for part in symmetry.split(newton_basis(support, map(self._columns, groups))):
            sparse = self.many or self.ansatz.cliques is not None
            for rows in term_cliques(part, support) if sparse else [part]:
                blocks += self._blocks({}, self.ring.constant(1), rows)
        return blocks

    def _columns(self, names: Collection[str]) -> list[int]:
        return [i for i, name in enumerate(self.names) if name in names]

    def _support(self, exponents: Integers) -> Integers:
        """The monomials, blind to unknowns and to the parameters that Bernstein takes out."""
        exponents = exponents.copy()
        exponents[:, [*self._columns(self.degrees), -1]] = 0
        return distinct(exponents)

    def _multiplier_bases(
        self, powers: dict[str, int], shape: Integers, support: Integers, shapes: list[Integers]
    ) -> Iterator[Integers]:
        """Bases that bring a hypothesis up to the degree of the whole identity."""

        def half_degree(names: Collection[str]) -> int:
            columns = self._columns(names)
            top = np.vstack([support, *shapes])[:, columns].sum(axis=1).max()
            return int(top + top % 2 - shape[:, columns].sum(axis=1).max()) // 2

        if not len(support):
            return
        moving = self._columns(self.states + self.remainders)
        low = max(0, support[:, moving].sum(axis=1).min() - shape[:, moving].sum(axis=1).min() + 1)
        high = half_degree(self.states) + self.ansatz.surplus
        linear = int(bool(self.tangent))
        fixed = powers.keys() <= set(self.ansatz.constant)
        # A cut or a side of Θ multiplies the whole claim, so it cannot be sparse in the states.
        cliques = self.ansatz.cliques if shape[:, moving].any() else None
        for states in [[]] if fixed or high == 0 else cliques or [self.states]:
            groups = [
                (self._columns(states), int(low) // 2, high),
                (self._columns(self.tangent), linear, linear),
                (self._columns(self.joint), 0, half_degree(self.joint)),
            ]
            rows = spanning(len(self.names) + 1, groups)
            if not shape[:, moving].any() and (extra := self._columns(self.remainders)):
                rows = np.vstack([rows, spanning(rows.shape[1], [(extra, 1, 1), *groups[1:]])])
            yield rows

    def _blocks(self, powers: dict[str, int], h: Poly, rows: Integers) -> Iterator[Block]:
        """One block for each Bernstein polynomial that can multiply the hypothesis."""
        own = {p: int(h.degrees()[self.names.index(p)]) for p in self.degrees}
        degrees = {p: d - own[p] for p, d in self.degrees.items()}
        weight = bernstein.homogenised(h, own)
        for index in bernstein.indices(degrees):
            count = bernstein.binomial(degrees, index)
            sides = {f"1+{p}": k for p, k in index.items()}
            sides |= {f"1-{p}": degrees[p] - k for p, k in index.items()}
            yield Block(
                powers | {name: k for name, k in sides.items() if k},
                fmpq(count, 2 ** sum(degrees.values())),
                weight * self.ring.term(count, [index.get(x, 0) for x in self.ring.names()]),
                rows,
            )
