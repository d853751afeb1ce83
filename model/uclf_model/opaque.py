"""A graph that is too large for sympy, as a function that sympy does not look into.

sympy walks an expression as a tree, and a large arm's acceleration is a tree of 10⁸ nodes. So such
a graph becomes one function of its variables and of its sines, signs and other functions' values.
What it holds can still be asked, replaced, differentiated and evaluated.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, ClassVar

import sympy as sp

from uclf_checker.algebra.expression import Expr, nodes, symbol
from uclf_model.numeric import floats


class Opaque(sp.Function):  # type: ignore[misc]
    """The rational function `graph`, at the values that the arguments give to `names`."""

    graph: ClassVar[Expr]
    names: ClassVar[tuple[str, ...]]
    is_real = True

    @classmethod
    def _imp_(cls, *values: Any) -> Any:
        """lambdify and evalf call this."""
        return floats(cls.graph, dict(zip(cls.names, values, strict=True)))

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        known = all(a.is_number for a in self.args)
        return sp.Float(float(self._imp_(*map(float, self.args)))) if known else None

    def _latex(self, printer: object, exp: str | None = None) -> str:
        return r"\text{(too long to write out)}" + (f"^{{{exp}}}" if exp else "")

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return _applied(self.graph.derivative(self.names[argindex - 1]), self.names, self.args)


def as_opaque(expression: Expr, convert: Callable[[Expr], sp.Expr]) -> sp.Expr:
    """`convert` takes the arguments to sympy. Graphs that share parts still share them after."""

    def is_argument(node: Expr) -> bool:
        return node.op not in ("number", "+", "*", "^")

    found = filter(is_argument, nodes(expression, stop=is_argument))
    arguments = {f"@{node.text()}": node for node in found}
    graph = expression.replace({node: symbol(name) for name, node in arguments.items()})
    return _applied(graph, list(arguments), [convert(node) for node in arguments.values()])


def _applied(graph: Expr, names: Sequence[str], arguments: Sequence[sp.Expr]) -> sp.Expr:
    if graph.op == "number":
        return sp.Rational(int(graph.value.p), int(graph.value.q))
    values = dict(zip(names, arguments, strict=True))
    return _function(graph)(*(values[name] for name in sorted(graph.variables)))


@lru_cache(maxsize=1024)
def _function(graph: Expr) -> Any:
    fields = {"graph": graph, "names": tuple(sorted(graph.variables))}
    return type(f"graph_{graph.key % 16**12:012x}", (Opaque,), fields)
