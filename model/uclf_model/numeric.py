"""Floating-point values of the checker's expressions. No verdict rests on them."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from uclf_checker.algebra.expression import Expr, fold

_FUNCTIONS: dict[str, Any] = {"+": np.add, "*": np.multiply, "min": np.minimum, "max": np.maximum}
_FUNCTIONS |= {"atan": np.arctan, "asin": np.arcsin}


def floats(expression: Expr, at: Mapping[str, Any] | None = None) -> Any:
    """The expression at numbers or arrays. Where it has no real value, that is not finite."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op == "variable":
            return np.float64((at or {})[node.value])
        if not args:
            return np.float64(np.pi if node.op == "pi" else float(node.value))
        if node.op in ("^", "root"):
            return args[0] ** (node.value if node.op == "^" else 1 / node.value)
        function = _FUNCTIONS.get(node.op) or getattr(np, node.op)
        return reduce(function, args) if args[1:] else function(args[0])

    with np.errstate(all="ignore"):
        return fold(expression, visit)
