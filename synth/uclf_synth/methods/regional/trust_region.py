"""Enlarging a candidate's set within one template, by sequential convex programming.

Each step solves the subproblem of `subproblem.py` within a radius. A step leaves the true,
bilinear conditions violated by about the square of its length, so the radius is set to keep that
violation small enough for the next step to repair.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from uclf_synth import budget
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.methods.regional.subproblem import Subproblem
from uclf_synth.methods.regional.templates import Template
from uclf_synth.sos.cones import Cones
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in

MAX_RADIUS, FIRST_RADIUS, MIN_RADIUS = 0.25, 0.125, 0.01
# The violation that a step aims to leave, and the most that it may, relative to the condition.
VIOLATION, MAX_VIOLATION = 0.01, 0.04
# A step that gains this share of its radius was held back by the radius.
BRISK = 0.05
EXPAND, HESITATE, RETREAT, REJECT = 1.5, 0.9, 0.6, 0.5
# Below this margin a subproblem was infeasible, and its step went into repairs.
INFEASIBLE = -1e-4
# When the log of the set's radius has moved this far, the coordinates are whitened again.
DRIFT = 0.4
# The last steps hold the feedback still, at the first of these radii that is feasible.
FINAL_RADII = (0.01, 0.03, 0.1)


def enlarged(
    roa: RoaProblem,
    template: Template,
    start: Candidate,
    solver: Solver,
    work: float,
    worth: float = 0.0,
    say: Callable[[str], None] = lambda _: None,
) -> Candidate | None:
    """A candidate whose volume exceeds `worth`, if about `work` nominal seconds find one."""
    plan, solver = solver.budget.at_most(work), solver.at_most(budget.OVERRUN * work)
    return solver.attempt(lambda: _enlarged(roa, template, start, solver, plan, worth, say))


def _enlarged(
    roa: RoaProblem,
    template: Template,
    start: Candidate,
    solver: Solver,
    plan: budget.Budget,
    worth: float,
    say: Callable[[str], None],
) -> Candidate | None:
    def affordable(pace: float) -> bool:
        return pace * (budget.FEWEST_STEPS + budget.FINISHING_STEPS) <= plan.remaining

    if not affordable(least_work(roa, template)):
        return None
    subproblem = Subproblem(roa, template, start, solver)
    if not affordable(pace := subproblem.program().seconds / budget.OVERESTIMATE):
        return None
    say(f"growing the set with {template}")
    before = plan.remaining
    # The estimate misses the fill-in between many blocks. A step costs more than this fit does.
    if not subproblem.fit_multipliers() or not affordable(
        pace := max(pace, before - plan.remaining)
    ):
        return None
    trust = _TrustRegion(subproblem, subproblem.violation())
    for _ in range(round(budget.MAX_STEPS * max(solver.effort, 1))):
        before = plan.remaining
        if before < pace * (1 + budget.FINISHING_STEPS) or not trust.advance():
            break
        pace = before - plan.remaining
        if budget.has_stalled(trust.gains, solver.effort):
            break
    if SublevelSet(roa, trust.subproblem.candidate.V, roa.useful_level).volume <= worth:
        return None
    return trust.finished()


@dataclass
class _TrustRegion:
    """`gains` are those of the accepted steps, in the log of the volume."""

    subproblem: Subproblem
    violation: float
    radius: float = FIRST_RADIUS
    gains: list[float] = field(default_factory=list)

    def advance(self) -> bool:
        """Try a step, and say whether another can follow."""
        subproblem, radius = self.subproblem, self.radius
        size, before = subproblem.size, [each.values for each in subproblem.variables]
        margin = subproblem.step(radius)
        violation = subproblem.violation()
        too_long = violation > max(MAX_VIOLATION, self.violation) and radius > MIN_RADIUS
        if margin is None or too_long:
            for each, values in zip(subproblem.variables, before, strict=True):
                each.values = values
            self.radius = max(radius * REJECT, MIN_RADIUS)
            return radius > MIN_RADIUS
        gain, self.violation = subproblem.size - size, violation
        self.gains.append(gain * len(subproblem.system.states))
        factor = EXPAND if gain > BRISK * radius else RETREAT if gain < 0 else 1.0
        factor = min(factor, max(REJECT, math.sqrt(VIOLATION / (violation + 1e-12))))
        factor = factor if margin > INFEASIBLE else HESITATE
        self.radius = min(max(radius * factor, MIN_RADIUS), MAX_RADIUS)
        if abs(subproblem.size - subproblem.first_size) > DRIFT:
            self.subproblem = subproblem.recentred()
        return True

    def finished(self) -> Candidate:
        """The candidate after steps short enough to leave nothing that a proof would miss."""
        while self.violation > VIOLATION / 4 and self.radius > MIN_RADIUS:
            self.radius = radius = max(self.radius / 4, MIN_RADIUS)
            self.advance()
            self.radius = radius
        # With the feedback held still, a step errs only in the multipliers, which a slightly lower
        # level repairs. An error near the equilibrium no level would.
        for radius in FINAL_RADII:
            if (self.subproblem.step(radius, feedback_moves=False) or -1) > 0:
                break
        return self.subproblem.candidate


def least_work(roa: RoaProblem, template: Template) -> float:
    """A low estimate of a step's work, which spares building a program that is far too large."""
    system = roa.rows.system
    drift = max(degree_in(f, system.states)[1] for f in system.flow.values())
    half = (template.degree + max(drift, template.feedback_degree)) // 2
    if half <= 2 and template.degree == 2:
        return 0.0
    size = math.comb(len(system.states) + half - 1, half)
    count = math.prod(d + 2 for d in template.degrees.values())
    equations = count * math.comb(len(system.states) + 2 * half - 1, 2 * half)
    return min(Cones(0, 0, (), (size,) * count).costs(equations).values())[0]
