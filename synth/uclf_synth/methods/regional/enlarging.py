"""Enlarging a candidate's set within one template, for as long as that pays and work is left."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from flint import fmpq

from uclf_synth import budget
from uclf_synth.methods.global_.direct import degree_under
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.proving import LEVELS, UNPOLISHED_LEVELS
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.methods.regional.subproblem import Subproblem
from uclf_synth.methods.regional.templates import Template
from uclf_synth.methods.regional.trust_region import TrustRegion
from uclf_synth.sos.cones import Cones
from uclf_synth.sos.solver import Solver


@dataclass
class Enlarging:
    """One template's steps, within about the work of `plan`. `pace` is the work of the last."""

    roa: RoaProblem
    template: Template
    solver: Solver
    plan: budget.Budget
    pace: float = 0.0

    def candidates(
        self, start: Candidate, worth: float, say: Callable[[str], None]
    ) -> Iterator[tuple[Candidate, Sequence[fmpq]]]:
        """Candidates with more than the volume `worth`, and the levels at which to try a proof.

        Each is a safer version of the one before, for when that has no proof.
        """
        if not self._affordable(least_work(self.roa, self.template)):
            return
        subproblem = Subproblem(self.roa, self.template, start, self.solver)
        self.pace = subproblem.program().seconds / budget.OVERESTIMATE
        if not self._affordable(self.pace):
            return
        say(f"growing the set with {self.template}")
        before = self.plan.remaining
        if not subproblem.fit_multipliers():
            return
        # The estimate misses the fill-in between many blocks. A step costs more than this fit does.
        self.pace = max(self.pace, before - self.plan.remaining)
        if not self._affordable(self.pace):
            return
        trust = TrustRegion(subproblem, subproblem.violation())
        if not self._climb(trust, worth):
            return
        if self.pace > budget.COSTLY_STEP and trust.is_nearly_exact:
            yield trust.subproblem.candidate, UNPOLISHED_LEVELS
        yield trust.finished(), LEVELS

    def _affordable(self, pace: float) -> bool:
        steps = budget.FEWEST_STEPS + budget.FINISHING_STEPS
        return pace * steps <= self.plan.remaining

    def _climb(self, trust: TrustRegion, worth: float) -> bool:
        """Take steps while they pay and work is left to finish. Say if the last point is
        usable, and has more than the volume `worth`."""
        plan, effort = self.plan, self.solver.effort
        for _ in range(round(budget.MAX_STEPS * max(effort, 1))):
            before = plan.remaining
            going = trust.advance()
            self.pace = before - plan.remaining
            if not going or plan.remaining < self.pace * (1 + budget.FINISHING_STEPS):
                break
            if trust.has_stalled(budget.worth_a_step(self.pace, effort)):
                break
        if not trust.settle():
            return False
        return (
            SublevelSet(self.roa, trust.subproblem.candidate.V, self.roa.useful_level).volume
            > worth
        )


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
