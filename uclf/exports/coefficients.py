"""V, or a metric's entries, as tables of exponents and exact coefficients.

The powers of a parameter whose interval is far from zero nearly cancel, so that doubles lose the
sum. Such a parameter is measured from the middle of its interval.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import sympy as sp

from uclf.exports.formulas import written
from uclf_model.certificate import Certificate, ContractionMetric

Terms = dict[tuple[int, ...], sp.Rational]

# A variable is centred if its powers would otherwise magnify rounding errors by more than this.
WORST_CANCELLATION = 10_000
NO_FORMULA = (
    "V is the energy of a shortest geodesic c from the equilibrium to x under the metric M = W⁻¹, "
    "so this file holds no formula for V, Q or the controller. It holds W and Y. The input is "
    "input(x, θ, v), where v is the integral of Y·M·dc along c. uclf.Controller solves for c."
)


@dataclass(frozen=True)
class Table:
    """`entries` has V's terms under (), or a metric's under the matrix, row and column.

    The exponents belong to `labels`, whose brackets also keep a leading sign out of a CSV cell.
    """

    labels: list[str]
    entries: dict[tuple[str | int, ...], Terms]


def table_of(certificate: Certificate) -> Table:
    metric, plant = certificate.metric, certificate.model.plant
    entries = _of_metric(certificate, metric) if metric else {(): certificate.coefficients}
    ranges = dict(zip(plant.parameters, plant.Theta.bounds, strict=True)) | dict(plant.setpoints)
    variables = list(certificate.variables)
    for i, variable in enumerate(variables):
        low, high = map(sp.Rational, map(str, map(float, ranges.get(variable, (0, 0)))))
        degree = max(powers[i] for terms in entries.values() for powers in terms)
        if low < high and (max(-low, high) * 2 / (high - low)) ** degree > WORST_CANCELLATION:
            centre = (low + high) / 2
            variables[i] = variable - centre
            entries = {place: _shifted(terms, i, centre) for place, terms in entries.items()}
    texts = (written(variable, certificate) for variable in variables)
    labels = [
        text if v.is_Symbol else f"({text})" for v, text in zip(variables, texts, strict=True)
    ]
    return Table(labels, {place: _graded(terms) for place, terms in entries.items()})


def _shifted(terms: Terms, i: int, centre: sp.Rational) -> Terms:
    """The same polynomial, with variable i measured from `centre`."""
    shifted: Terms = defaultdict(lambda: sp.S.Zero)
    for powers, c in terms.items():
        for k in range(powers[i] + 1):
            lower = (*powers[:i], k, *powers[i + 1 :])
            shifted[lower] += c * math.comb(powers[i], k) * centre ** (powers[i] - k)
    return {powers: c for powers, c in shifted.items() if c}


def _of_metric(
    certificate: Certificate, metric: ContractionMetric
) -> dict[tuple[str | int, ...], Terms]:
    """The terms of each entry of W and Y, by matrix, row and column, counted from 1."""
    states = certificate.problem.plant.states
    unknowns = [sp.Dummy() for _ in certificate.variables]
    values = dict(zip(certificate.variables[len(states) :], unknowns[len(states) :], strict=True))
    for x, error, rest in zip(states, unknowns, certificate.equilibrium, strict=False):
        values[x] = error + rest.xreplace(values)
    return {
        (name, i + 1, j + 1): sp.Poly(matrix[i, j].xreplace(values), *unknowns).as_dict()
        for name, matrix in (("W", metric.W), ("Y", metric.Y))
        for i, j in itertools.product(range(matrix.rows), range(matrix.cols))
    }


def named_inputs(
    certificate: Certificate, metric: ContractionMetric
) -> tuple[list[sp.Symbol], list[sp.Expr]]:
    """The metric's v under names that the problem does not use, and the inputs in those."""
    stem = "v"
    while any(name.startswith(stem) and name[-1].isdigit() for name in certificate.problem.scope):
        stem += "v"
    names = {v: sp.Symbol(f"{stem}{i + 1}") for i, v in enumerate(metric.v)}
    return list(names.values()), [u.xreplace(names) for u in metric.inputs]


def _graded(terms: Terms) -> Terms:
    """Lowest degree first, and within a degree the earlier variables first."""
    return dict(sorted(terms.items(), key=lambda term: (sum(term[0]), [-k for k in term[0]])))
