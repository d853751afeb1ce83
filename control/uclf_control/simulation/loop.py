"""The closed loop as numerical functions, which travel to workers more cheaply than formulas."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from uclf_control.adaptive.memory import Cell
from uclf_control.adaptive.monitor import watches
from uclf_control.equations import Equations, Watch
from uclf_control.kernel import Kernel
from uclf_control.operations import smallest
from uclf_control.program import Program
from uclf_control.scenario import Scenario
from uclf_control.simulation import domains
from uclf_control.simulation.health_log import HealthLog
from uclf_control.simulation.landmarks import landmarks
from uclf_control.simulation.other_plant import Joint
from uclf_control.simulation.outcome import TAIL
from uclf_control.simulation.signals import SignalDraws, Signals
from uclf_control.simulation.trial import Trial, rest_shift
from uclf_control.true_plant import true_flow, true_names
from uclf_control.uclfs.base import Uclf
from uclf_model.parameter_set import Array
from uclf_model.reading.printing import unparse
from uclf_model.symbols import TIME

# A state this many times farther from the target than its start or its scale has escaped.
# Beyond a regional set nothing is to be hoped for, and saturated inputs make the way out slow.
ESCAPE = {"global": 1e6, "regional": 100.0}

Vector = Sequence[sp.Expr]


@dataclass(frozen=True)
class Sampling:
    """The loop of `Controller.step`. Its kernels take what is given and then the held input.

    `sample` maps z to z with the next memory, and to that vector with the new input. Beside t it
    takes the error of each measurement.
    `field` is the loop's between samples, with no margins.
    """

    times: Array
    noise: Array
    delay: float
    inputs: int
    sample: Kernel
    field: Kernel


class Loop:
    """The state z is the plant's, then the controller's memory, then the integral in V_c.

    With another plant, its added states and the move of the rest point follow. `physical` has the
    places that move between samples.

    `field(z, (t,), given)` has three parts: dz/dt, a row of `Outcome.errors`, and the margin of
    each of `watches`. `given` is a scenario's. `outputs`, `settled` and `rooms` take the same
    arguments. An integrator must stop at each of `stops`.
    """

    def __init__(
        self,
        equations: Equations,
        trial: Trial,
        signals: Signals,
        duration: float,
        truth: Array | None = None,
    ) -> None:
        """A single run gives its `truth`, which a wrong constant needs to find the rest point.

        It also has a `health` log. That takes the arguments of `sample` if the run is sampled, and
        else those of `field` with the input added to what is given.
        """
        uclf, program, tuning = equations.uclf, equations.program, equations.tuning
        problem, drifts = trial.truth.problem(uclf.problem), trial.truth.drifts
        plant, declared = problem.plant, uclf.problem.plant
        self.n, self.p = len(uclf.x), len(uclf.estimate)
        first = program.symbols("truth", len(declared.parameters))
        draws = program.symbols("draw", SignalDraws(uclf, signals, duration).count)
        actual = dict(zip(map(str, declared.parameters), first, strict=True)) | dict(
            trial.truth.own
        )
        actual |= zip(drifts, uclf.let("truth", drifts.values()), strict=True)
        theta, own = ([sp.sympify(actual[p.name]) for p in x.parameters] for x in (declared, plant))
        given, lumps = first + draws, uclf.lumped.of(program, theta)
        # In a sweep each run has its own rest point, which a joint finds as the run starts.
        joined = trial.truth.other or (trial.constants and truth is None)
        joint = Joint(uclf, problem, own) if joined else None

        def driven(u: Vector) -> Callable[..., list[sp.Expr]]:
            u = [a * b for a, b in zip(trial.actuator_gain or [1] * len(u), u, strict=True)]
            return partial(joint.flow, u) if joint else partial(true_flow, uclf, plant, theta, u)

        true = driven(equations.u)
        written = signals.written(uclf, draws, lambda d: true(d, sticking=False)[: self.n])
        acting = {**trial.disturbance, **written.disturbances}
        flow = (whole := true(acting))[: self.n]
        for symbol, command in zip(equations.command, written.commands.values(), strict=True):
            program.define(symbol, command)
        equations.observe(flow)
        # The theorems are about the equations as typed, in which sign is never rounded off.
        typed = true(acting, sticking=False) if sp.Tuple(*plant.dynamics).has(sp.sign) else flow
        Vc, allowance, rises = equations.lyapunov(lumps, typed[: self.n])
        V, strays = equations.at_truth(theta, lumps)
        watched = [*_watch_intervals(uclf, written.disturbances), *watches(equations)]
        watched += rises + strays
        integral, size = program.symbol("integral"), np.sum(tuning.eta / tuning.gain) or 1.0
        states = zip(declared.states, uclf.x, flow, uclf.scale, strict=True)
        cells = [Cell(state.name, x, rate, x, scale) for state, x, rate, scale in states]
        cells += [*equations.cells, Cell("integral", integral, allowance, 0.0, size)]
        self.setpoints = slice(len(cells) - 1 - len(uclf.setpoints), len(cells) - 1)
        shift: Sequence[Any] = [0] * self.n
        added: list[Cell] = []
        if joint:
            rows = zip(joint.extra.items(), whole[self.n :], joint.size.tolist(), strict=True)
            added = [Cell(x.name, symbol, rate, 0.0, size) for (x, symbol), rate, size in rows]
            shift = joint.shift
        elif truth is not None:
            shift = rest_shift(uclf, plant, truth, duration).tolist()
        self.added = {cell.name: len(cells) + i for i, cell in enumerate(added)}
        self.physical = [*range(self.n), *self.added.values()]
        self.absent = tuple(x.name for x in joint.absent) if joint else ()
        self._starter = joint and joint.starter(given, trial.truth.start, duration)
        self._start = uclf.kernel([cell.start for cell in cells])
        more = added + [
            Cell("shift", symbol, sp.S.Zero) for symbol in (joint.shift if joint else ())
        ]
        cells, tail = cells + more, [cell.symbol for cell in more]
        target, errors = _target(equations, lumps, shift)
        z = [cell.symbol for cell in cells]

        def kernel(given: Sequence[sp.Symbol], **results: Vector) -> Kernel:
            return Kernel(program.routine({"z": z, "t": [uclf.t], "given": given}, results))

        rates, margins = [cell.rate for cell in cells], [watch.margin for watch in watched]
        self.field = kernel(given, rates=rates, errors=errors, margins=margins)
        shown = {"u": equations.u, "V": [V, Vc - integral], "target": target}
        shown |= {"commands": equations.command, "disturbances": [*written.disturbances.values()]}
        self.outputs = kernel(given, **shown, truth=theta, lumps=lumps)
        self.settled = kernel(
            given, z=[*uclf.x, *equations.settled(equations.memory), integral, *tail]
        )
        self._internal = uclf.target.internal_start
        rooms = domains.rooms(plant)
        inputs = [equations.u[declared.inputs.index(u)] for u in plant.inputs]
        names = true_names(joint.view if joint else uclf, plant, own, inputs, written.disturbances)
        self.terms = tuple(map(unparse, rooms))
        self.rooms = kernel(given, rooms=program.let_all("room", rooms.values(), names))

        self.sampling: Sampling | None = None
        held = program.symbols("held", len(equations.u))
        seen: tuple[Any, ...] = held, program, {"z": z, "t": [uclf.t], "given": given + held}
        if period := trial.sample_period:
            times = period * np.arange(np.ceil(duration / period - 1e-9), dtype=np.float64)
            moving = dict(zip(self.physical, driven(held)(acting), strict=True))
            coasting = [moving.get(i, sp.S.Zero) for i in range(len(cells))]
            field = kernel(given + held, rates=coasting, errors=errors)
            sampled, before, ahead = equations.sampled(period)
            x, noise = _read(sampled, equations, trial.resolution)
            arguments = {
                "z": [*x, *before, integral, *tail],
                "t": [uclf.t, *noise],
                "given": given + held,
            }
            results = {"z": [*x, *ahead, integral + period * allowance, *tail]}
            sample = Kernel(sampled.routine(arguments, results | {"held": [*given, *equations.u]}))
            self.sampling = Sampling(times, trial.noise, trial.delay, len(held), sample, field)
            seen = equations.u, sampled, arguments
        self.health = None if truth is None else HealthLog(equations, *seen)

        self.watches = tuple((watch.kind, watch.reason) for watch in watched)
        self.size, self.low, self.high = np.array([(c.size, c.low, c.high) for c in cells]).T
        box = np.array(uclf.ultimate.box, dtype=float) if uclf.ultimate else np.zeros((self.n, 2))
        self.reach = np.abs(box).max(axis=1)
        self.escape = ESCAPE["global" if uclf.region is None else "regional"]
        self.gains = slice(self.n + self.p, self.n + 2 * self.p)
        timed = (a for a in sp.Tuple(*plant.dynamics).atoms(sp.exp) if a.free_symbols == {TIME})
        tables = (trial.disturbance, signals.disturbances, signals.commands, uclf.target.reference)
        functions = itertools.chain(timed, drifts.values(), *(table.values() for table in tables))
        self.stops = np.union1d(landmarks(functions, duration), [TAIL * duration])

    def start(self, scenario: Scenario) -> Array:
        self.field.reset()
        known = (*self._internal, *scenario.setpoints.tolist())
        x, tail = self._starter(scenario) if self._starter else (scenario.start, np.empty(0))
        return np.append(self._start(x, scenario.estimate, (0.0,), known), tail)


def _read(
    program: Program, equations: Equations, steps: Sequence[float]
) -> tuple[Sequence[sp.Symbol], Sequence[sp.Symbol]]:
    """Symbols for the true state and each sensor's error. A reading is the nearest whole step."""
    states, sensors = equations.uclf.x, equations.y
    x, noise = program.symbols("true", len(states)), program.symbols("noise", len(sensors))
    outputs = program.again(equations.outputs, dict(zip(states, x, strict=True)))
    for y, output, error, step in itertools.zip_longest(sensors, outputs, noise, steps):
        exact = output + error
        program.define(y, step * sp.floor(exact / step + 0.5, evaluate=False) if step else exact)
    return x, noise


def _watch_intervals(uclf: Uclf, disturbances: Mapping[sp.Symbol, sp.Expr]) -> list[Watch]:
    found = []
    for d, (low, high) in uclf.problem.plant.disturbances.items():
        room = smallest(disturbances[d] - low, high - disturbances[d]) + 1e-9 * (high - low)
        found.append(Watch("disturbance", f"the disturbance {d} left its interval", room))
    return found


def _target(equations: Equations, truth: Vector, shift: Vector) -> tuple[Vector, Vector]:
    """The target at the commands, and the errors from it.

    A rest point is judged at the truth. A reference is defined by the estimate, and an ultimate
    set is proved about the estimate's rest point.
    """
    uclf, let = equations.uclf, equations.program.let
    at = dict(zip(uclf.setpoints, equations.command, strict=True))
    if not (uclf.target.reference or uclf.ultimate):
        at |= zip(uclf.estimate, truth, strict=True)
    pairs = zip(uclf.program.again(uclf.centre, at), shift, strict=True)
    target = [let("target", a + b) if b else a for a, b in pairs]
    errors = [let("error", x - a) for x, a in zip(uclf.x, target, strict=True)]
    scaled = sum((error / size) ** 2 for error, size in zip(errors, uclf.scale, strict=True))
    return target, [sp.sqrt(sum(e**2 for e in errors)), sp.sqrt(scaled), *map(abs, errors)]
