"""The envelope r, under which √V may do as it likes, and above which V's own feedback acts.

r = fill·ceiling. The ceiling is the highest √V that leaves the estimates their reserve, and rises
as the gains fall. The fill decays at V's own rate, which forces convergence. Prediction errors top
it up, so on a real plant the envelope stays near the ceiling and only guards the certified set.
An anchored loop needs no reserve. Its ceiling is 1, and the gauge of its set takes the place of √V.
"""

from collections.abc import Sequence

import sympy as sp

from uclf_checker.algebra.expression import ZERO
from uclf_checker.design import Quadratic
from uclf_checker.theorems import anchor, learning
from uclf_checker.theorems.quadratic import matrices_of
from uclf_control.learning.estimator import Estimator
from uclf_control.learning.model import Model, Vector
from uclf_control.operations import TINY, clip, dot, largest, smallest, where
from uclf_model.conversion import as_sympy

# V's own feedback comes in over this share of the level r².
BLEND = 0.1
# The rate at which a unit of prediction error tops up the fill.
REFILL = 30.0
# Outside the proof, the envelope is put this many times as high as √V.
CLEARANCE = 3.0


class Envelope:
    """At these diagonal entries of Γ. `load` is the governor's, which must not pass 1.

    The proof keeps `bounded`, which is V or V₀, at most `top`. `backup` is the input that does so.
    """

    def __init__(self, model: Model, gains: Sequence[sp.Expr]) -> None:
        uclf, loop = model.uclf, model.design.loop
        self.V, self.start_level = uclf.values.V, uclf.start_level or 1.0
        self.bounded, self.top, self.backup = self.V, 1.0, uclf.values.u or ()
        self.ceiling: sp.Expr = sp.S.One
        self.load: sp.Expr | None = None
        if loop and loop.level is not None:
            self.top = float(loop.level)
            self.bounded, gauge, self.backup = _anchored(model, self.start_level)
            outside = self.bounded / self.start_level
            self.V = uclf.program.let("height", where(gauge < 1, gauge**2, outside))
            self.load = uclf.program.let("load", self.V / (1 - BLEND))
        elif loop:
            self.ceiling, self.load = _ceiling(model, gains)

    def freedom(self, fill: sp.Expr) -> sp.Expr:
        """The share of the input that is left to the learner's own feedback."""
        return clip((1 - self.V / ((fill * self.ceiling) ** 2 + TINY)) / BLEND, 0, 1)

    def lifted(self, level: sp.Expr | float) -> sp.Expr:
        """The least fill. Above `level` nothing is proved, so the learner does its best."""
        height = sp.sqrt(largest(self.V, 0)) / self.ceiling
        return where(level < self.bounded, CLEARANCE * height, 0)


def _anchored(model: Model, level: float) -> tuple[sp.Expr, sp.Expr, list[sp.Expr]]:
    """V₀, the gauge μ of {V₀ ≤ level} about the estimate's rest point, and the backup input."""
    uclf, f, let = model.uclf, model.design.function, model.uclf.program.let
    assert isinstance(f, Quadratic)
    P = [list(map(float, row)) for row in matrices_of(model.chart, f)[0].tolist()]
    units = {f"@{name}": value for name, value in model.units().items()}
    offsets = anchor.rest_offsets(model.chart, model.learner.estimate)[1]
    delta, w = (
        uclf.program.let_all("offset", [as_sympy(x, units) for x in part])
        for part in (offsets, model.learner.offset)
    )
    e, pulls = model.error(), [let("pull", dot(row, delta)) for row in P]
    a, b = uclf.values.V, let("along", dot(pulls, e))
    room = let("room", level - dot(pulls, delta))
    # This root puts δ + e/μ on the edge.
    gauge = let("gauge", (b + sp.sqrt(largest(b**2 + a * room, 0))) / room)
    rows = zip(uclf.values.u or (), model.sizes, w or [0] * len(model.sizes), strict=True)
    backup = [let("backup", u + size * smallest(gauge, 1) * x) for u, size, x in rows]
    return let("anchored", a + 2 * b + level - room), gauge, backup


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


def surprise(estimators: Sequence[Estimator], errors: Vector) -> sp.Expr:
    """The size of those prediction errors whose squares are proved to have a finite integral."""
    unknown = {j for x in estimators for j in x.model.rows(x.group)}
    parts = [error for j, error in enumerate(errors) if j not in unknown]
    parts += [a for x in estimators if x.group.divisor is not None for a in x.residuals(errors)]
    return sp.Add(*map(abs, parts))
