"""The envelope r, under which √V may do as it likes, and above which V's own feedback acts.

r = fill·ceiling. The ceiling is the highest √V that leaves the estimates their reserve, and rises
as the gains fall. The fill decays at V's own rate, which forces convergence. Prediction errors top
it up, so on a real plant the envelope stays near the ceiling and only guards the certified set.
An anchored loop needs no reserve. It is guarded by V₀, which is V taken at the first estimate.
"""

from collections.abc import Sequence

import sympy as sp

from uclf_checker.algebra.expression import ZERO
from uclf_checker.theorems import learning
from uclf_control.learning.estimator import Estimator
from uclf_control.learning.model import Model, Vector
from uclf_control.operations import TINY, clip, largest, where
from uclf_model.conversion import as_sympy

# V's own feedback comes in over this share of the level r².
BLEND = 0.1
# The rate at which a unit of prediction error tops up the fill.
REFILL = 30.0
# Outside the proof, the envelope is put this many times as high as √V.
CLEARANCE = 3.0


class Envelope:
    """At these diagonal entries of Γ. `load` is the governor's, which must not pass 1.

    The proof keeps `bounded`, which is V or V₀, at most `top`.
    """

    def __init__(self, model: Model, gains: Sequence[sp.Expr]) -> None:
        uclf, loop = model.uclf, model.design.loop
        self.V, self.start_level = uclf.values.V, uclf.start_level or 1.0
        self.bounded, self.top, self.anchored = self.V, 1.0, False
        self.ceiling: sp.Expr = sp.S.One
        self.load: sp.Expr | None = None
        if loop and loop.level is not None:
            first = (sp.Float(float(x)) for x in model.learner.estimate)
            (self.bounded,) = uclf.program.again(
                [self.V], dict(zip(uclf.estimate, first, strict=True))
            )
            # The state and the rest point are both in the set, so √V is at most its diameter.
            self.top, self.anchored = float(loop.level), True
            self.ceiling = sp.Float(2 * self.top**0.5)
            self.load = uclf.program.let("load", self.bounded / ((1 - BLEND) * self.start_level))
        elif loop:
            self.ceiling, self.load = _ceiling(model, gains)

    def freedom(self, fill: sp.Expr) -> sp.Expr:
        """The share of the input that is left to the learner's own feedback."""
        share = _under(self.V, (fill * self.ceiling) ** 2)
        if self.anchored:
            share *= _under(self.bounded, largest(fill, 1) ** 2 * self.start_level)
        return share

    def lifted(self, level: sp.Expr | float) -> sp.Expr:
        """The least fill. Above `level` nothing is proved, so the learner does its best."""
        unit = self.start_level**0.5 if self.anchored else self.ceiling
        return where(level < self.bounded, CLEARANCE * sp.sqrt(largest(self.bounded, 0)) / unit, 0)


def _ceiling(model: Model, gains: Sequence[sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
    chart, learner, uclf, let = model.chart, model.learner, model.uclf, model.uclf.program.let
    units = {f"@{name}": value for name, value in model.units().items()}
    reserve = sum(
        float(learning.travel(chart, learner, group))
        * uclf.program.let_all("slope", [as_sympy(slope, units)])[0]
        * sp.sqrt(largest(gains[i], 0))
        for group in learning.needed_groups(chart, learner)
        for i, slope in zip(model.columns(group), group.slopes, strict=True)
        if slope is not ZERO
    )
    headroom, least = float(learning.headroom(chart, model.design)), (uclf.start_level or 1) ** 0.5
    top = let("ceiling", largest(headroom - (reserve := let("reserve", reserve)), least))
    load = uclf.values.V / ((1 - BLEND) * top**2)
    if learning.needs_default_setpoints(learner):
        load = largest(load, (reserve / (headroom - least)) ** 2)
    return top, let("load", load)


def _under(V: sp.Expr, level: sp.Expr) -> sp.Expr:
    return clip((1 - V / (level + TINY)) / BLEND, 0, 1)


def surprise(estimators: Sequence[Estimator], errors: Vector) -> sp.Expr:
    """The size of those prediction errors whose squares are proved to have a finite integral."""
    unknown = {j for x in estimators for j in x.model.rows(x.group)}
    parts = [error for j, error in enumerate(errors) if j not in unknown]
    parts += [a for x in estimators if x.group.divisor is not None for a in x.residuals(errors)]
    return sp.Add(*map(abs, parts))
