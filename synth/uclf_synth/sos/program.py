"""The face of the SOS layer: polynomial unknowns, claims about them, and exact solutions."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq
from scipy import sparse

from uclf_checker.algebra.polynomial import Poly, Ring, total, variable
from uclf_checker.design import Proof
from uclf_checker.frames.rows import TAG
from uclf_checker.proofs.squares import Claim, Domain
from uclf_model.sampling import Array
from uclf_synth.budget import MAX_REDUCTIONS, PER_BLOCK, PER_CLAIM, PER_ROUNDED_NONZERO, PER_TERM
from uclf_synth.sos.assembly import Assembly, Side, Solution
from uclf_synth.sos.blocks import Identity
from uclf_synth.sos.facial import drop_forced_zeros, reduce_faces
from uclf_synth.sos.lowering import Ansatz, lower
from uclf_synth.sos.rounding import rounded
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import power_of_two

EVERYWHERE, PLAIN = Domain(), Ansatz()
CLEARLY_POSITIVE, CLEARLY_NEGATIVE = 2e-7, -1e-4
# A preferred solution keeps at most the margin 2^−MARGIN_BITS.
MARGIN_BITS = 7


@dataclass(frozen=True, eq=False)
class Unknown:
    """A combination of `terms` with unknown coefficients. `poly` stands for it in claims."""

    terms: Sequence[Poly]
    place: slice
    poly: Poly


@dataclass(frozen=True)
class ExactSolution:
    values: Sequence[fmpq]
    proofs: dict[str, Proof]

    def __call__(self, poly: Poly) -> Poly:
        """The polynomial with the solution in place of its unknowns."""
        terms: dict[tuple[int, ...], fmpq] = defaultdict(fmpq)
        for (*powers, unknown), coefficient in poly.terms():
            terms[(*powers, 0)] += coefficient * self.values[unknown]
        return poly.context().from_dict(terms)


class Program:
    """Claims that are affine in unknown coefficients.

    Unknown number i is stored as the i-th power of the ring's last variable, so polynomials
    with unknowns add, differentiate and multiply by known ones as any others do.
    """

    def __init__(self, ring: Ring, solver: Solver) -> None:
        self.ring, self.solver = ring, solver
        self._count = 1
        self._identities: dict[str, Identity] = {}
        self._sides: list[Side] = []

    def copy(self, claims: bool = True) -> "Program":
        """A program with the same unknowns, which reuses the claims already lowered, if asked."""
        program = Program(self.ring, self.solver)
        program._count = self._count
        if claims:
            program._identities, program._sides = dict(self._identities), list(self._sides)
        return program

    def unknown(self, terms: Iterable[Poly]) -> Unknown:
        terms, start, tag = list(terms), self._count, variable(self.ring, TAG)
        self._count += len(terms)
        parts = [term * tag ** (start + i) for i, term in enumerate(terms)]
        while len(parts) > 8:
            parts = [total(self.ring, parts[i : i + 8]) for i in range(0, len(parts), 8)]
        return Unknown(terms, slice(start, self._count), total(self.ring, parts))

    def scalar(self) -> Unknown:
        return self.unknown([self.ring.constant(1)])

    def require_nonnegative(
        self, poly: Poly, on: Domain = EVERYWHERE, name: str = "", ansatz: Ansatz = PLAIN
    ) -> None:
        self.solver.keep_time()
        identity = lower(poly, on, ansatz, self.solver.blocks)
        self._identities[name or f"#{len(self._identities)}"] = identity
        self.solver.charge(PER_CLAIM + PER_TERM * len(poly) + PER_BLOCK * len(identity.blocks))

    def require_at_least(self, rows: Mapping[Unknown, Array], bounds: Array) -> None:
        """Σ rows[u]·u ≥ bounds. Side constraints guide the solver; rounding ignores them."""
        self._sides.append(Side(self._matrix(rows, -bounds), curved=False))

    def require_near(self, unknown: Unknown, centre: Array, metric: Array, radius: float) -> None:
        """|metric·(unknown − centre)| ≤ radius."""
        rows = {unknown: np.vstack([0 * centre, metric])}
        offset = np.append(radius, -metric @ centre)
        self._sides.append(Side(self._matrix(rows, offset), curved=True))

    @property
    def seconds(self) -> float:
        """The work of one solve, roughly, in nominal seconds."""
        return self._assembly().seconds

    def minimise(
        self,
        cost: Mapping[Unknown, Array],
        margin: float = 0.0,
        price: float = 1e3,
        rough: bool = False,
    ) -> Solution | None:
        """Solve in floating point. Gram eigenvalues below `margin` cost `price` for each unit."""
        vector = np.zeros(self._count)
        for unknown, weights in cost.items():
            vector[unknown.place] = weights
        return self._assembly().solve(self.solver, vector, margin, price, rough)

    def smallest(
        self,
        unknowns: Sequence[Unknown],
        margin: float,
        price: float | None = None,
        rough: bool = False,
    ) -> Solution | None:
        """Solve in floating point for the coefficients of least norm."""
        program = self.copy()
        norm = program.scalar()
        columns = [j for unknown in (norm, *unknowns) for j in range(program._count)[unknown.place]]
        selection = sparse.eye_array(program._count, format="csr")[columns]
        program._sides.append(Side(sparse.coo_array(selection), curved=True))
        solution = program.minimise({norm: np.ones(1)}, margin, price or 10 / margin, rough)
        return solution and replace(solution, values=solution.values[: self._count])

    def solve_exactly(
        self, small: Sequence[Unknown] = (), cost: Mapping[Unknown, Array] | None = None
    ) -> ExactSolution | None:
        """Rational unknowns with a proof of every claim, or None if none was found.

        Among the solutions it prefers one with `small` coefficients, or else with a low `cost`.
        """
        identities = list(self._identities.values())
        if self._count > 1 and not drop_forced_zeros(identities, self._count, self.solver):
            return None
        for _ in range(MAX_REDUCTIONS):
            central = self.minimise({}, margin=1.0, price=1.0)
            if central is None or central.margin < CLEARLY_NEGATIVE:
                return None
            if central.margin > CLEARLY_POSITIVE:
                entries = sum(len(b.triplets[0]) for each in identities for b in each.blocks)
                self.solver.charge(PER_ROUNDED_NONZERO * entries)
                margin = min(central.margin / 8, 2**-MARGIN_BITS)
                preferred = self.minimise(cost, margin, 10 / margin) if cost else None
                for solution in (self.smallest(small, margin) if small else preferred, central):
                    roomy = solution is not None and solution.margin > CLEARLY_POSITIVE / 8
                    if solution and roomy and (exact := rounded(identities, solution)):
                        values, proofs = exact
                        return ExactSolution(
                            values, dict(zip(self._identities, proofs, strict=True))
                        )
            if not reduce_faces(identities, central):
                break
        return None

    def _assembly(self) -> Assembly:
        return Assembly(list(self._identities.values()), self._sides, self._count)

    def _matrix(self, rows: Mapping[Unknown, Array], offset: Array) -> sparse.coo_array:
        matrix = np.zeros((len(offset), self._count))
        matrix[:, 0] = offset
        for unknown, part in rows.items():
            matrix[:, unknown.place] = part
        return sparse.coo_array(matrix)


def prove(claim: Claim, solver: Solver, ansatz: Ansatz = PLAIN) -> Proof | None:
    """An exact proof of a claim that has no unknowns, if one is found."""
    if claim.polynomial.is_zero():
        return ()
    # Margins are judged in absolute terms, so the claim must be of moderate size.
    largest = float(max(map(abs, claim.polynomial.coeffs())))
    unit = power_of_two(largest / np.clip(largest, 1, 2**8))
    program = Program(claim.polynomial.context(), solver)
    program.require_nonnegative(claim.polynomial / unit, claim.domain, "claim", ansatz)
    if (solution := program.solve_exactly()) is None:
        return None
    return scaled(solution.proofs["claim"], unit)


def scaled(proof: Proof, factor: fmpq) -> Proof:
    """A proof of the claim times a positive factor."""
    return tuple(replace(square, gram=square.gram * factor) for square in proof)
