"""The json and csv formats: exact coefficients, in the user's names, units and order."""

import csv
import io
import json
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import sympy as sp

from uclf import wording
from uclf.claims import Claims
from uclf.exports import coefficients, formulas
from uclf.exports.text import in_ascii
from uclf_checker.design import Observer
from uclf_checker.errors import InputError
from uclf_model.certificate import Certificate
from uclf_model.conversion import as_sympy

PLACE = ("matrix", "row", "column")
# These two are the user's own text, which keeps its letters.
QUOTED = ("Problem", "Source")
OBSERVER = "dz/dt = A z + B y + E u + drive, u = sat(C z + command), z(0) = first + M y(0)"


def as_json(certificate: Certificate, claims: Claims, cautions: list[str]) -> str:
    c, plant = certificate, certificate.problem.plant
    text = partial(formulas.written, certificate=c)
    content: dict[str, Any] = {
        "warnings": cautions,
        "name": c.problem.name,
        "digest": c.digest,
        "scope": c.scope,
        "guarantee": wording.guarantee_kind(claims),
        "about": wording.provenance(claims, cautions),
        "states": [x.name for x in plant.states],
        "inputs": [u.name for u in plant.inputs],
        "parameters": [p.name for p in plant.parameters],
        "estimates": [p.name for p in c.model.plant.parameters],
        "lumps": formulas.lump_texts(c),
        "setpoints": _boxed(plant.setpoints, plant.setpoints.values(), float),
        "time": formulas.time_symbol(c.problem).name,
        "tracking": c.tracking,
        "equilibrium": _named(plant.states, c.equilibrium, text),
        "rest_equations": formulas.rest_equations(c),
        **_numbers(c, float),
        "exact": _numbers(c, str),
    }
    if c.metric is None:
        controller = _named(plant.inputs, c.controller, text)
        content |= {"V": text(c.V), "Q": text(c.Q), "controller": controller}
        content["gradient"] = _named(c.model.plant.parameters, c.gradient, text)
    else:
        v, inputs = coefficients.named_inputs(c, c.metric)
        content |= dict.fromkeys(("V", "Q", "controller"))
        content["metric"] = {
            "note": coefficients.NO_FORMULA,
            "W": [list(map(text, row)) for row in c.metric.W.tolist()],
            "Y": [list(map(text, row)) for row in c.metric.Y.tolist()],
            "v": list(map(str, v)),
            "input": _named(plant.inputs, inputs, text),
        }
    content["measurements"] = {name: text(h) for name, h in c.problem.measurements.items()}
    content["observer"] = c.design.observer and _observer(c.design.observer, text)
    content["coefficients"] = None if c.degree is None else _terms(coefficients.table_of(c))
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def as_csv(certificate: Certificate, claims: Claims, cautions: list[str]) -> str:
    """One rectangular table. Its last column says, once, what the table is."""
    if certificate.degree is None:
        raise InputError("this V is no polynomial, so it has no table of terms. Export json.")
    about, table = wording.provenance(claims, cautions), coefficients.table_of(certificate)
    about |= {"Note": coefficients.NO_FORMULA} if certificate.metric else {}
    # Spreadsheets guess the encoding, so our own words are ASCII. The cell starts with one of
    # them, so a user's text is never taken for a formula.
    said = (
        f"{k}: {text}" if k in QUOTED else in_ascii(f"{k}: {text}") for k, text in about.items()
    )
    cells, file = iter([" | ".join(said)]), io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    header = [*table.labels, "coefficient", "numerator", "denominator", "about"]
    writer.writerow([*(PLACE if certificate.metric else ()), *header])
    for place, terms in table.entries.items():
        for powers, c in terms.items():
            writer.writerow([*place, *powers, float(c), c.p, c.q, next(cells, "")])
    return file.getvalue()


def _observer(observer: Observer, text: Callable[[Any], str]) -> dict[str, Any]:
    matrices = {
        name: [list(map(float, row)) for row in getattr(observer, name)] for name in "ABECM"
    }
    loop = observer.loop
    return {
        "equations": OBSERVER,
        **matrices,
        "drive": [text(as_sympy(a)) for a in observer.drive],
        "command": [text(as_sympy(a)) for a in observer.command],
        "first": list(map(float, observer.first)),
        "starts": loop and [list(map(float, side)) for side in loop.starts],
        "steps": loop and list(map(float, loop.steps)),
    }


def _terms(table: coefficients.Table) -> dict[str, Any]:
    terms = [
        dict(zip(PLACE, place, strict=False))
        | {"exponents": list(powers), "coefficient": str(exact), "value": float(exact)}
        for place, entry in table.entries.items()
        for powers, exact in entry.items()
    ]
    return {"variables": table.labels, "terms": terms}


def _numbers(c: Certificate, show: Callable[[Any], Any]) -> dict[str, Any]:
    states, estimates = c.problem.plant.states, c.model.plant.parameters

    def one(number: sp.Expr | None) -> Any:
        return None if number is None else show(number)

    loop = c.loop and {
        "law": "least-squares" if c.design.learner else "constant",
        "gains": _named(estimates[: len(c.loop.gains)], c.loop.gains, show),
        "start_level": one(c.loop.start_level),
        "nominal": _named(estimates, c.loop.nominal, show),
        "eta": _named(estimates, c.loop.eta, show),
        "estimate": _named(estimates, c.loop.estimate, show),
        "starts": _boxed(states, c.loop.starts, show),
        "cost": one(c.loop.cost),
    }
    return {
        "level": one(c.level),
        "region": _boxed(states, c.region, show),
        "decay": show(c.decay),
        "closed_loop": loop,
        "ultimate_level": c.ultimate and show(c.ultimate.level),
        "ultimate_box": c.ultimate and _boxed(states, c.ultimate.box, show),
    }


def _named(
    symbols: Iterable[sp.Symbol], values: Iterable[Any] | None, show: Callable[[Any], Any]
) -> dict[str, Any] | None:
    if values is None:
        return None
    return {symbol.name: show(value) for symbol, value in zip(symbols, values, strict=True)}


def _boxed(
    symbols: Iterable[sp.Symbol], sides: Iterable[Any] | None, show: Callable[[Any], Any]
) -> dict[str, Any] | None:
    return _named(symbols, sides, lambda side: list(map(show, side)))
