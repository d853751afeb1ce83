"""The closed loop as numerical functions, which travel to workers more cheaply than formulas."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from uclf_control.adaptive.equations import Equations
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.monitor import watch_lyapunov, watches
from uclf_control.kernel import Kernel
from uclf_control.scenario import Scenario
from uclf_control.simulation.outcome import TAIL
from uclf_control.simulation.trial import Trial, landmarks
from uclf_model.parameter_set import Array
from uclf_model.symbols import TIME

# A state this many times farther from the target than its start or its scale has escaped.
# Beyond a regional set nothing is to be hoped for, and saturated inputs make the way out slow.
ESCAPE = {"global": 1e6, "regional": 100.0}


@dataclass(frozen=True)
class Sampling:
    """The loop of `Controller.step`. Its kernels take the truth and then the held input.

    `sample` maps z as measured to z with the next memory, and to that vector with the new input.
    `field` is the loop's between samples, with no margins.
    """

    times: Array
    noise: Array
    inputs: int
    sample: Kernel
    field: Kernel


class Loop:
    """The state z is the plant's, then the controller's memory, then the integral in V_c.

    `field(z, (t,), truth)` gives dz/dt, then the distance to the target in the user's units and
    in the certificate's, then the margin of each of `watches`. `outputs` and `settled` take the
    same arguments. An integrator must stop at each of `stops`.
    """

    def __init__(self, equations: Equations, trial: Trial, duration: float) -> None:
        uclf, program, tuning = equations.uclf, equations.program, equations.tuning
        self.n, self.p = len(uclf.x), len(uclf.estimate)
        truth, held = program.symbols("truth", self.p), program.symbols("held", len(equations.u))

        flow = equations.flow(truth, equations.u, trial.disturbance)
        allowance = program.let("allowance", equations.law.allowance())
        Vc, rise = watch_lyapunov(equations, truth, flow, allowance)
        watched = [*watches(equations), rise]
        integral, size = program.symbol("integral"), np.sum(tuning.eta / tuning.gain) or 1.0
        states = zip(uclf.plant.states, uclf.x, flow, uclf.scale, strict=True)
        cells = [Cell(state.name, x, rate, x, scale) for state, x, rate, scale in states]
        cells += [*equations.cells, Cell("integral", integral, allowance, 0.0, size)]
        target, distances = _target(equations, truth)

        def kernel(given: Sequence[sp.Symbol], **results: Sequence[sp.Expr]) -> Kernel:
            arguments = {"z": [cell.symbol for cell in cells], "t": [uclf.t], "given": given}
            return Kernel(program.routine(arguments, results))

        def settled(z: Sequence[sp.Expr]) -> list[sp.Expr]:
            return [*uclf.x, *equations.settled(z[self.n : -1]), z[-1]]

        rates, margins = [cell.rate for cell in cells], [watch.margin for watch in watched]
        self.field = kernel(truth, rates=rates, distances=distances, margins=margins)
        self.outputs = kernel(truth, u=equations.u, V=[uclf.values.V, Vc - integral], target=target)
        self.settled = kernel(truth, z=settled([cell.symbol for cell in cells]))
        starts = {"z": [cell.start for cell in cells]}
        self._start = Kernel(program.routine({"x": uclf.x, "theta": uclf.estimate}, starts))
        self.sampling: Sampling | None = None
        if period := trial.sample_period:
            times = period * np.arange(np.ceil(duration / period - 1e-9), dtype=np.float64)
            ahead = settled([program.let("ahead", c.symbol + period * c.rate) for c in cells])
            sample = kernel(truth + held, z=ahead, held=[*truth, *equations.u])
            coasting = equations.flow(truth, held, trial.disturbance) + [0] * (len(cells) - self.n)
            field = kernel(truth + held, rates=coasting, distances=distances)
            self.sampling = Sampling(times, trial.noise, len(held), sample, field)

        self.watches = tuple((watch.kind, watch.reason) for watch in watched)
        self.size, self.low, self.high = np.array([(c.size, c.low, c.high) for c in cells]).T
        self.escape = ESCAPE["global" if uclf.region is None else "regional"]
        self.gains = slice(self.n + self.p, self.n + 2 * self.p)
        terms = sp.Tuple(*uclf.plant.dynamics).atoms(sp.exp)
        timed = (term for term in terms if term.free_symbols == {TIME})
        signals = itertools.chain(trial.disturbance.values(), uclf.target.reference.values(), timed)
        self.stops = np.union1d(landmarks(signals, duration), [TAIL * duration])

    def start(self, scenario: Scenario) -> Array:
        self.field.reset()
        return self._start(scenario.start, scenario.estimate)


def _target(equations: Equations, truth: Sequence[sp.Symbol]) -> tuple[list[sp.Expr], ...]:
    """An equilibrium is judged at the truth. A reference is defined by the estimate."""
    uclf = equations.uclf
    at = {} if uclf.target.reference else dict(zip(uclf.plant.parameters, truth, strict=True))
    target = uclf.let("target", (entry.xreplace(at) for entry in uclf.target.states))
    squares = [uclf.program.let("error", x - a) ** 2 for x, a in zip(uclf.x, target, strict=True)]
    scaled = (square / size**2 for square, size in zip(squares, uclf.scale, strict=True))
    return target, [sp.sqrt(sum(squares)), sp.sqrt(sum(scaled))]
