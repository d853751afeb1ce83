"""The declared disturbances and the commands of a run: given, usual, or drawn for a sweep."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from uclf_checker.errors import InputError
from uclf_control import values
from uclf_control.operations import TINY, clip, dot, largest, where
from uclf_control.uclfs.base import Uclf, box_of, middles
from uclf_control.values import Formulas
from uclf_model.parameter_set import Array
from uclf_model.symbols import TIME

# Where a sweep's runs take turns, each kind lasts this many, so that it meets every kind of start.
TURN = 8
SQUARE, PUSH, SINE, CONSTANT = range(4)
# The numbers drawn for a disturbance (kind, frequency, phase) and a command (3 values, 2 times).
PER_DISTURBANCE, PER_COMMAND = 3, 5
# The push passes from one end to the other within this share of the loop's rate of V.
SHARPNESS = 1e-2

Flow = Callable[[Mapping[sp.Symbol, sp.Expr]], Sequence[sp.Expr]]


@dataclass(frozen=True)
class Signals:
    """Functions of time for some of the declared disturbances and set points."""

    disturbances: Mapping[sp.Symbol, sp.Expr]
    commands: Mapping[sp.Symbol, sp.Expr]

    def with_usual(self, uclf: Uclf) -> "Signals":
        """The rest: a sine over each disturbance's whole interval, and the default set points."""
        plant = uclf.problem.plant
        waves = {
            d: (low + high) / 2 + (high - low) / 2 * sp.sin(uclf.rate / (2 + i**0.5) * TIME)
            for i, (d, (low, high)) in enumerate(plant.disturbances.items())
        }
        commands = middles(plant.setpoints) | dict(self.commands)
        return Signals(waves | dict(self.disturbances), commands)

    def written(self, uclf: Uclf, draws: Sequence[sp.Expr], flow: Flow) -> "Signals":
        """Every signal in the program. Those not given follow the symbols `draws`."""
        plant, numbers = uclf.problem.plant, iter(draws)
        disturbances, commands = {}, {}
        for d, (low, high) in plant.disturbances.items():
            if (signal := self.disturbances.get(d)) is None:
                rates = (dot(uclf.values.dx, flow({d: end})) for end in (high, low))
                shape = _wave(uclf, next(rates) - next(rates), *_take(numbers, PER_DISTURBANCE))
                signal = (low + high) / 2 + (high - low) / 2 * shape
            (disturbances[d],) = uclf.let("disturbance", [signal])
        for s in plant.setpoints:
            if (signal := self.commands.get(s)) is None:
                first, second, last, early, late = _take(numbers, PER_COMMAND)
                signal = where(uclf.t < early, first, where(uclf.t < late, second, last))
            (commands[s],) = uclf.let("command", [signal])
        return Signals(disturbances, commands)


class SignalDraws:
    """The numbers that shape the signals which a sweep's user has not given."""

    def __init__(self, uclf: Uclf, given: Signals, duration: float) -> None:
        plant = uclf.problem.plant
        self.disturbances = len(plant.disturbances) - len(given.disturbances)
        self.ranges = box_of({s: r for s, r in plant.setpoints.items() if s not in given.commands})
        self.rate, self.duration = uclf.rate, duration
        self.count = PER_DISTURBANCE * self.disturbances + PER_COMMAND * len(self.ranges)

    def __call__(self, rng: np.random.Generator, index: int) -> Array:
        numbers: list[float] = []
        for _ in range(self.disturbances):
            frequency = self.rate * 10 ** rng.uniform(-1.3, 0.5)
            numbers += [index // TURN % 4, frequency, rng.uniform(0, 2 * np.pi)]
        for ends in self.ranges:
            # A jump across the whole range and back, or three at random, all soon after the start.
            across = rng.permutation(ends)[[0, 1, 0]]
            numbers += list(across if index // TURN % 2 == 0 else rng.uniform(ends[0], ends[1], 3))
            numbers += list(np.sort(self.duration * 10 ** rng.uniform(-3, -0.8, 2)))
        return np.array(numbers, dtype=float)


def signals(uclf: Uclf, duration: float, disturbance: object, setpoint: Formulas | None) -> Signals:
    """What the user gave. A command that leaves its range is refused."""
    problem, commands = uclf.problem, {}
    if setpoint is not None:
        commands = values.signals("setpoint", setpoint, problem, values.setpoints_of(problem))
    times = np.linspace(0, duration, 20_001)
    for s, command in commands.items():
        low, high = map(float, problem.plant.setpoints[s])
        with np.errstate(all="ignore"):
            asked = np.broadcast_to(sp.lambdify(TIME, command)(times), times.shape)
        room = 1e-12 * (high - low)
        if not (inside := (low - room <= asked) & (asked <= high + room)).all():
            raise InputError(
                f"the command for {s} is {asked[inside.argmin()]:g} at "
                f"t = {times[inside.argmin()]:g}. Keep it in [{low:g}, {high:g}], the range that "
                "[setpoints] declares."
            )
    given = disturbances(uclf, disturbance)
    return Signals({d: e for d, e in given.items() if d in problem.plant.disturbances}, commands)


def disturbances(uclf: Uclf, given: object) -> dict[sp.Symbol, sp.Expr]:
    plant = uclf.problem.plant
    named = (*plant.states, *plant.disturbances)
    return values.signals("disturbance", {} if given is None else given, uclf.problem, named)


def _wave(uclf: Uclf, push: sp.Expr, kind: sp.Expr, frequency: sp.Expr, phase: sp.Expr) -> sp.Expr:
    """A signal in [−1, 1]. `push` is how much faster V rises at 1 than at −1."""
    let = uclf.program.let
    sine = let("sine", sp.sin(frequency * uclf.t + phase))
    upward = let("push", push) / largest(SHARPNESS * uclf.rate * uclf.values.V, TINY)
    shape = where(phase < np.pi, 1, -1)
    for k, other in ((SINE, sine), (PUSH, clip(upward, -1, 1)), (SQUARE, where(sine < 0, -1, 1))):
        shape = let("shape", where(kind < k + 0.5, other, shape))
    return shape


def _take(numbers: Iterator[sp.Expr], count: int) -> list[sp.Expr]:
    return [next(numbers) for _ in range(count)]
