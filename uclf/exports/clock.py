"""Sinusoids of t in single precision, which stay smooth through a run of days.

After a day a float's t moves in steps of 8 ms. So the C controller keeps time in two floats, and
takes each phase ωt from those, less its whole turns. Here a routine is made to read such phases.
"""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from uclf_control import Let, Routine


def with_phases(routine: Routine) -> tuple[Routine, list[tuple[float, float]]]:
    """The routine with the further argument `phase`, and each phase's frequency as two floats.

    A frequency is in turns for each unit of time.
    """
    (t,) = routine.arguments["t"]
    phases: dict[float, sp.Symbol] = {}
    # The values that are affine in t with a constant slope, written out in t.
    ramps: dict[sp.Symbol, sp.Expr] = {}

    def phased(wave: sp.Function) -> sp.Expr:
        angle = wave.args[0].xreplace(ramps)
        if not (slope := _slope(angle, t)):
            return wave
        phase = phases.setdefault(slope, sp.Symbol(f"phase{len(phases)}"))
        return wave.func(phase + angle.xreplace({t: sp.S.Zero}))

    steps = list(routine.steps)
    for k, step in enumerate(steps):
        if isinstance(step, Let):
            waves = sorted(step.expression.atoms(sp.sin, sp.cos, sp.tan), key=sp.default_sort_key)
            if changed := {wave: new for wave in waves if (new := phased(wave)) is not wave}:
                steps[k] = Let(step.symbol, step.expression.xreplace(changed))
            elif step.reads & {t, *ramps} and _slope(ramp := step.expression.xreplace(ramps), t):
                ramps[step.symbol] = ramp
    if not phases:
        return routine, []
    # A ramp that only a sinusoid read is now unused, which a strict compiler refuses.
    needed, kept = set(sp.Tuple(*sum(routine.results.values(), ())).free_symbols), []
    for step in reversed(steps):
        if not needed.isdisjoint(step.symbols):
            needed |= step.reads
            kept.append(step)
    arguments = {**routine.arguments, "phase": tuple(phases.values())}
    frequencies = [_split(slope / math.tau) for slope in phases]
    return replace(routine, arguments=arguments, steps=tuple(reversed(kept))), frequencies


def _slope(value: sp.Expr, t: sp.Symbol) -> float:
    """The constant rate at which the value grows with t. 0 if it has none."""
    if not (value.has(t) and isinstance(value, sp.Expr) and value.is_polynomial(t)):
        return 0.0
    slope = value.diff(t)
    return float(slope) if slope.is_number else 0.0


def _split(number: float) -> tuple[float, float]:
    return (high := float(np.float32(number))), number - high
