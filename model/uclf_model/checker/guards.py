"""Whether equations are defined on a whole box: no pole, and no root or log out of its domain."""

from collections.abc import Iterable, Iterator

import sympy as sp

from uclf_model.checker.bounds import holds
from uclf_model.checker.interval import Box, Interval
from uclf_model.reading.expressions import Guard
from uclf_model.symbols import is_zero


def guards_of(expression: sp.Expr) -> Iterator[Guard]:
    """The conditions under which an expression tree has a real value."""
    for node in sp.preorder_traversal(expression):
        if node.is_Pow and not node.exp.is_Integer:
            root = node.exp.is_Rational and node.exp > 0
            yield Guard(str(node), node.base, "nonnegative" if root else "positive")
        elif node.is_Pow and node.exp < 0:
            yield Guard(str(node), node.base, "nonzero")
        elif isinstance(node, sp.log):
            yield Guard(str(node), node.args[0], "positive")
        elif isinstance(node, sp.tan | sp.cot):
            below = sp.cos if isinstance(node, sp.tan) else sp.sin
            yield Guard(str(node), below(node.args[0]), "nonzero")
        elif isinstance(node, sp.asin | sp.acos):
            yield Guard(str(node), 1 - node.args[0] ** 2, "nonnegative")


def vanishes(expression: sp.Expr, box: Box) -> bool:
    """Whether the expression is 0 on the box, where each |a| of known sign is plainly ±a."""

    def signed(node: sp.Expr) -> sp.Expr:
        signs = (
            a for a in (node.args[0], -node.args[0]) if holds(a, box, lambda v: v.low >= 0, 20)
        )
        return next(signs, node)

    plain = expression.replace(lambda node: isinstance(node, sp.Abs), signed)
    return is_zero(expression) or (plain != expression and is_zero(plain))


def first_unproved(guards: Iterable[Guard], box: Box) -> Guard | None:
    return next((guard for guard in dict.fromkeys(guards) if not _met(guard, box)), None)


def _met(guard: Guard, box: Box) -> bool:
    def accept(value: Interval) -> bool:
        if guard.condition == "nonzero":
            return bool(value.distance > 0)
        return bool(value.low > 0 if guard.condition == "positive" else value.low >= 0)

    return holds(guard.argument, box, accept, budget=4000) or _positive_polynomial(guard.argument)


def _positive_polynomial(argument: sp.Expr) -> bool:
    """Intervals cannot weigh x² against x at infinity, but Sturm's theorem can."""
    if len(argument.free_symbols) != 1 or not argument.is_polynomial():
        return False
    poly = sp.Poly(argument, *argument.free_symbols)
    exact = poly.domain.is_ZZ or poly.domain.is_QQ
    return bool(exact and poly.degree() <= 64 and poly.eval(0) > 0 and poly.count_roots() == 0)
