"""From a candidate to exact proofs, at the highest level that has them.

With V and the feedback fixed, each of the checker's claims is a convex program of its own.
"""

from collections.abc import Iterable, Mapping

from flint import fmpq

from uclf_checker.algebra.polynomial import total, variable
from uclf_checker.design import Design, Lyapunov, Proof
from uclf_checker.proofs.squares import Claim
from uclf_checker.theorems.lyapunov import lyapunov_claims
from uclf_synth.methods.coordinates import Coordinates
from uclf_synth.methods.regional.conditions import without_region
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.sos.program import prove
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, power_of_two

# A grown candidate is nearly right. A seed's level is only a guess, and need not be pressed.
LEVELS = tuple(fmpq(k, 1000) for k in (999, 992, 960, 850, 600, 250, 50, 5))
# When steps are costly, a proof is tried before the last ones, at a level that spares them.
UNPOLISHED_LEVELS = (fmpq(994, 1000),)
SEED_LEVELS = tuple(fmpq(3, 4**k) for k in (1, 2, 3, 5))


def proved(
    roa: RoaProblem, candidate: Candidate, levels: Iterable[fmpq], solver: Solver, worth: float
) -> Design | None:
    """A design whose set of starts has more than the volume `worth`, if one can be proved."""
    ring, sublevel = roa.rows.ring, SublevelSet(roa, candidate.V)
    e = tuple(variable(ring, name) for name in roa.rows.system.states)
    floor = total(ring, (x * x for x in e)) * power_of_two(2**-20 / sum(sublevel.extents**2))
    function = Lyapunov(candidate.V, candidate.feedback, e, floor, 0 * floor, roa.decay)

    def promising(level: fmpq) -> bool:
        useful = float(level) - 1 + roa.useful_level
        return useful > 0 and SublevelSet(roa, candidate.V, useful).volume > worth

    return highest_level(roa, function, {}, filter(promising, levels), solver, sublevel.whitening)


def highest_level(
    roa: RoaProblem,
    function: Lyapunov,
    given: Mapping[str, Proof],
    levels: Iterable[fmpq],
    solver: Solver,
    z: Coordinates | None = None,
) -> Design | None:
    """The first of the falling levels at which every claim not `given` has a proof.

    Without coordinates `z` that make the set round, the proofs may use the sides of the region.
    """
    rows, hardest = roa.rows, "decrease"
    degree = degree_in(function.V, rows.system.states)[1]

    def proof_of(name: str, claim: Claim) -> Proof | None:
        if z is not None and name == "positive":
            claim = Claim(claim.polynomial, rows.system.domain)
        ansatz = roa.ansatz(name, claim, degree)
        plain = Claim(claim.polynomial, without_region(claim.domain))
        if z is None:
            proof = prove(plain, solver, ansatz)
            return prove(claim, solver, ansatz) if proof is None else proof
        if "face" in name:
            return prove(plain, solver, ansatz)
        proof = prove(z.claim(plain), solver, ansatz)
        return proof and z.proof_out_of(proof)

    for level in levels:
        claims, proofs = lyapunov_claims(rows, function, level, roa.loop(level)), dict(given)
        # The claim that failed last is the likeliest to fail again.
        for name in sorted(claims.keys() - given.keys(), key=lambda name: (name != hardest, name)):
            if (proof := proof_of(name, claims[name])) is None:
                hardest = name
                break
            proofs[name] = proof
        else:
            chart = rows.chart
            return Design(
                chart.problem, "sos", chart.frame, function, level, proofs, roa.loop(level)
            )
    return None
