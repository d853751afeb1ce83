"""The envelope r, under which √V may do as it likes, and above which V's own feedback acts.

r = fill·ceiling. The ceiling is the highest √V that leaves the estimates their reserve, and rises
as the gains fall. The fill decays at V's own rate, which forces convergence. Prediction errors top
it up, so on a real plant the envelope stays near the ceiling and only guards the certified set.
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


def ceiling(model: Model, gains: Sequence[sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
    """At these diagonal entries of Γ. With it comes the governor's load, which must not pass 1."""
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


def freedom(V: sp.Expr, envelope: sp.Expr) -> sp.Expr:
    """The share of the input that is left to the learner's own feedback."""
    return clip((1 - V / (envelope**2 + TINY)) / BLEND, 0, 1)


def surprise(estimators: Sequence[Estimator], errors: Vector) -> sp.Expr:
    """The size of those prediction errors whose squares are proved to have a finite integral."""
    unknown = {j for x in estimators for j in x.model.rows(x.group)}
    parts = [error for j, error in enumerate(errors) if j not in unknown]
    parts += [a for x in estimators if x.group.divisor is not None for a in x.residuals(errors)]
    return sp.Add(*map(abs, parts))


def lifted(V: sp.Expr, level: sp.Expr | float, top: sp.Expr) -> sp.Expr:
    """The least fill. Above `level` nothing is proved, so the learner is left to do its best."""
    return where(level < V, CLEARANCE * sp.sqrt(largest(V, 0)) / top, 0)
