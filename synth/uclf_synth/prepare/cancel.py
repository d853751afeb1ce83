"""Partial feedback linearisation: u as a function of a new input v, cancelling what is safe."""

from collections.abc import Sequence

from uclf_checker.algebra.arithmetic import Arithmetic, entries, matrix
from uclf_checker.algebra.expression import TIME, ZERO, Expr, add, symbol
from uclf_checker.algebra.guards import first_unproved, guards_of
from uclf_checker.algebra.identity import cancels
from uclf_checker.algebra.interval import Box
from uclf_checker.frames.chart import Chart, from_unit
from uclf_model.numerics.values import jacobian, matrix_of
from uclf_synth.prepare.lumping import is_affine
from uclf_synth.prepare.splitting import cancelled, is_polynomial, simplest, without_jumps
from uclf_synth.prepare.structure import independent, matched_parameters, near_rest

Inputs = tuple[Expr, ...]
# Each parameter in a mass matrix about quadruples the Gram blocks. This many are affordable.
FEW = 2


def cancelling_inputs(chart: Chart, box: Box) -> Inputs:
    """u(x, θ, t, v), which holds the plant at rest when v = 0. In `chart` it is u* + v.

    The driven states become integrators of v, unless that only spreads their terms to other rows.
    Under input limits every term counts against them, and cancelling costs margins. So nothing is
    cancelled, except by computed torque where the rows would hold too many nonlinear parameters.
    """
    plant, plain = chart.plant, chart.frame.inputs
    limited = plant.limits or add(*plant.constraints).has(*plant.inputs)
    if limited and (len(chart.p) <= FEW or is_affine(plant, plant.dynamics)):
        return plain
    known = _Known(chart)
    if not known.rows or add(*(b for row in known.B for b in row)).has(*plant.inputs):
        return plain
    if limited:
        torque = tuple(map(simplest, map(cancelled, known.integrating())))
        unfit = first_unproved(guards_of(*torque), box) or _rough_rows(chart, torque)
        return plain if unfit else torque
    clean = all(b is ZERO for k, row in enumerate(known.B) if k not in known.rows for b in row)
    both = (known.integrating(), known.without_matched())
    candidates = [u for u in both[:: 1 if clean else -1] if not first_unproved(guards_of(*u), box)]
    return min([*candidates, plain], key=lambda inputs: _rough_rows(chart, inputs))


def driven(chart: Chart, inputs: Inputs) -> list[Expr]:
    """d(x − equilibrium)/dt under these inputs, simplified where they have cancelled something."""
    plant, rows = chart.plant, []
    for F, rest in zip(plant.dynamics.values(), chart.frame.equilibrium, strict=True):
        row = F.substitute(dict(zip(plant.inputs, inputs, strict=True))) - rest.derivative(TIME)
        used = (u for u, name in zip(inputs, plant.inputs, strict=True) if F.has(name))
        cancels = any(u.has(*plant.states) or not is_polynomial(u, *u.variables) for u in used)
        rows.append(simplest(row) if cancels else row)
    return rows


class _Known:
    """The part of the plant that the controller knows, and a block of B that it can invert."""

    def __init__(self, chart: Chart) -> None:
        self.chart, plant = chart, chart.plant
        usual = {
            x: from_unit(chart.nominal[f"@{d}"], side)
            for x, (d, side) in chart.ranges.items()
            if d in chart.d
        }
        pairs = zip(plant.dynamics.values(), chart.frame.equilibrium, strict=True)
        self.flow = [without_jumps(F.substitute(usual)) - x.derivative(TIME) for F, x in pairs]
        self.B = jacobian(self.flow, plant.inputs)
        B = matrix_of([list(map(chart.scaled, row)) for row in self.B], near_rest(chart, 0))
        self.columns = independent(B)
        self.rows = independent(B[:, self.columns].T)

    def integrating(self) -> Inputs:
        names, plain = self.chart.plant.inputs, self.chart.frame.inputs
        others = {u: ZERO if j in self.columns else plain[j] for j, u in enumerate(names)}
        pairs = zip(self.rows, self.columns, strict=True)
        wanted = [symbol(f"@v{j + 1}") - self.flow[k].substitute(others) for k, j in pairs]
        return tuple((dict(enumerate(plain)) | self._solved(wanted)).values())

    def without_matched(self) -> Inputs:
        chart, plant, inputs = self.chart, self.chart.plant, list(self.chart.frame.inputs)
        at_rest = dict(zip(plant.states, chart.frame.equilibrium, strict=True))
        for p, phi in zip(chart.p, plant.parameters, strict=True):
            if p in matched_parameters(chart):
                psi = self._solved([-self.flow[k].derivative(phi) for k in self.rows])
                psi = {j: cancelled(entry) for j, entry in psi.items()}
                if not add(*psi.values()).has(*plant.inputs, *plant.parameters):
                    for j, entry in psi.items():
                        change = entry - entry.substitute(at_rest)
                        inputs[j] += ZERO if cancels(change) else symbol(phi) * change
        return tuple(inputs)

    def _solved(self, wanted: Sequence[Expr]) -> dict[int, Expr]:
        block = matrix([[cancelled(self.B[k][j]) for j in self.columns] for k in self.rows])
        solution, _ = Arithmetic().solve(block, matrix([[entry] for entry in wanted]))
        return dict(zip(self.columns, entries(solution), strict=True))


def _rough_rows(chart: Chart, inputs: Inputs) -> int:
    """How many rows would need a remainder."""
    return sum(not is_polynomial(row, *chart.plant.states) for row in driven(chart, inputs))
