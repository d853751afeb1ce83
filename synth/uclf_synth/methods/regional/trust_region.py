"""Growing a candidate's set within one template, by trust-region steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uclf_model.sampling import Array
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.subproblem import Subproblem
from uclf_synth.methods.regional.templates import Template
from uclf_synth.sos.cones import Cones
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in

MAX_RADIUS, MIN_RADIUS = 0.25, 0.01
MAX_STEPS = 50
# The violation that a step may leave, relative to the typical size of its condition.
TOLERANCE = 0.01
# A template needs a budget for this many steps, and a proof costs about this many.
FEWEST_STEPS, PROOF_STEPS = 7, 3
# A coarse clock can say that a step took no time.
LEAST_PACE = 1e-3


@dataclass(frozen=True)
class Growth:
    """`truncated` says that time ended the growth, not convergence."""

    candidate: Candidate
    truncated: bool


def grown(
    roa: RoaProblem,
    template: Template,
    start: Candidate,
    solver: Solver,
    seconds: float,
    say: Callable[[str], None],
) -> Growth | None:
    """The candidate after about `seconds` of growth, unless the template is too large for that."""
    end = solver.budget.meter.spent + seconds
    if least_seconds(roa, template) * FEWEST_STEPS > seconds:
        return None
    subproblem = Subproblem(roa, template, start, solver)
    pace = subproblem.program().seconds
    if pace * FEWEST_STEPS > seconds:
        return None
    say(f"growing the set with {template}")
    began = solver.budget.meter.spent
    fitted = subproblem.fit_multipliers()
    # The estimate misses the fill-in between many blocks. A step costs more than this fit did.
    pace = max(pace, solver.budget.meter.spent - began, LEAST_PACE)
    if not fitted or pace * FEWEST_STEPS > seconds:
        return None
    trust = _TrustRegion(subproblem, [subproblem.size], violation=subproblem.violation())
    for count in range(MAX_STEPS, 0, -1):
        began = solver.budget.meter.spent
        if (left := min(count, (end - began) / pace - PROOF_STEPS)) < 1:
            break
        # The last steps shrink, because the violation that a step leaves is its size squared.
        trust.radius = min(trust.radius, MIN_RADIUS * 4 ** min(int(left) - 1, 9))
        if not trust.advance():
            break
        pace = max(solver.budget.meter.spent - began, LEAST_PACE)
    # With the feedback held still, a step errs only in the multipliers, which a slightly lower
    # level repairs. An error near the equilibrium no level would.
    for radius in (0.01, 0.03, 0.1) if start.feedback else ():
        if (trust.subproblem.step(radius, feedback_moves=False) or -1) > 0:
            break
    return Growth(trust.subproblem.candidate, truncated=left < min(count, 3))


@dataclass
class _TrustRegion:
    """The trust region, sized to keep each point's true violation small enough to repair."""

    subproblem: Subproblem
    sizes: list[float]
    radius: float = MAX_RADIUS / 2
    violation: float = 0.0

    def advance(self) -> bool:
        """Take a step, and say whether to go on."""
        subproblem, radius = self.subproblem, self.radius
        before = [each.values for each in subproblem.variables]
        margin = subproblem.step(radius)
        violation = subproblem.violation()
        too_long = violation > max(4 * TOLERANCE, self.violation) and radius > MIN_RADIUS
        if margin is None or too_long:
            for each, values in zip(subproblem.variables, before, strict=True):
                each.values = values
            self.radius = max(radius / 2, MIN_RADIUS)
            return radius > MIN_RADIUS
        self.sizes.append(subproblem.size)
        gains, self.violation = np.diff(self.sizes), violation
        # The violation grows as the square of the step. An infeasible step is busy repairing.
        factor = min(_change(gains, radius), max(0.5, (TOLERANCE / (violation + 1e-12)) ** 0.5))
        factor = factor if margin > -1e-4 else 0.9
        self.radius = min(max(radius * factor, MIN_RADIUS), MAX_RADIUS)
        if abs(self.sizes[-1] - self.sizes[0]) > 0.4:
            # The set is no longer round and of unit size in the subproblem's coordinates.
            self.subproblem = Subproblem(
                subproblem.roa, subproblem.template, subproblem.candidate, subproblem.base.solver
            )
            self.subproblem.fit_multipliers()
            self.sizes = [self.subproblem.size]
        return radius > MIN_RADIUS or abs(gains[-1]) > 1e-3


def _change(gains: Array, radius: float) -> float:
    """The factor for the trust radius, from the gains so far in the log of the set's radius."""
    if gains[-1] > 0.05 * radius:
        return 1.5
    if len(gains) > 1 and np.abs(gains[-2:]).sum() < 6e-4:
        return 0.15
    if len(gains) > 2 and gains[-3:].sum() < 1e-3:
        return 0.4
    return 0.6 if gains[-1] < 0 else 1.0


def least_seconds(roa: RoaProblem, template: Template) -> float:
    """A low estimate of a step's time, which spares building a program that is far too large."""
    system = roa.rows.system
    drift = max(degree_in(f, system.states)[1] for f in system.flow.values())
    half = (template.degree + max(drift, template.feedback_degree)) // 2
    if half <= 2 and template.degree == 2:
        return 0.0
    size = math.comb(len(system.states) + half - 1, half)
    count = math.prod(d + 2 for d in template.degrees.values())
    equations = count * math.comb(len(system.states) + 2 * half - 1, 2 * half)
    return min(Cones(0, 0, (), (size,) * count).costs(equations).values())[0]
