"""Rational ends for intervals, rounded to whichever side is safe."""

import sympy as sp
from flint import fmpq

from uclf_checker.design import Bounds
from uclf_model.checker.bounds import enclose
from uclf_synth.sos.terms import power_of_two


def outward(bounds: Bounds, bits: int) -> Bounds:
    """A slightly wider interval with short dyadic ends."""
    low, high = bounds
    unit = power_of_two(float(max(abs(low), abs(high))) or 1.0) / 2**bits
    below, above = (low / unit).floor(), (high / unit).ceil()
    return below * unit, max(above, below + 1) * unit


def covering(interval: tuple[sp.Expr, sp.Expr]) -> Bounds:
    """Rational ends that hold the interval."""
    low, high = (enclose(end, {}) for end in interval)
    assert low is not None and high is not None
    if low[0] == low[1] < high[0] == high[1]:
        return low[0], high[1]
    return outward((low[0], high[1]), 30)


def inside(interval: tuple[sp.Expr, sp.Expr], low: fmpq, high: fmpq) -> Bounds:
    """Rational ends within the interval. An infinite end is put well beyond the other."""
    ends = [enclose(end, {}) for end in interval]
    a, b = (
        end and (end[0] if end[0] == end[1] else outward(end, 30)[1 - side])
        for side, end in enumerate(ends)
    )
    return (
        low - 8 * abs(b - high) if a is None else a,
        high + 8 * abs(a - low) if b is None else b,
    )
