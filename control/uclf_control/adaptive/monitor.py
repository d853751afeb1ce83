"""The conditions on which the guarantee rests, each as a margin that is negative once it fails."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from uclf_control.adaptive.equations import Equations
from uclf_control.operations import dot
from uclf_control.routine import ROUNDING

REASONS = {
    "left_set": "the state was outside the certified set",
    "input": "the input left the range for which the metric is proved",
    "geodesic": "the geodesic did not converge",
    "rose": "the law's Lyapunov-like function rose",
    "truth": "the true parameters lie outside Θ",
    "disturbance": "a disturbance left its interval",
    "no_adaptation": "nothing adapts, and the estimate is not the truth",
    "diverged": "the state escaped, or left the domain of the equations",
    "stalled": "the loop became too fast to integrate",
}
# V_c counts as rising when its rate is above this share of the terms that make it up.
RISE = 1e-7


@dataclass(frozen=True)
class Lapse:
    """From `time` on the theorems say nothing. The run may still converge."""

    time: float
    kind: str
    reason: str

    @classmethod
    def of(cls, kind: str, time: float) -> "Lapse":
        return cls(time, kind, REASONS[kind])

    def __str__(self) -> str:
        return f"at t = {self.time:.4g}, {self.reason}"


@dataclass(frozen=True)
class Watch:
    kind: str
    reason: str
    margin: sp.Expr


def watches(equations: Equations) -> list[Watch]:
    """What the controller can see for itself, with no knowledge of the truth."""
    found = [Watch(k, REASONS[k], margin) for k, margin in equations.uclf.values.margins.items()]
    for i in equations.law.moving:
        if i not in equations.guarantee.absorbed:
            cell = equations.cells[len(equations.gains) + i]
            reason = f"the gain of {equations.tuning.names[i]} reached its floor"
            # On the floor this difference is exactly 0, in any precision.
            height = equations.program.let("height", cell.symbol - cell.low)
            found.append(Watch("floor", reason, height / cell.low - 1e-12))
    return found


def blind_watches(equations: Equations) -> list[Watch]:
    """What stands in, on hardware, for the watches that need the truth.

    With constant gains dV_c/dt is at most the model's dV/dt plus the transients. With no
    adaptation nothing bounds it, unless the estimate happens to be the truth.
    """
    uclf, values = equations.uclf, equations.uclf.values
    if not equations.law.adapts:
        reason = "nothing adapts, so nothing holds unless the estimate is the truth"
        unknown = uclf.plant.inputs and uclf.estimate
        return [Watch("no_adaptation", reason, sp.S.NegativeOne)] if unknown else []
    proved = equations.guarantee.kind == "closed-loop"
    if proved or equations.tuning.law != "constant" or not any(equations.tau):
        return []
    fall = [values.dt, dot(values.dx, uclf.flow(equations.u))]
    fall = [-values.Q] if uclf.plant.disturbances else fall
    terms = [*(equations.dead_zone * term for term in fall), *equations.tau]
    reason = "the estimates' transients outweighed the fall of V"
    return [Watch("rose", reason, _not_rising(equations, terms))]


def watch_lyapunov(
    equations: Equations, truth: Sequence[sp.Expr], flow: Sequence[sp.Expr], allowance: sp.Expr
) -> tuple[sp.Expr, Watch]:
    """The law's V_c, less its integral term, and a watch on its rate along `flow`.

    `truth` is in the lumps. The rate is exact, by the chain rule, so an integrator's error is
    never taken for a rise. It leaves out a set point's move, which starts the theorem afresh.
    """
    uclf, program = equations.uclf, equations.program
    V, dt, *dx = uclf.values.V, uclf.values.dt, *uclf.values.dx
    if uclf.values.gradient is not None:
        V, dt, *dx = program.again([V, dt, *dx], dict(zip(uclf.estimate, truth, strict=True)))
    phi, slope = equations.outside_dead_zone(V)
    phi = program.define(program.symbol("phi"), phi)
    errors = [program.let("error", a - b) for a, b in zip(uclf.estimate, truth, strict=True)]
    Vc = program.let("Vc", equations.law.lyapunov(phi, errors))
    weight, *weights = program.gradient(Vc, (phi, *equations.memory))
    terms = [weight * term for term in (slope * dt, slope * dot(dx, flow), *equations.tau)]
    terms += [a * cell.rate for a, cell in zip(weights, equations.cells, strict=True)]
    return Vc, Watch("rose", REASONS["rose"], _not_rising(equations, [*terms, -allowance]))


def _not_rising(equations: Equations, terms: Sequence[sp.Expr]) -> sp.Expr:
    terms = [equations.program.let("term", term) for term in terms]
    negligible = 1e-10 * equations.defaults.typical_V * equations.uclf.rate
    return (RISE + ROUNDING) * sp.Add(*map(abs, terms)) + negligible - sp.Add(*terms)
