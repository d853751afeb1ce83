"""Exact secants of sums, products, powers and square roots: f(ξ) − f(0) = Σ Sₖ(ξ)·ξₖ.

With a₀ for the value of a at ξ = 0, they follow from

    ab − a₀b₀ = (a − a₀)(b + b₀)/2 + (b − b₀)(a + a₀)/2,      aᵏ − a₀ᵏ = (a − a₀)·Σ aⁱa₀ᵏ⁻¹⁻ⁱ,
    1/a − 1/a₀ = −(a − a₀)/aa₀,                               √a − √a₀ = (a − a₀)/(√a + √a₀).

Unlike its derivative, a square root's secant stays finite at the edge of its domain.
"""

from collections.abc import Sequence
from functools import reduce

from uclf_checker.algebra.expression import (
    ONE,
    ZERO,
    Expr,
    add,
    call,
    fold,
    mul,
    nodes,
    rebuilt,
    root,
)


def split(f: Expr, names: Sequence[str]) -> tuple[Expr, Expr]:
    """f as the sum of a part that has an exact secant in these variables, and of the rest."""

    def visit(node: Expr, parts: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        if not node.has(*names) or (_has_rule(node) and all(b is ZERO for _, b in parts)):
            return node, ZERO
        if node.op == "+":
            return add(*(a for a, _ in parts)), add(*(b for _, b in parts))
        varying = [k for k, a in enumerate(node.args) if a.has(*names)]
        if node.op != "*" or len(varying) > 1:
            return ZERO, node
        factor = mul(*(a for a in node.args if not a.has(*names)))
        return factor * parts[varying[0]][0], factor * parts[varying[0]][1]

    return fold(f, visit)


def secants(f: Expr, names: Sequence[str]) -> list[Expr]:
    """S for the first part of `split`. A root of a negative number is taken as 0, so S may be
    defined beyond the domain of f."""

    def at_zero(a: Expr) -> Expr:
        return a.substitute(dict.fromkeys(names, ZERO))

    def product(a: tuple[Expr, Expr], b: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
        means = [(x + at_zero(x)) / 2 if x.has(*names) else x for x in (a[0], b[0])]
        return a[0] * b[0], a[1] * means[1] + b[1] * means[0]

    def slope(name: str) -> Expr:
        found: dict[Expr, Expr] = {}
        for node in nodes(f, stop=lambda node: not node.has(name)):
            if not (node.has(name) and node.args):
                found[node] = ONE if node.has(name) else ZERO
                continue
            inner, a, k = [found[x] for x in node.args], node.args[0], node.value
            if node.op == "+":
                found[node] = add(*inner)
            elif node.op == "*":
                found[node] = reduce(product, zip(node.args, inner, strict=True))[1]
            elif node.op == "^":
                powers = add(*(a**i * at_zero(a) ** (abs(k) - 1 - i) for i in range(abs(k))))
                found[node] = inner[0] * powers * (ONE if k > 0 else -node * at_zero(node))
            else:
                assert _has_rule(node)
                found[node] = inner[0] / (node + at_zero(node))
        return found[f]

    def clipped(node: Expr, args: list[Expr]) -> Expr:
        moves = node.op == "root" and node.has(*names)
        return root(call("max", args[0], ZERO)) if moves else rebuilt(node, args)

    return [fold(slope(name), clipped) for name in names]


def _has_rule(node: Expr) -> bool:
    return node.op in ("variable", "+", "*", "^") or (node.op == "root" and node.value == 2)
