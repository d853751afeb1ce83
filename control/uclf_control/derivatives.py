"""Reverse-mode differentiation of straight-line code.

The adjoint of a value is the derivative of the result by it. Going back over the assignments,
each hands its adjoint on to what it reads, by the chain rule. A whole gradient then costs a few
times as much as the result itself.
"""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

from uclf_control.elimination import Naming
from uclf_control.operations import where
from uclf_control.routine import Let


def gradient(
    let: Naming, steps: Sequence[Let], result: sp.Expr, symbols: Sequence[sp.Symbol]
) -> list[sp.Expr]:
    """∂result/∂symbols, where `steps` are the assignments between them, in order."""
    moving = {*symbols, *(step.symbol for step in steps)}
    shares = defaultdict[sp.Basic, list[sp.Expr]](list, {result: [sp.S.One]})

    def moves(node: sp.Expr) -> bool:
        return node in moving if node.is_Atom else any(map(moves, node.args))

    def hand_on(node: sp.Expr, adjoint: sp.Expr) -> None:
        if node.is_Atom:
            shares[node].append(adjoint)
            return
        for i, part in enumerate(_parts(node)):
            if moves(part):
                hand_on(part, _share(node, i, adjoint))

    for step in reversed(steps):
        if step.symbol in shares:
            hand_on(step.expression, let("adjoint", sp.Add(*shares.pop(step.symbol))))
    return [let("slope", sp.Add(*shares[symbol])) for symbol in symbols]


def _parts(node: sp.Expr) -> Sequence[sp.Expr]:
    if isinstance(node, sp.Piecewise):
        return [branch.expr for branch in node.args]
    return () if isinstance(node, sp.sign) else node.args


def _share(node: sp.Expr, i: int, adjoint: sp.Expr) -> sp.Expr:
    """`adjoint` times the derivative of `node` by its part i."""
    parts = node.args
    if node.is_Add:
        return adjoint
    if node.is_Mul:
        return sp.Mul(adjoint, *parts[:i], *parts[i + 1 :])
    if node.is_Pow:
        base, power = parts
        return adjoint * (node * sp.log(base) if i else power * base ** (power - 1))
    if isinstance(node, sp.Piecewise):
        return where(parts[0].cond, *((0, adjoint) if i else (adjoint, 0)))
    if isinstance(node, sp.Min | sp.Max):
        # Of equal parts, the first takes it all.
        wins, ties = (sp.Gt, sp.Ge) if isinstance(node, sp.Max) else (sp.Lt, sp.Le)
        for k, other in enumerate(parts):
            if k != i:
                test = (wins if k < i else ties)(parts[i], other, evaluate=False)
                adjoint = where(test, adjoint, 0)
        return adjoint
    if isinstance(node, sp.Abs):
        return adjoint * sp.sign(parts[0], evaluate=False)
    return adjoint * node.fdiff(i + 1)
