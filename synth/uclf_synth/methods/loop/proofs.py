"""Exact proofs of the claims that a design has gained."""

from contextlib import suppress
from dataclasses import replace

from flint import fmpq, fmpq_mat

from uclf_checker.algebra.polynomial import at_zero, moved, variables_of
from uclf_checker.check import claims_of
from uclf_checker.design import Cells, Design, Lyapunov, Proof, Square
from uclf_checker.errors import Rejected
from uclf_checker.frames.rows import ExactRows, Rows
from uclf_checker.proofs.squares import Claim, Domain, check_proof
from uclf_synth.methods.coordinates import Coordinates
from uclf_synth.methods.regional.conditions import without_region
from uclf_synth.methods.regional.problem import RoaProblem
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.methods.sampled.prover import prove_by_cells
from uclf_synth.sos.lowering import Ansatz
from uclf_synth.sos.program import prove
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in

# The claims that V falls. They are the likeliest to fail, so they are tried first.
FALLING = ("loop", "cost", "decrease")
FEW_STATES = 4


def completed(rows: Rows, design: Design, solver: Solver) -> Design | None:
    """The design in the frame of `rows` with a proof of every claim, if those it lacks have one."""
    try:
        claims = claims_of(rows, design)
    except Rejected:
        return None
    # More rows renumber the remainders, on which the proofs of the limits may rest.
    renumbered = rows.chart.frame.rows.keys() != design.frame.rows.keys()
    proofs = {
        name: proof
        for name, proof in design.proofs.items()
        if name in claims and not (renumbered and "limit" in name and _fails(claims[name], proof))
    }
    for name in sorted(claims.keys() - proofs.keys(), key=lambda n: (n not in FALLING, n)):
        if (proof := _proof(rows, design, name, claims[name], solver)) is None:
            return None
        proofs[name] = proof
    return replace(design, frame=rows.chart.frame, proofs=proofs)


def _fails(claim: Claim, proof: Proof | Cells) -> bool:
    with suppress(Rejected):
        if not isinstance(proof, Cells):
            check_proof("", claim, proof)
        return False
    return True


def _proof(
    rows: Rows, design: Design, name: str, claim: Claim, solver: Solver
) -> Proof | Cells | None:
    if isinstance(rows, ExactRows):
        return prove_by_cells(claim, rows, solver)
    f, states = design.function, rows.system.states
    assert isinstance(f, Lyapunov)
    V, plain = rows.lifted(f.V), Claim(claim.polynomial, without_region(claim.domain))
    degree = degree_in(V, states)[1]
    if name == "starts":
        return prove(claim, solver, Ansatz(elevation=degree - 2 if len(states) < 3 else 0))
    if design.level is None:
        pairs = zip(states, f.coordinates, strict=True)
        z, ansatz = Coordinates({e: moved(z, rows.ring) for e, z in pairs}), Ansatz()
    else:
        roa = RoaProblem(rows, fmpq(0), fmpq(0))
        ansatz = roa.ansatz("decrease" if name in FALLING else name, claim, degree)
        if "face" in name:
            return prove(plain, solver, ansatz) or prove(_unboxed(plain), solver, ansatz)
        z = SublevelSet(roa, V, float(design.level)).whitening
    if name == "positive":
        plain = Claim(claim.polynomial, rows.system.domain)
    first: Proof = ()
    if (outside := plain.domain.hypotheses.get("outside")) is not None:
        # A claim with no constant term would be given only multipliers that vanish at rest.
        weight = f.decay / 16 or fmpq(1, 2**20)
        first = (Square({"outside": 1}, (rows.ring.constant(1),), fmpq_mat([[weight]])),)
        plain = Claim(plain.polynomial - weight * outside, plain.domain)
        if len(states) <= FEW_STATES:
            # No constant multiplier suits a disturbance at both edges of the band of levels.
            bounds = rows.system.remainders.items()
            anchored = [r for r, bound in bounds if not at_zero(bound, rows.ring.names())]
            ansatz = replace(ansatz, constant=anchored)
    proof = prove(z.claim(plain), solver, ansatz)
    if proof is None and design.method != "sos" and design.level is not None:
        # A V that was built on the whole box may need the box's sides.
        return prove(claim, solver, ansatz)
    return proof and first + z.proof_out_of(proof)


def _unboxed(claim: Claim) -> Claim:
    """The box as plain hypotheses. Bernstein's basis sees a face that moves far only poorly."""
    used, ring = variables_of(claim.polynomial), claim.polynomial.context()
    box = tuple(name for name in claim.domain.box if name in used)
    return Claim(claim.polynomial, Domain((), Domain(box).nonnegatives(ring)))
