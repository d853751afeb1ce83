"""Sizes for the states, the new inputs and time that bring the plant's coefficients near 1."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import TIME, Expr
from uclf_checker.frames.chart import Chart
from uclf_model.sampling import Integers, exponents_of, floats_of
from uclf_synth.prepare.numeric import value_of
from uclf_synth.prepare.splitting import split
from uclf_synth.sos.terms import power_of_two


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
    # A plant that is nearly balanced keeps its own units, and so gets a V that is easy to read.
    sizes = [fmpq(1) if abs(x) < 1.6 else power_of_two(2.0**x) for x in logarithms]
    sizes = [known.get(name, size) for name, size in zip((*names, "rate"), sizes, strict=True)]
    return Scales(tuple(sizes[:n]), tuple(sizes[n:-1]), sizes[-1])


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
    rest = {s: float(side.middle) for s, side in chart.surroundings.items()}
    rest |= {TIME: 0.7} | {f"@{x}": 0.0 for x in chart.e + chart.v}
    for monomial, function in pairs:
        powers = exponents_of(monomial)[0]
        yield powers, _clean(value_of(function, rest))
        for x, unit in zip(chart.e + chart.v, np.eye(len(powers), dtype=int), strict=False):
            if function.has(f"@{x}"):
                yield powers + unit, _clean(value_of(function.derivative(f"@{x}"), rest))


def _clean(value: float) -> float:
    """Rounding noise, as in sin(π), must not pass for a tiny coefficient."""
    return 0.0 if abs(value) < 1e-13 else value
