"""Large graphs in sympy, with each shared part one object.

sympy compares two equal objects part by part, as trees, unless they are the same object. For the
equations of a robot's arm that takes hours, so no part of a large graph is converted twice.
"""

from weakref import WeakKeyDictionary

import sympy as sp
from sympy.core.cache import clear_cache

from uclf_checker.algebra.expression import Expr, nodes, rebuilt, symbol
from uclf_model.conversion import as_sympy

# Sizes as trees: past the first a graph is large, and below the second a part is converted whole.
LARGE, SMALL = 20_000, 30

_CONVERTED: WeakKeyDictionary[Expr, sp.Expr] = WeakKeyDictionary()


def as_shared_sympy(expression: Expr) -> sp.Expr:
    if expression.size < LARGE:
        return as_sympy(expression)
    # The cache may hold equal parts of an earlier graph, and would compare ours with them.
    clear_cache()
    for node in nodes(expression, stop=lambda node: node.size < SMALL or node in _CONVERTED):
        if node in _CONVERTED:
            continue
        parts = (
            {} if node.size < SMALL else {f"@{k}": _CONVERTED[a] for k, a in enumerate(node.args)}
        )
        _CONVERTED[node] = as_sympy(rebuilt(node, map(symbol, parts)) if parts else node, parts)
    return _CONVERTED[expression]
