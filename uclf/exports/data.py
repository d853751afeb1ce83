"""The json and csv formats: exact coefficients, in the user's names, units and order."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

import sympy as sp

from uclf import wording
from uclf.exports import coefficients
from uclf_model.certificate import Certificate
from uclf_model.reading.printing import unparse


def as_json(certificate: Certificate) -> str:
    c, problem, plant = certificate, certificate.problem, certificate.problem.plant

    def text(expression: sp.Expr) -> str:
        return unparse(expression, problem.scope)

    def named(symbols: Iterable[sp.Symbol], values: Iterable[Any], show: Any = text) -> Any:
        return {symbol.name: show(value) for symbol, value in zip(symbols, values, strict=True)}

    def numbers(show: Any) -> dict[str, Any]:
        loop = c.loop and {
            "law": "constant",
            "gains": named(plant.parameters, c.loop.gains, show),
            "start_level": c.loop.start_level and show(c.loop.start_level),
        }
        region = c.region and named(plant.states, c.region, lambda side: list(map(show, side)))
        level = c.level and show(c.level)
        return {"level": level, "region": region, "decay": show(c.decay), "closed_loop": loop}

    content: dict[str, Any] = {
        "name": problem.name,
        "digest": c.digest,
        "scope": c.scope,
        "guarantee": wording.guarantee_kind(c),
        "about": wording.provenance(c),
        "states": [x.name for x in plant.states],
        "inputs": [u.name for u in plant.inputs],
        "parameters": [p.name for p in plant.parameters],
        "equilibrium": named(plant.states, c.equilibrium),
        **numbers(float),
        "exact": numbers(str),
    }
    variables = coefficients.variable_labels(c)
    if c.metric is None:
        terms = list(map(_term, coefficients.terms_of_V(c).items()))
        content |= {"V": text(c.V), "Q": text(c.Q), "controller": named(plant.inputs, c.controller)}
    else:
        terms = [
            {"matrix": matrix, "row": row, "column": column} | _term(term)
            for (matrix, row, column), entry in coefficients.terms_of_metric(c, c.metric).items()
            for term in entry.items()
        ]
        v, inputs = coefficients.named_inputs(c, c.metric)
        content |= dict.fromkeys(("V", "Q", "controller"))
        content["metric"] = {
            "note": coefficients.NO_FORMULA,
            "W": [list(map(text, row)) for row in c.metric.W.tolist()],
            "Y": [list(map(text, row)) for row in c.metric.Y.tolist()],
            "v": list(map(str, v)),
            "input": named(plant.inputs, inputs),
        }
    content["coefficients"] = {"variables": variables, "terms": terms}
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def as_csv(certificate: Certificate) -> str:
    """One rectangular table. Its last column says, once, what the table is."""
    about = wording.provenance(certificate)
    entries: dict[tuple[Any, ...], coefficients.Terms] = {}
    if certificate.metric is None:
        entries[()], place = coefficients.terms_of_V(certificate), []
    else:
        entries |= coefficients.terms_of_metric(certificate, certificate.metric)
        place, about["Note"] = ["matrix", "row", "column"], coefficients.NO_FORMULA
    # The cell starts with our own word, so a spreadsheet never takes a user's text for a formula.
    cells = iter([" | ".join(f"{label}: {text}" for label, text in about.items())])
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    variables = coefficients.variable_labels(certificate)
    writer.writerow([*place, *variables, "coefficient", "numerator", "denominator", "about"])
    for where, terms in entries.items():
        for powers, c in terms.items():
            writer.writerow([*where, *powers, float(c), c.p, c.q, next(cells, "")])
    return table.getvalue()


def _term(term: tuple[tuple[int, ...], sp.Rational]) -> dict[str, Any]:
    return {"exponents": list(term[0]), "coefficient": str(term[1]), "value": float(term[1])}
