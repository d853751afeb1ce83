"""A prediction error for composite adaptation that needs no derivative of the state.

Write a row of the plant as dx/dt = F − Rᵀθ, and filter with the pole k:

    dw/dt = k(x − w) + F,  w(0) = x(0);      dW/dt = k(R − W),  W(0) = 0.

Then k(x − w) = −Wᵀθ exactly, so ε = k(x − w) + Wᵀθ̂ equals Wᵀθ̃. Adding βWε to the gradient lowers
dV_c/dt by βε², and adds to the transients. The manual has the proof, for any weights β(t) ≥ 0.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from uclf_checker.errors import InputError
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.survey import Survey
from uclf_control.adaptive.tuning import Tuning
from uclf_control.operations import TINY, clip, dot, largest
from uclf_control.uclfs.base import Uclf

# A gain counts as on its floor in full, and less and less up to this share above it.
NEAR_FLOOR = 0.25
# The term fades out while the transients take this last share of Σβε².
FADE = 0.25


class Prediction:
    """`pull` is ΣβWε over the equations, with an entry for each parameter, and `square` is Σβε².

    `cells` are the filters, and `resting` has their values after a long rest. An equation's β is
    `composite`, plus `prediction_rate` over its WᵀΓW. That counts as no less than it is at rest,
    and the part is left out where it is 0 there. So the rate is the same in any units.
    """

    def __init__(self, uclf: Uclf, u: list[sp.Expr], tuning: Tuning, survey: Survey) -> None:
        self.uclf, plant, program, pole = uclf, uclf.plant, uclf.program, tuning.filter_rate
        sizes = tuning.gain @ survey.excitation if tuning.prediction_rate else 0 * uclf.scale
        if not (tuning.composite or sizes.any()):
            raise InputError(
                "prediction_rate has no effect here, since no parameter shows in the equations "
                "while the plant rests. Give `composite` instead."
            )
        # A sampled controller lowers these two, if its period is too long for them.
        self.speeds = {program.symbol("speed"): a for a in (tuning.prediction_rate, pole)}
        speed, lowered = (program.define(*pair) for pair in self.speeds.items())
        pole = lowered if tuning.prediction_rate else pole
        theta = program.copies("theta", uclf.estimate)
        self.pull, self.square = [sp.S.Zero] * len(theta), sp.S.Zero
        self.cells: list[Cell] = []
        self.resting: dict[sp.Symbol, sp.Expr] = {}
        rows = zip(plant.states, uclf.x, uclf.flow(u, theta), strict=True)
        for j, (state, x, flow) in enumerate(rows):
            regressors = program.gradient(-flow, theta)
            R = {i: entry for i, entry in enumerate(regressors) if entry != 0}
            if not (R and (tuning.composite or sizes[j])):
                continue
            W, w = {i: program.symbol("W") for i in R}, program.symbol("w")
            if program.depends(regressors, theta):
                F = flow + dot(regressors, theta)
            else:
                # That sum would leave rounding error where F is 0.
                (F,) = program.again([flow], dict.fromkeys(theta, sp.S.Zero))
            self.cells.append(Cell(f"{state}_filtered", w, pole * (x - w) + F, x, uclf.scale[j]))
            self.resting[w] = x + dot(regressors, uclf.estimate) / pole
            error = pole * (x - w) + sum(W[i] * uclf.estimate[i] for i in W)
            error = program.let("epsilon", error)
            beta = sp.sympify(tuning.composite)
            if sizes[j]:
                size = sum(tuning.gain[i] * W[i] ** 2 for i in W)
                beta = program.let("beta", beta + speed / largest(size, sizes[j]))
            self.square += beta * error**2
            for i, entry in R.items():
                name = f"{state}_{plant.parameters[i]}_filtered"
                self.cells.append(Cell(name, W[i], pole * (entry - W[i])))
                self.resting[W[i]] = entry
                self.pull[i] += beta * W[i] * error

    def share(self, gains: Sequence[sp.Expr], floors: Mapping[int, float]) -> sp.Expr:
        """The factor on β, which is 0 unless Σβε² pays for what the term adds to the transients.

        Only the gains at their `floors` count, since above it a gain's own law pays.
        """
        uclf, let, Theta = self.uclf, self.uclf.program.let, self.uclf.plant.Theta
        pull, cuts = [let("pull", a) for a in self.pull], sp.Tuple(*Theta.inequalities)
        coupled = [i for i, symbol in enumerate(Theta.symbols) if cuts.has(symbol)]
        added = []
        for i, floor in floors.items():
            if (slope := uclf.values.dtheta[i]) == 0:
                continue
            if i in coupled:
                # Projection on a cut mixes the rates, but shortens them in the norm of Γ⁻¹.
                rise = abs(slope) * sp.sqrt(
                    gains[i] * sum(gains[j] * pull[j] ** 2 for j in coupled)
                )
            else:
                rise = largest(-gains[i] * slope * pull[i], 0)
            near = let("near", clip(1 - (gains[i] / floor - 1) / NEAR_FLOOR, 0, 1))
            added.append(near * let("rise", rise))
        if not added:
            return sp.S.One
        square = let("square", self.square)
        return let("share", clip((square - sum(added)) / (FADE * square + TINY), 0, 1))
