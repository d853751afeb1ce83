"""The conditions on which the guarantee rests, each as a margin that is negative once it fails."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from uclf_control.adaptive.equations import Equations
from uclf_control.program import dot

REASONS = {
    "left_set": "the state was outside the certified set",
    "geodesic": "the geodesic did not converge",
    "rose": "the law's Lyapunov-like function rose",
    "truth": "the true parameters lie outside Θ",
    "no_adaptation": "nothing adapts, and the estimate is not the truth",
    "diverged": "the state escaped, or left the domain of the equations",
    "stalled": "the loop became too fast to integrate",
}
# V_c counts as rising when its rate is above this share of the terms that make it up.
ROUNDING = 1e-7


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
        cell = equations.cells[len(equations.gains) + i]
        reason = f"the gain of {equations.tuning.names[i]} reached its floor"
        found.append(Watch("floor", reason, cell.symbol / cell.low - (1 + 1e-12)))
    return found


def watch_lyapunov(
    equations: Equations, truth: Sequence[sp.Expr], flow: Sequence[sp.Expr], allowance: sp.Expr
) -> tuple[sp.Expr, Watch]:
    """The law's V_c, less its integral term, and a watch on its rate along `flow`.

    The rate is exact, by the chain rule, so an integrator's error is never taken for a rise.
    """
    uclf, let = equations.uclf, equations.program.let
    values, V = uclf.values, sp.Dummy("V")
    Vc = equations.law.lyapunov(V, [a - b for a, b in zip(uclf.estimate, truth, strict=True)])
    terms = [Vc.diff(V) * term for term in (values.dt, dot(values.dx, flow), *equations.tau)]
    terms += [Vc.diff(cell.symbol) * cell.rate for cell in equations.cells] + [-allowance]
    terms = [let("term", term.xreplace({V: values.V})) for term in terms]
    negligible = 1e-10 * equations.defaults.typical_V * uclf.rate
    margin = ROUNDING * sum(map(abs, terms)) + negligible - sum(terms)
    return Vc.xreplace({V: values.V}), Watch("rose", REASONS["rose"], margin)
