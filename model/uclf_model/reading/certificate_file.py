"""The certificate file: one versioned JSON object, with every number an exact rational."""

import json
from collections.abc import Mapping
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_mpoly

from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import (
    Design,
    Lyapunov,
)
from uclf_model.reading.printing import unparse
from uclf_model.reading.stored import certificate_fields
from uclf_model.reading.stored.document import read_fields, read_object

FORMAT, VERSION = "uclf certificate", 1


def design_to_json(design: Design) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, fmpq_mpoly):
            return {_monomial(value, powers): str(c) for powers, c in value.terms()}
        if isinstance(value, fmpq):
            return str(value)
        if isinstance(value, fmpq_mat):
            return [list(map(str, row[: i + 1])) for i, row in enumerate(value.tolist())]
        if isinstance(value, sp.Expr):
            return unparse(value, design.problem.scope)
        return dict(value) if isinstance(value, Mapping) else vars(value)

    content = {
        "format": FORMAT,
        "version": VERSION,
        "problem": design.problem.table,
        "method": design.method,
        "notes": design.notes,
        "frame": design.frame,
        "lyapunov" if isinstance(design.function, Lyapunov) else "metric": design.function,
        "level": design.level,
        "loop": design.loop,
        "proofs": design.proofs,
    }
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, default=plain, ensure_ascii=False)}"
        for key, value in content.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def design_from_json(text: str) -> Design:
    return design_from_object(read_object(text))


def design_from_object(data: dict[str, Any]) -> Design:
    problem, fields = read_fields(data, FORMAT, VERSION, certificate_fields.Design)
    return fields.built(problem)


def _monomial(poly: Poly, powers: tuple[int, ...]) -> str:
    pairs = sorted(zip(poly.context().names(), powers, strict=True))
    return "*".join(name if k == 1 else f"{name}^{k}" for name, k in pairs if k) or "1"
