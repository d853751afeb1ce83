"""Whether equations are defined on a whole box: no pole, and no root or log out of its domain."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from flint import fmpq_poly

from uclf_checker.algebra.bounds import holds
from uclf_checker.algebra.expansion import as_polynomial
from uclf_checker.algebra.expression import Expr, call, nodes
from uclf_checker.algebra.interval import Box, Interval
from uclf_checker.algebra.polynomial import ring_of

Condition = Literal["nonzero", "positive", "nonnegative"]


@dataclass(frozen=True)
class Guard:
    """`term` is defined only where `argument` meets `condition`.

    Algebra turns x/x into 1, so every guard is proved before any identity is relied on.
    """

    term: str | Expr
    argument: Expr
    condition: Condition

    def accepts(self, value: Interval) -> bool:
        if self.condition == "nonzero":
            return bool(value.distance > 0)
        return bool(value.low > 0 if self.condition == "positive" else value.low >= 0)


# Proves a guard on some set.
Meets = Callable[[Guard], bool]


def guards_of(*expressions: Expr) -> Iterator[Guard]:
    for node in nodes(*expressions):
        if node.op == "^" and node.value < 0:
            yield Guard(node, node.args[0], "nonzero")
        elif node.op in ("root", "log"):
            yield Guard(node, node.args[0], "positive" if node.op == "log" else "nonnegative")
        elif node.op == "tan":
            yield Guard(node, call("cos", node.args[0]), "nonzero")
        elif node.op == "asin":
            yield Guard(node, 1 - node.args[0] ** 2, "nonnegative")


def first_unproved(guards: Iterable[Guard], box: Box) -> Guard | None:
    distinct = {(guard.argument, guard.condition): guard for guard in reversed(list(guards))}
    return next((guard for guard in reversed(distinct.values()) if not is_met(guard, box)), None)


def is_met(guard: Guard, box: Box) -> bool:
    return holds(guard.argument, box, guard.accepts, 4000) or _is_positive(guard.argument)


def _is_positive(argument: Expr) -> bool:
    """Intervals cannot weigh x² against x at infinity, but a polynomial's roots can."""
    if len(argument.variables) != 1 or any(guards_of(argument)):
        return False
    poly = as_polynomial(argument, ring_of(argument.variables), prefix="")
    if poly is None or poly.total_degree() > 64 or poly[0,] <= 0:
        return False
    roots = fmpq_poly([poly[k,] for k in range(poly.total_degree() + 1)]).complex_roots()
    return not any(root.imag.contains(0) for root, _ in roots)
