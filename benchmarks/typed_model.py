"""A problem file's equations as C, read with none of uclf's own code, to test it against."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp

FUNCTIONS = {
    name: getattr(sp, name)
    for name in (
        *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
        *("exp", "log", "sqrt", "sign", "pi"),
    )
} | {
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "norm": lambda *parts: sp.sqrt(sum(part**2 for part in parts)),
    "sat": lambda x, limit: sp.Max(-limit, sp.Min(x, limit)),
    "clip": lambda x, low, high: sp.Max(low, sp.Min(x, high)),
    "solve": lambda matrix, right: matrix.LUsolve(right),
}
TOKEN = re.compile(r"(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)|([^\W\d]\w*)")


def evaluate(entry: Any, scope: Mapping[str, Any]) -> Any:
    """A number, an expression, or a vector or matrix of them. The files are this project's own."""
    if isinstance(entry, list):
        rows = [row if isinstance(row, list) else [row] for row in entry]
        return sp.Matrix([[evaluate(cell, scope) for cell in row] for row in rows])
    code = TOKEN.sub(lambda m: f"Float({m[1]!r})" if m[1] else f"names[{m[2]!r}]", str(entry))
    code = re.sub(r"(\^|\*\*)\s*Float\('(\d+)'\)", r"**\2", code).replace("^", "**")
    return eval(code, {"Float": sp.Float, "names": {**FUNCTIONS, **scope}})


class TypedModel:
    """`flow` is the body of a C function that fills `rate` from t and the arrays x, u, p, d, s.

    p holds the parameters and then the constants, so that a trial may get either wrong.
    """

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.table = table
        self.states = [name.strip() for key in table["dynamics"] for name in key.split(",")]
        self.groups = {
            "x": self.states,
            "u": list(table.get("inputs", ())),
            "p": [*table.get("parameters", ()), *table.get("constants", ())],
            "d": list(table.get("disturbances", ())),
            "s": list(table.get("setpoints", ())),
        }
        scope = {"t": sp.Symbol("t", real=True)}
        for array, names in self.groups.items():
            scope |= {name: sp.Symbol(f"{array}[{i}]", real=True) for i, name in enumerate(names)}
        for name, entry in table.get("definitions", {}).items():
            scope[name] = evaluate(entry, scope)
        rows = [evaluate(entry, scope) for entry in table["dynamics"].values()]
        rates = [r for row in rows for r in (row if isinstance(row, sp.MatrixBase) else [row])]
        shared, rates = sp.cse(rates, sp.numbered_symbols("shared"))
        lines = [f"const double {name} = {sp.ccode(value)};" for name, value in shared]
        lines += [f"rate[{i}] = {sp.ccode(rate)};" for i, rate in enumerate(rates)]
        self.flow = "\n".join(lines)

    def constants(self, changed: Mapping[str, float]) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, entry in self.table.get("constants", {}).items():
            found[name] = float(changed.get(name, evaluate(entry, found)))
        return found

    def ranges(self, key: str) -> dict[str, tuple[float, float]]:
        """The intervals of one table, such as `region`."""
        scope = self.constants({})
        return {
            name: (float(evaluate(low, scope)), float(evaluate(high, scope)))
            for name, (low, high) in self.table.get(key, {}).items()
        }
