"""Writing a design as a certificate file, with every number an exact rational."""

import json
from collections.abc import Mapping
from typing import Any

from flint import fmpq, fmpq_mat, fmpq_mpoly

from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import Design
from uclf_checker.files.certificate import FORMAT as FORMAT
from uclf_checker.files.certificate import KINDS, VERSION


def design_to_json(design: Design) -> str:
    model = design.frame.model
    taken = {*design.problem.scope, *(model.lumps if model else ())}

    def plain(value: Any) -> Any:
        if isinstance(value, fmpq_mpoly):
            return {_monomial(value, powers): str(c) for powers, c in value.terms()}
        if isinstance(value, fmpq):
            return str(value)
        if isinstance(value, fmpq_mat):
            return [list(map(str, row[: i + 1])) for i, row in enumerate(value.tolist())]
        if isinstance(value, Expr):
            return value.text(taken)
        return dict(value) if isinstance(value, Mapping) else vars(value)

    content = {
        "format": FORMAT,
        "version": VERSION,
        "problem": design.problem.table,
        "method": design.method,
        "notes": design.notes,
        "frame": design.frame,
        next(key for key, kind in KINDS.items() if type(design.function) is kind): design.function,
        "level": design.level,
        "loop": design.loop,
        "ultimate": design.ultimate,
        "learner": design.learner,
        **({"observer": design.observer} if design.observer else {}),
        "proofs": dict(sorted(design.proofs.items())),
    }
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, default=plain, ensure_ascii=False)}"
        for key, value in content.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _monomial(poly: Poly, powers: tuple[int, ...]) -> str:
    pairs = sorted(zip(poly.context().names(), powers, strict=True))
    return "*".join(name if k == 1 else f"{name}^{k}" for name, k in pairs if k) or "1"
