"""Sizes for the states, the new inputs and time.

On a region a state's size is its half-width, an input's is the room that its limits leave, and the
rate is that of the dominant pole under LQR with Bryson's weights. None of these depends on units.
The sizes that the problem leaves open are those that bring the plant's coefficients near 1.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from flint import fmpq
from scipy import linalg

from uclf_checker.algebra.expression import TIME, Expr
from uclf_checker.frames.chart import Chart
from uclf_model.numeric import floats
from uclf_model.numerics.values import jacobian, matrix_of
from uclf_model.problem import Specification
from uclf_model.sampling import Integers, exponents_of, floats_of
from uclf_synth.prepare.rational_bounds import decimal
from uclf_synth.prepare.splitting import split
from uclf_synth.sos.terms import power_of_two

# A problem's own units are kept if they are within this factor of balanced ones.
NEARLY_BALANCED = 3.03
# A pole this much slower than the fastest is taken to be 0.
STILL = 1e-8
# A pole at the rate 1 settles to 2 % in this time.
SETTLING = 4


@dataclass(frozen=True)
class Scales:
    states: tuple[fmpq, ...]
    inputs: tuple[fmpq, ...]
    rate: fmpq


def balanced(
    chart: Chart,
    flows: Sequence[tuple[float, Sequence[Expr]]],
    known: Mapping[str, fmpq],
    usual: Mapping[str, float],
) -> Scales:
    """Least squares on the logarithms of the coefficients, about the sizes that are `known`.

    `chart` has unit scales. Each flow is dx/dt with a weight. The result follows a rescaling of
    the plant, apart from directions that the plant leaves open; those stay near `usual`.
    """
    names, n = chart.e + chart.v, len(chart.e)
    rows, sides = [], []
    for weight, flow in flows:
        for k, row in enumerate(flow):
            for powers, size in _sizes(chart, chart.scaled(row)).items():
                share = weight if sum(powers) == 1 else weight / 2
                rows.append(share * (np.append(powers, -1.0) - np.eye(len(names) + 1)[k]))
                sides.append(-share * np.log2(size))
    wanted = {**usual, **{name: float(size) for name, size in known.items()}}
    for name, unit in zip((*names, "rate"), np.eye(len(names) + 1), strict=True):
        share = 100 if name in known else 1e-4 if name[0] == "v" else 0.01
        rows.append(share * unit)
        sides.append(share * np.log2(wanted.get(name, 1.0)))
    logarithms = np.linalg.lstsq(np.array(rows), np.array(sides))[0]
    pairs = zip((*names, "rate"), logarithms, strict=True)
    sizes = [known.get(name) or decimal(2.0**x, 2) for name, x in pairs]
    return Scales(tuple(sizes[:n]), tuple(sizes[n:-1]), sizes[-1])


def readable(chart: Chart, scales: Scales, known: Mapping[str, fmpq]) -> Scales:
    """With each open size a power of two, and 1 where it can be, so that V is easy to read."""

    def rounded(name: str, size: fmpq) -> fmpq:
        near = 1 / NEARLY_BALANCED < float(size) < NEARLY_BALANCED
        return known.get(name) or (fmpq(1) if near else power_of_two(float(size)))

    states = tuple(map(rounded, chart.e, scales.states))
    return Scales(states, tuple(map(rounded, chart.v, scales.inputs)), rounded("rate", scales.rate))


def loop_rate(chart: Chart, flow: Sequence[Expr], scales: Scales, wanted: Specification) -> fmpq:
    """The rate of a regional frame: the dominant pole's, or more if the settling time needs it."""
    rate = _dominant_rate(chart, flow, scales)
    return decimal(max(rate, SETTLING / wanted.settling_time) if wanted.settling_time else rate, 2)


def _dominant_rate(chart: Chart, flow: Sequence[Expr], scales: Scales) -> float:
    """The modulus of the slowest pole of the central plant, under LQR with unit weights in these
    scales. It is the balanced rate if the linearisation has no such loop."""
    names, n = [f"@{x}" for x in chart.e + chart.v], len(chart.e)
    sizes, rate = np.array(scales.states + scales.inputs, dtype=float), float(scales.rate)
    slopes, rest = jacobian(list(map(chart.scaled, flow)), names), _central_rest(chart)
    both = matrix_of(slopes, rest)
    # The slope of |v|·v is 0/0 at rest, so it is taken from just beside it.
    beside = matrix_of(slopes, rest | dict(zip(names, 1e-12 * sizes, strict=True)))
    both = np.where(np.isfinite(both), both, beside) * sizes / (rate * sizes[:n, None])
    with suppress(np.linalg.LinAlgError, ValueError):
        # The Hamiltonian's eigenvalues are the loop's poles and their mirror images.
        A, B = both[:, :n], both[:, n:]
        poles = np.abs(linalg.eigvals(np.block([[A, -B @ B.T], [-np.eye(n), -A.T]])))
        if poles.min() > max(STILL * poles.max(), 1e-4):
            return rate * float(poles.min())
    return rate


def _central_rest(chart: Chart) -> dict[str, float]:
    rest = {s: float(side.middle) for s, side in chart.surroundings.items()}
    return rest | {TIME: 0.7} | {f"@{x}": 0.0 for x in chart.e + chart.v}


def _sizes(chart: Chart, row: Expr) -> dict[tuple[int, ...], float]:
    """A bound over Θ on each coefficient in e and v, with functions taken to first order."""
    width = len(chart.e + chart.v)
    sizes: dict[tuple[int, ...], float] = defaultdict(float)
    for powers, coefficient in _terms(chart, row):
        if powers[:width].any() and np.isfinite(coefficient):
            sizes[tuple(powers[:width])] += abs(coefficient)
    return {powers: size for powers, size in sizes.items() if size > 1e-200}


def _terms(chart: Chart, row: Expr) -> Iterator[tuple[Integers, float]]:
    polynomial, pairs = split(row, chart.ring)
    yield from zip(exponents_of(polynomial), floats_of(polynomial), strict=True)
    rest = _central_rest(chart)
    for monomial, function in pairs:
        powers = exponents_of(monomial)[0]
        yield powers, _clean(floats(function, rest))
        for x, unit in zip(chart.e + chart.v, np.eye(len(powers), dtype=int), strict=False):
            if function.has(f"@{x}"):
                yield powers + unit, _clean(floats(function.derivative(f"@{x}"), rest))


def _clean(value: float) -> float:
    """Rounding noise, as in sin(π), must not pass for a tiny coefficient."""
    return 0.0 if abs(value) < 1e-13 else value
