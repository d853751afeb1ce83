"""Rational ends for intervals, rounded to whichever side is safe."""

from fractions import Fraction

from flint import fmpq

from uclf_checker.algebra.bounds import enclose
from uclf_checker.design import Bounds
from uclf_checker.statement import Range
from uclf_synth.sos.terms import power_of_two


def outward(bounds: Bounds, bits: int) -> Bounds:
    """A slightly wider interval with short dyadic ends."""
    low, high = bounds
    unit = power_of_two(float(max(abs(low), abs(high))) or 1.0) / 2**bits
    below, above = (low / unit).floor(), (high / unit).ceil()
    return below * unit, max(above, below + 1) * unit


def decimal(value: float, digits: int) -> fmpq:
    """The value to so many decimal digits, which a change of units by a power of ten keeps."""
    # The nudge settles a tie the same way in all units.
    return fmpq(*Fraction(f"{value * (1 + 1e-6):.{digits - 1}e}").as_integer_ratio())


def width_of(side: Bounds) -> fmpq:
    """The width to four digits, so that the scale of a side such as ±π is short to write."""
    return decimal(float(side[1] - side[0]), 4)


def covering(interval: Range) -> Bounds:
    """Rational ends that hold the interval."""
    return _ends(interval, 0)


def inside(interval: Range) -> Bounds:
    """Rational ends within the interval."""
    return _ends(interval, 1)


def _ends(interval: Range, inward: int) -> Bounds:
    low, high = (enclose(end) for end in interval)
    assert low is not None and high is not None
    a, b = (end if end[0] == end[1] else outward(end, 30) for end in (low, high))
    return a[inward], b[1 - inward]
