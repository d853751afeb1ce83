"""The closed loop as numerical functions. It holds no sympy, so it travels cheaply to workers."""

import itertools

import numpy as np
import sympy as sp

from uclf_control.adaptive.equations import Equations
from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.monitor import watch_lyapunov, watches
from uclf_control.kernel import Kernel
from uclf_control.scenario import Scenario
from uclf_control.simulation.trial import Trial, landmarks
from uclf_model.parameter_set import Array
from uclf_model.symbols import TIME

# A state this many times farther from the target than its start or its scale has escaped.
ESCAPE = 1e6


class Loop:
    """The state z is the plant's, then the controller's memory, then the integral in V_c.

    `field(z, (t,), truth)` gives dz/dt, then the distance to the target in the user's units and
    in the certificate's, then the margin of each of `watches`. `outputs` takes the same.
    """

    def __init__(self, equations: Equations, trial: Trial, duration: float) -> None:
        uclf, program, plant = equations.uclf, equations.program, equations.uclf.plant
        self.n, self.p = len(uclf.x), len(uclf.estimate)
        truth = program.symbols("truth", self.p)
        held = program.symbols("held", len(plant.inputs))
        true = dict(zip(plant.parameters, truth, strict=True))

        def flow(u: list[sp.Expr]) -> list[sp.Expr]:
            known = true | dict(zip(plant.inputs, u, strict=True))
            rows = zip(plant.states, plant.dynamics, strict=True)
            return uclf.let(
                "flow", (f.xreplace(known) + trial.disturbance.get(x, 0) for x, f in rows)
            )

        rates, allowance = flow(equations.u), program.let("allowance", equations.law.allowance())
        Vc, rise = watch_lyapunov(equations, truth, rates, allowance)
        integral = Cell(
            "integral", program.symbol("integral"), allowance, size=_size_of_Vc(equations)
        )
        states = zip(plant.states, uclf.x, rates, uclf.scale, strict=True)
        cells = [Cell(s.name, x, rate, x, size) for s, x, rate, size in states]
        cells += [*equations.cells, integral]
        # An equilibrium is judged at the truth. A reference is defined by the estimate.
        at = {} if uclf.target.reference else true
        target = uclf.let("target", (entry.xreplace(at) for entry in uclf.target.states))
        error = [program.let("error", x - end) for x, end in zip(uclf.x, target, strict=True)]
        distances = [
            sp.sqrt(sum((e / s) ** 2 for e, s in zip(error, scale, strict=True)))
            for scale in ([1] * self.n, uclf.scale)
        ]
        watched = [*watches(equations), rise]

        z = [cell.symbol for cell in cells]
        arguments = {"z": z, "t": [uclf.t], "truth": truth}

        def kernel(**results: list[sp.Expr]) -> Kernel:
            return Kernel(program.routine(arguments, results))

        margins = [watch.margin for watch in watched]
        self.field = kernel(rates=[c.rate for c in cells], distances=distances, margins=margins)
        self.outputs = kernel(u=equations.u, V=[uclf.values.V, Vc - integral.symbol], target=target)
        self.settled = kernel(z=[*uclf.x, *equations.settled(equations.memory), integral.symbol])
        starts = {"z": [cell.start for cell in cells]}
        self._start = Kernel(program.routine({"x": uclf.x, "theta": uclf.estimate}, starts))
        self.sample_period, self.noise = trial.sample_period, trial.noise
        if trial.sample_period:
            self.controls = kernel(u=equations.u, rates=[c.rate for c in cells[self.n :]])
            open_loop = {"x": uclf.x, "t": [uclf.t], "truth": truth, "u": held}
            self.plant = Kernel(program.routine(open_loop, {"rates": flow(list(held))}))

        self.names = tuple(cell.name for cell in cells)
        self.watches = tuple((watch.kind, watch.reason) for watch in watched)
        self.size, self.low, self.high = np.array([(c.size, c.low, c.high) for c in cells]).T.copy()
        self.gains = slice(self.n + self.p, self.n + 2 * self.p)
        timed = (f for row in plant.dynamics for f in row.atoms(sp.exp) if f.free_symbols == {TIME})
        signals = itertools.chain(trial.disturbance.values(), uclf.target.reference.values(), timed)
        self.stops = landmarks(signals, duration)

    def start(self, scenario: Scenario) -> Array:
        self.field.reset()
        return self._start(scenario.start, scenario.estimate)


def _size_of_Vc(equations: Equations) -> float:
    return float(np.sum(equations.tuning.eta / equations.tuning.gain)) or 1.0
