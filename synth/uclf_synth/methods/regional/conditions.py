"""The conditions inside {V ≤ 1}, linearised in V and the feedback k about a current point:

    decrease    −∂V/∂e·F(e, k, θ, r) − 2λV ≥ 0   for every remainder r within its bound,
    slacks      h(e, k, θ, r) ≥ 0                for each input limit and constraint h.

With gains, the decrease also pays for the transient of adaptation, as the loop's theorem asks.
"""

from dataclasses import dataclass

from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, total
from uclf_checker.design import Loop
from uclf_checker.frames.rows import System
from uclf_checker.proofs.squares import Claim, Domain
from uclf_checker.theorems.loop import moving_parameters, transient_factors
from uclf_synth.methods.coordinates import Coordinates
from uclf_synth.methods.regional.problem import Candidate, RoaProblem

# The search asks for a little more decay than the proof will claim.
SPARE_DECAY = fmpq(33, 32)


@dataclass(frozen=True)
class Conditions:
    """`system` is the roa's in the coordinates `z`. The decrease is measured in `unit`."""

    roa: RoaProblem
    z: Coordinates
    system: System
    unit: fmpq

    def about(self, now: Candidate, new: Candidate) -> dict[str, Claim]:
        """Affine in `new`, and exact if its feedback is the current one."""
        system, roa, k = self.system, self.roa, now.feedback
        free, domain = system.derivative(now.V), system.domain
        rate = system.derivative(new.V, k) + self._change(free, now, new)
        if (loop := roa.loop(fmpq(1))) is not None:
            domain = Domain(domain.box + roa.rows.g, domain.hypotheses)
            rate = rate + self._transient(loop, now, new)
        decrease = (-rate - 2 * SPARE_DECAY * roa.decay * new.V) / self.unit
        claims = {"decrease": Claim(decrease, domain | system.bounds_in(rate, k))}
        for name, room in roa.slacks.items():
            if not roa.is_mirrored(name):
                room = self.z.into(room)
                bounded = system.domain | system.bounds_in(room, k)
                claims[name] = Claim(system.under(room, k) + self._change(room, now, new), bounded)
        return claims

    def _change(self, poly: Poly, now: Candidate, new: Candidate) -> Poly:
        """What the new feedback adds to the polynomial, to first order: inputs may multiply."""
        system = self.system
        steps = zip(system.inputs, now.feedback, new.feedback, strict=True)
        parts = (system.under(poly.derivative(v), now.feedback) * (b - a) for v, a, b in steps)
        return total(system.ring, parts)

    def _transient(self, loop: Loop, now: Candidate, new: Candidate) -> Poly:
        """Σ a(V)·b(V, k) by the product rule."""
        rows, under, parts = self.roa.rows, self.system.under, []
        moving = {*moving_parameters(rows, now.V), *moving_parameters(rows, new.V)}
        before, after = (
            transient_factors(rows, self.z.out_of(c.V), loop, moving) for c in (now, new)
        )
        for old, changed in zip(before, after, strict=True):
            (a, b), (new_a, new_b) = (map(self.z.into, pair) for pair in (old, changed))
            b_now = under(b, now.feedback)
            change = under(new_b, now.feedback) - b_now + self._change(b, now, new)
            parts.append(new_a * b_now + a * change)
        return total(rows.ring, parts)


def without_region(domain: Domain) -> Domain:
    """The domain without the region's sides.

    Each side costs a Gram block, and a V that grows outward needs none of them.
    """
    kept = {name: h for name, h in domain.hypotheses.items() if not name.startswith("region")}
    return Domain(domain.box, kept)
