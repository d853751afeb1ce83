"""How fast the signals of t in a loop vary: its reference, and any in the plant's equations.

The pace of a signal s is max|ds/dt| over half of its range. For a sinusoid that is its angular
frequency. Each function of t is taken alone, so a small fast ripple counts as much as a large one.
"""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from uclf_control.kernel import Kernel
from uclf_control.program import Program
from uclf_control.scenario import DURATION
from uclf_control.uclfs.base import Uclf
from uclf_model.parameter_set import Array
from uclf_model.symbols import TIME

# The times at which a signal is looked at. They are random, so that no frequency can hide.
SAMPLES = 1000


@dataclass(frozen=True)
class Pace:
    """The pace of the fastest signal, and the frequency of the slowest sinusoid. 0 is for none."""

    fastest: float = 0.0
    slowest: float = 0.0

    @property
    def cycle(self) -> float:
        """The period of the fastest signal."""
        return math.tau / self.fastest if self.fastest else math.inf


def pace_of(uclf: Uclf) -> Pace:
    plant = uclf.problem.plant
    formulas = sp.Tuple(*plant.dynamics, *uclf.target.states)
    if not formulas.has(TIME):
        return Pace()
    # A frequency may be uncertain, so each symbol stands at the larger end of its range.
    ranges = {**plant.disturbances, **plant.setpoints}
    for Theta in (plant.Theta, uclf.plant.Theta):
        ranges |= zip(Theta.symbols, Theta.bounds, strict=True)
    others = formulas.free_symbols - {TIME}
    numbers = {s: sp.Float(max(map(float, ranges.get(s, (1,))), key=abs)) for s in others}
    parts = {part.xreplace(numbers) for part in formulas.atoms(sp.Function, sp.Pow)}
    signals = [part for part in parts if part.has(TIME) and not part.has(sp.I)]
    rng, horizon = np.random.default_rng(0), DURATION / uclf.rate
    times = horizon * np.sort(np.append(rng.random(SAMPLES), 1e-6 ** rng.random(SAMPLES // 5)))
    slopes = (s.args[0].diff(TIME) for s in signals if isinstance(s, sp.sin | sp.cos))
    return Pace(
        max((_pace(signal, times, 1e-11 * horizon) for signal in signals), default=0.0),
        min((abs(float(slope)) for slope in slopes if slope.is_number), default=0.0),
    )


def _pace(signal: sp.Expr, times: Array, step: float) -> float:
    program = Program()
    t = program.symbol("t")
    kernel = Kernel(program.routine({"t": [t]}, {"s": program.let_all("s", [signal], {TIME: t})}))

    def at(times: Array) -> Array:
        return np.array([kernel((when,))[0] for when in times.tolist()])

    # A quick change can fall between two times, so the largest is looked at more closely.
    k = int(np.nan_to_num(np.abs(np.diff(at(times)))).argmax())
    times = np.append(times, np.linspace(times[k], times[k + 1], SAMPLES // 5, endpoint=False))
    now, later = at(times), at(times + step)
    defined = np.isfinite(now) & np.isfinite(later)
    if not defined.any() or (swing := np.ptp(now[defined])) <= 1e-3 * np.abs(now[defined]).max():
        return 0.0  # It is constant, but for less than differences can resolve.
    return float(np.abs(later - now)[defined].max() / step / (swing / 2))
