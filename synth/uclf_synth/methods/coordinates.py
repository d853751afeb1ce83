"""Solving in other coordinates z(e), and bringing the result back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from uclf_checker.algebra.polynomial import Poly, moved, substitute, variable
from uclf_checker.design import Proof
from uclf_checker.frames.rows import System
from uclf_checker.proofs.squares import Claim, Domain


@dataclass(frozen=True)
class Coordinates:
    """A triangular polynomial map whose diagonal is constant. The new states keep the old names."""

    forward: Mapping[str, Poly]

    @cached_property
    def backward(self) -> dict[str, Poly]:
        """e(z). Each pass of back-substitution settles at least one more state."""
        own = {e: variable(z.context(), e) for e, z in self.forward.items()}
        diagonal = {e: z.derivative(e) for e, z in self.forward.items()}
        others = {e: z - diagonal[e] * own[e] for e, z in self.forward.items()}
        inverse = dict.fromkeys(own, 0 * next(iter(own.values())))
        for _ in own:
            inverse = {e: (own[e] - substitute(others[e], inverse)) / diagonal[e] for e in own}
        return inverse

    def into(self, poly: Poly) -> Poly:
        return substitute(poly, self.backward)

    def out_of(self, poly: Poly) -> Poly:
        return substitute(poly, self.forward)

    def domain(self, domain: Domain) -> Domain:
        return Domain(domain.box, {name: self.into(h) for name, h in domain.hypotheses.items()})

    def claim(self, claim: Claim) -> Claim:
        return Claim(self.into(claim.polynomial), self.domain(claim.domain))

    def system(self, system: System) -> System:
        return replace(
            system,
            flow={e: self.into(system.derivative(self.forward[e])) for e in system.states},
            domain=self.domain(system.domain),
            remainders={r: self.into(bound) for r, bound in system.remainders.items()},
        )

    def proof_out_of(self, proof: Proof) -> Proof:
        ring = next(iter(self.forward.values())).context()
        return tuple(
            replace(square, basis=tuple(self.out_of(moved(z, ring)) for z in square.basis))
            for square in proof
        )
