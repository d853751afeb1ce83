"""The certificate file: one versioned JSON object, with every number an exact rational."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import sympy as sp
from flint import fmpq, fmpq_mat

from uclf_model.design import (
    Approximation,
    Bounds,
    Design,
    Frame,
    Loop,
    Lyapunov,
    Metric,
    Row,
    Signal,
    Square,
)
from uclf_model.errors import InputError
from uclf_model.polynomial import Poly, ring_of
from uclf_model.problem import Problem
from uclf_model.reading.expressions import parse
from uclf_model.reading.printing import unparse
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.symbols import TIME, internal

FORMAT, VERSION = "uclf certificate", 1
T = TypeVar("T")


def design_to_json(design: Design) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, Poly):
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
    data = json.loads(text)
    if data["format"] != FORMAT or data["version"] != VERSION:
        raise InputError(f"this is not a {FORMAT} of version {VERSION}")
    problem = problem_from_table(data["problem"])
    return Design(
        problem=problem,
        method=data["method"],
        frame=_frame(data["frame"], problem),
        function=_metric(data["metric"]) if "metric" in data else _lyapunov(data["lyapunov"]),
        level=_optional(_number, data["level"]),
        proofs={name: tuple(map(_square, proof)) for name, proof in data["proofs"].items()},
        loop=_optional(_loop, data["loop"]),
        notes=tuple(data["notes"]),
    )


def read_expression(text: str, problem: Problem) -> sp.Expr:
    """An expression over the problem's names and the certificate's own variables, such as @v1."""
    own = {f"@{name}": internal(name) for name in re.findall(r"@([evpwc]\d+)", text)}
    return parse(text, problem.scope | own | {"@t": TIME})


def _monomial(poly: Poly, powers: tuple[int, ...]) -> str:
    pairs = sorted(zip(poly.context().names(), powers, strict=True))
    return "*".join(name if k == 1 else f"{name}^{k}" for name, k in pairs if k) or "1"


def _optional(read: Callable[[Any], T], data: Any) -> T | None:
    return None if data is None else read(data)


def _number(text: str) -> fmpq:
    return fmpq(text)


def _bounds(data: list[str]) -> Bounds:
    low, high = map(_number, data)
    return low, high


def _poly(data: dict[str, str]) -> Poly:
    terms = [
        {name: int(k or 1) for name, k in re.findall(r"([a-z]\d+)(?:\^(\d+))?", monomial)}
        for monomial in data
    ]
    names = sorted({"e1"}.union(*terms))
    powers = (tuple(term.get(name, 0) for name in names) for term in terms)
    return ring_of(names).from_dict(dict(zip(powers, map(_number, data.values()), strict=True)))


def _polys(data: list[Any]) -> tuple[Poly, ...]:
    return tuple(map(_poly, data))


def _square(data: dict[str, Any]) -> Square:
    lower = [list(map(_number, row)) for row in data["gram"]]
    size = range(len(lower))
    entries = [lower[max(i, j)][min(i, j)] for i in size for j in size]
    return Square(data["weights"], _polys(data["basis"]), fmpq_mat(len(size), len(size), entries))


def _frame(data: dict[str, Any], problem: Problem) -> Frame:
    def expression(text: str) -> sp.Expr:
        return read_expression(text, problem)

    def signal(s: dict[str, Any]) -> Signal:
        return Signal(expression(s["function"]), _bounds(s["bounds"]), _optional(_poly, s["slope"]))

    def term(t: dict[str, Any]) -> Approximation:
        monomial, polynomial = _poly(t["monomial"]), _poly(t["polynomial"])
        function = expression(t["function"])
        return Approximation(monomial, function, polynomial, _number(t["error"]), t["anchored"])

    return Frame(
        equilibrium=tuple(map(expression, data["equilibrium"])),
        inputs=tuple(map(expression, data["inputs"])),
        scale=tuple(map(_number, data["scale"])),
        rate=_number(data["rate"]),
        parameters=tuple(map(_bounds, data["parameters"])),
        region=_optional(lambda sides: tuple(map(_bounds, sides)), data["region"]),
        roots=tuple(map(_bounds, data["roots"])),
        signals=tuple(map(signal, data["signals"])),
        rows={
            name: Row(_poly(row["polynomial"]), tuple(map(term, row["terms"])))
            for name, row in data["rows"].items()
        },
    )


def _lyapunov(data: dict[str, Any]) -> Lyapunov:
    return Lyapunov(
        V=_poly(data["V"]),
        feedback=_polys(data["feedback"]),
        coordinates=_polys(data["coordinates"]),
        floor=_poly(data["floor"]),
        dissipation=_poly(data["dissipation"]),
        decay=_number(data["decay"]),
    )


def _metric(data: dict[str, Any]) -> Metric:
    W, Y = (tuple(map(_polys, data[name])) for name in "WY")
    return Metric(W, Y, *(_number(data[name]) for name in ("decay", "low", "high")))


def _loop(data: dict[str, Any]) -> Loop:
    return Loop(tuple(map(_number, data["gains"])), _optional(_number, data["start_level"]))
