"""Enlarging a candidate's set within one template, for as long as that pays and work is left."""

import math
from collections.abc import Callable

from uclf_synth import budget
from uclf_synth.methods.global_.direct import degree_under
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.methods.regional.subproblem import Subproblem
from uclf_synth.methods.regional.templates import Template
from uclf_synth.methods.regional.trust_region import TrustRegion
from uclf_synth.sos.cones import Cones
from uclf_synth.sos.solver import Solver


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
    trust = TrustRegion(subproblem, subproblem.violation())
    for _ in range(round(budget.MAX_STEPS * max(solver.effort, 1))):
        before = plan.remaining
        if before < pace * (1 + budget.FINISHING_STEPS) or not trust.advance():
            break
        pace = before - plan.remaining
        if budget.has_stalled(trust.gains, solver.effort):
            break
    if not trust.settle():
        return None
    if SublevelSet(roa, trust.subproblem.candidate.V, roa.useful_level).volume <= worth:
        return None
    return trust.finished()


def least_work(roa: RoaProblem, template: Template) -> float:
    """A low estimate of a step's work, which spares building a program that is far too large."""
    system = roa.rows.system
    drift = degree_under(system, system.flow.values(), system.states, template.feedback_degree)
    half = (template.degree + drift) // 2
    if half <= 2 and template.degree == 2:
        return 0.0
    size = math.comb(len(system.states) + half - 1, half)
    count = math.prod(d + 2 for d in template.degrees.values())
    equations = count * math.comb(len(system.states) + 2 * half - 1, 2 * half)
    return min(Cones(0, 0, (), (size,) * count).costs(equations).values())[0]
