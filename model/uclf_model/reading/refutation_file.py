"""The refutation file: a problem and its witness, as one versioned JSON object."""

import json
from typing import Any

import sympy as sp
from flint import fmpq

from uclf_model.checker.obstruction import Driftless, Site, UnstableMode
from uclf_model.errors import InputError
from uclf_model.problem import Problem
from uclf_model.reading.certificate_file import read_expression
from uclf_model.reading.printing import unparse
from uclf_model.reading.problem_file import problem_from_table

FORMAT, VERSION = "uclf refutation", 1


def refutation_to_json(
    problem: Problem, site: Site, reason: UnstableMode | Driftless, advice: tuple[str, ...]
) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, sp.MatrixBase):
            return value.tolist()
        if isinstance(value, sp.Expr):
            return unparse(value, problem.scope)
        return str(value) if isinstance(value, fmpq) else vars(value)

    content = {
        "format": FORMAT,
        "version": VERSION,
        "problem": problem.table,
        "site": site,
        "driftless" if isinstance(reason, Driftless) else "mode": reason,
        "advice": advice,
    }
    return json.dumps(content, default=plain, ensure_ascii=False, indent=1) + "\n"


def refutation_from_json(
    text: str,
) -> tuple[Problem, Site, UnstableMode | Driftless, tuple[str, ...]]:
    data = json.loads(text)
    if data["format"] != FORMAT or data["version"] != VERSION:
        raise InputError(f"this is not a {FORMAT} of version {VERSION}")
    problem = problem_from_table(data["problem"])

    def expressions(texts: list[str]) -> tuple[sp.Expr, ...]:
        return tuple(read_expression(text, problem) for text in texts)

    place = data["site"]
    low, high = map(fmpq, place["bracket"])
    parameters, states, inputs = (expressions(place[k]) for k in ("parameters", "states", "inputs"))
    equation = read_expression(place["equation"], problem)
    site = Site(parameters, states, inputs, equation, (low, high))
    reason: UnstableMode | Driftless
    if "driftless" in data:
        reason = Driftless(expressions(data["driftless"]["holding"]))
    else:
        mode = data["mode"]
        W, M, P = (sp.Matrix(list(map(expressions, mode[name]))) for name in "WMP")
        reason = UnstableMode(W, M, P, read_expression(mode["growth"], problem))
    return problem, site, reason, tuple(data["advice"])
