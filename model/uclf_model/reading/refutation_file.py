"""The refutation file: a problem and its witness, as one versioned JSON object."""

import json
from typing import Annotated, Any

import sympy as sp
from flint import fmpq
from pydantic import AfterValidator

from uclf_checker.errors import InputError
from uclf_checker.theorems.obstruction import Driftless, Site, UnstableMode
from uclf_model.problem import Problem
from uclf_model.reading.printing import unparse
from uclf_model.reading.stored.document import MEND, Fields, read_fields, read_object
from uclf_model.reading.stored.values import Expression, Pair, Sentence

FORMAT, VERSION = "uclf refutation", 1
Parts = tuple[Problem, Site, UnstableMode | Driftless, tuple[str, ...]]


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


def refutation_from_json(text: str) -> Parts:
    return refutation_from_object(read_object(text))


def refutation_from_object(data: dict[str, Any]) -> Parts:
    problem, fields = read_fields(data, FORMAT, VERSION, _Refutation)
    reason: UnstableMode | Driftless
    if fields.driftless and not fields.mode:
        reason = Driftless(**fields.driftless.frozen())
    elif fields.mode and not fields.driftless:
        reason = UnstableMode(**fields.mode.frozen())
    else:
        raise InputError(f"it must hold one of `mode` and `driftless`. {MEND}")
    return problem, Site(**fields.site.frozen()), reason, tuple(fields.advice)


def _matrix(rows: list[list[sp.Expr]]) -> sp.Matrix:
    if len(set(map(len, rows))) != 1:
        raise InputError("expected rows of one length")
    return sp.Matrix(rows)


_Matrix = Annotated[list[list[Expression]], AfterValidator(_matrix)]


class _Site(Fields):
    parameters: list[Expression]
    states: list[Expression]
    inputs: list[Expression]
    equation: Expression
    bracket: Pair


class _Mode(Fields):
    W: _Matrix
    M: _Matrix
    P: _Matrix
    growth: Expression


class _Driftless(Fields):
    holding: list[Expression]


class _Refutation(Fields):
    site: _Site
    mode: _Mode | None = None
    driftless: _Driftless | None = None
    advice: list[Sentence]
