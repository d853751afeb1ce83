"""Floating-point values of the checker's expressions. No verdict rests on them."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from uclf_checker.algebra.expression import Expr, nodes

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sign")},
    **{"atan": np.arctan, "asin": np.arcsin, "abs": np.abs, "min": np.minimum, "max": np.maximum},
    "+": lambda *terms: reduce(np.add, terms),
    "*": lambda *factors: reduce(np.multiply, factors),
    "pi": lambda: np.float64(np.pi),
}
_order = lru_cache(maxsize=1024)(nodes)


def floats(expression: Expr, at: Mapping[str, Any] | None = None) -> Any:
    """The expression at numbers or arrays. Where it has no real value, that is not finite."""
    return values_of([expression], at or {})[0]


def values_of(expressions: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    found: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in _order(*expressions):
            args = [found[a] for a in node.args]
            if node.op in ("variable", "number"):
                known = values[node.value] if node.op == "variable" else _float(node)
                found[node] = np.float64(known)
            elif node.op in ("^", "root"):
                found[node] = args[0] ** (node.value if node.op == "^" else 1 / node.value)
            else:
                found[node] = _FUNCTIONS[node.op](*args)
    return [found[expression] for expression in expressions]


def _float(number: Expr) -> float:
    try:
        return float(number.value)
    except OverflowError:
        return np.inf if number.value > 0 else -np.inf
