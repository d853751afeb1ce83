"""Interval arithmetic on Arb's proven functions. Unlike a ball, an interval may be unbounded."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from flint import arb, ctx, fmpq

Bounds = tuple[fmpq, fmpq]
INFINITY, ZERO, ONE = arb("inf"), arb(0), arb(1)
_CONTEXT = threading.RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Set FLINT's precision for a block. All threads share it, so they must take turns."""
    with _CONTEXT, ctx.workprec(bits):
        yield


class Undefined(ArithmeticError):
    """The expression may have no real value somewhere in the box."""


@dataclass(frozen=True, slots=True)
class Interval:
    """The reals from `low` to `high`, both exact or infinite."""

    low: arb
    high: arb

    @staticmethod
    def between(low: arb | fmpq | int, high: arb | fmpq | int) -> "Interval":
        """Round outward. A ball that is not finite says nothing, so that end is infinite."""
        a, b = arb(low), arb(high)
        return Interval(
            a.lower() if a.is_finite() else -INFINITY, b.upper() if b.is_finite() else INFINITY
        )

    @property
    def bounded(self) -> bool:
        return bool(self.low.is_finite() and self.high.is_finite())

    @property
    def magnitude(self) -> arb:
        return max(self.low.neg(exact=True), self.high)

    @property
    def distance(self) -> arb:
        """The least |x| in the interval."""
        return max(self.low, self.high.neg(exact=True), ZERO)

    @property
    def middle(self) -> arb:
        """Where to cut it in two. An unbounded interval is cut ever further out."""
        if self.bounded:
            return min(max(((self.low + self.high) / 2).mid(), self.low), self.high)
        if self.low.is_finite():
            return (2 * abs(self.low) + 1).upper()
        return (-2 * abs(self.high) - 1).lower() if self.high.is_finite() else ZERO

    def __and__(self, other: "Interval") -> "Interval":
        return Interval(max(self.low, other.low), min(self.high, other.high))

    def __or__(self, other: "Interval") -> "Interval":
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval.between(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval.between(-self.high, -self.low)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        ends = [_times(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(
            min(x.lower() if x.is_finite() else x for x in ends),
            max(x.upper() if x.is_finite() else x for x in ends),
        )

    def __abs__(self) -> "Interval":
        return Interval.between(self.distance, self.magnitude)

    def __pow__(self, k: int) -> "Interval":
        if k < 0:
            return self.reciprocal() ** -k
        x = self if k % 2 else abs(self)
        return x.rising(lambda a: a**k, -INFINITY, INFINITY)

    def reciprocal(self) -> "Interval":
        if not self.distance > 0:
            raise Undefined
        low, high = (1 / a if a.is_finite() else ZERO for a in (self.high, self.low))
        return Interval.between(low, high)

    def rising(self, function: Callable[[arb], arb], least: arb, most: arb) -> "Interval":
        """The image under an increasing function whose range is from `least` to `most`."""
        low = function(self.low) if self.low.is_finite() else least
        high = function(self.high) if self.high.is_finite() else most
        return Interval.between(low, high) & Interval.between(least, most)


Box = Mapping[str, Interval]
UNIT = Interval(-ONE, ONE)
LINE = Interval(-INFINITY, INFINITY)


def point(value: arb | fmpq | int) -> Interval:
    return Interval.between(value, value)


def _times(a: arb, b: arb) -> arb:
    if a.is_zero() or b.is_zero():
        return ZERO
    if a.is_finite() and b.is_finite():
        return a * b
    return INFINITY if (a > 0) == (b > 0) else -INFINITY


def _wave(x: Interval, function: Callable[[arb], arb], crest: arb) -> Interval:
    if not x.bounded:
        return UNIT
    turns = (x.low.union(x.high) - crest) / (2 * arb.pi())
    ends = point(function(x.low)) | point(function(x.high))
    low = -ONE if (turns + 0.5).contains_integer() else ends.low
    return Interval(low, ONE if turns.contains_integer() else ends.high) & UNIT


def _tan(x: Interval) -> Interval:
    if not _wave(x, arb.cos, ZERO).distance > 0:
        raise Undefined
    return x.rising(arb.tan, -INFINITY, INFINITY)


def _log(x: Interval) -> Interval:
    if not x.low > 0:
        raise Undefined
    return x.rising(arb.log, -INFINITY, INFINITY)


def root(x: Interval, degree: int) -> Interval:
    if not x.low >= 0:
        raise Undefined
    return x.rising(lambda a: ZERO if a.is_zero() else a.root(degree), ZERO, INFINITY)


def _arcsine(x: Interval) -> Interval:
    if not x.magnitude <= 1:
        raise Undefined
    return x.rising(arb.asin, -INFINITY, INFINITY)


FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "sin": lambda x: _wave(x, arb.sin, arb.pi() / 2),
    "cos": lambda x: _wave(x, arb.cos, ZERO),
    "tan": _tan,
    "tanh": lambda x: x.rising(arb.tanh, -ONE, ONE),
    "atan": lambda x: x.rising(arb.atan, -arb.pi() / 2, arb.pi() / 2),
    "asin": _arcsine,
    "exp": lambda x: x.rising(arb.exp, ZERO, INFINITY),
    "log": _log,
    "abs": abs,
    # At 0, sign takes every value from −1 to 1, as it does in Filippov's solutions.
    "sign": lambda x: Interval(ONE if x.low > 0 else -ONE, -ONE if x.high < 0 else ONE),
    "min": lambda x, y: Interval(min(x.low, y.low), min(x.high, y.high)),
    "max": lambda x, y: Interval(max(x.low, y.low), max(x.high, y.high)),
}


def rational(end: arb) -> fmpq:
    """An end of an interval, which must be finite and of a size that can be stored."""
    if not end.is_finite() or abs(end.man_exp()[1]) > 100_000:
        raise Undefined
    mantissa, exponent = end.man_exp()
    return mantissa * fmpq(2) ** int(exponent)
