"""V, or a metric's entries, as tables of exponents and exact coefficients."""

import itertools

import sympy as sp

from uclf_model.certificate import Certificate, ContractionMetric
from uclf_model.reading.printing import unparse

Terms = dict[tuple[int, ...], sp.Rational]

NO_FORMULA = (
    "V is the energy of a shortest geodesic c from the equilibrium to x under the metric M = W⁻¹, "
    "so this file holds no formula for V, Q or the controller. It holds W and Y. The input is "
    "input(x, θ, v), where v is the integral of Y·M·dc along c. uclf.Controller solves for c."
)


def variable_labels(certificate: Certificate) -> list[str]:
    """What the exponents belong to. The brackets also keep a leading sign out of a CSV cell."""
    scope = certificate.problem.scope
    return [v.name if v.is_Symbol else f"({unparse(v, scope)})" for v in certificate.variables]


def terms_of_V(certificate: Certificate) -> Terms:
    return _graded(certificate.coefficients)


def terms_of_metric(
    certificate: Certificate, metric: ContractionMetric
) -> dict[tuple[str, int, int], Terms]:
    """The terms of each entry of W and Y, by matrix, row and column, counted from 1."""
    states = certificate.problem.plant.states
    unknowns = [sp.Dummy() for _ in certificate.variables]
    values = dict(zip(certificate.variables[len(states) :], unknowns[len(states) :], strict=True))
    for x, error, rest in zip(states, unknowns, certificate.equilibrium, strict=False):
        values[x] = error + rest.xreplace(values)
    return {
        (name, i + 1, j + 1): _graded(sp.Poly(matrix[i, j].xreplace(values), *unknowns).as_dict())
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
