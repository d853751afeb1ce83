"""Global certificates under input limits. A polynomial is unbounded, so limited inputs rest."""

from collections.abc import Callable
from dataclasses import replace

from uclf_checker.algebra.polynomial import at_zero
from uclf_checker.frames.rows import Rows, System
from uclf_checker.theorems.lyapunov import lyapunov_claims
from uclf_synth.methods.global_.convex import Found
from uclf_synth.sos.program import prove
from uclf_synth.sos.solver import Solver


def within_limits(
    rows: Rows, solver: Solver, method: Callable[[System], Found | None]
) -> Found | None:
    """What the method finds for the plant with each limited input held at its rest value."""
    system, chart = rows.system, rows.chart
    held = [
        v for v, u in zip(chart.v, chart.plant.inputs, strict=True) if u in chart.problem.limits
    ]
    if not held:
        return method(system)
    idle = replace(
        system,
        flow={e: at_zero(f, held) for e, f in system.flow.items()},
        inputs=tuple(v for v in system.inputs if v not in held),
        remainders={r: at_zero(bound, held) for r, bound in system.remainders.items()},
    )
    if (found := method(idle)) is None:
        return None
    feedback = dict(zip(idle.inputs, found.function.feedback, strict=True))
    whole = tuple(feedback.get(v, rows.ring.constant(0)) for v in system.inputs)
    function, proofs = replace(found.function, feedback=whole), dict(found.proofs)
    for name, claim in lyapunov_claims(rows, function, None).items():
        if name not in proofs:
            if (proof := prove(claim, solver)) is None:
                return None
            proofs[name] = proof
    return Found(function, proofs)
