"""Whether g ≥ 0 bounds a convex set, for a g of degree two at most."""

from uclf_checker.algebra.bounds import sign_on
from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import Expr, nodes
from uclf_checker.algebra.guards import guards_of
from uclf_checker.algebra.identity import is_zero


def is_concave_quadratic(g: Expr) -> bool:
    """Symmetric elimination of the Hessian. A pivot whose sign is in doubt counts as a failure."""
    rows = hessian(g)
    while rows:
        (pivot, *first), *rest = rows
        if sign_on(pivot) < 0:
            rows = [[a - r[0] * b / pivot for a, b in zip(r[1:], first, strict=True)] for r in rest]
        elif all(map(is_zero, rows[0])):
            rows = [row[1:] for row in rest]
        else:
            return False
    return rows is not None


def hessian(g: Expr) -> list[list[Expr]] | None:
    """None unless `g` is a polynomial of degree two at most."""
    names, plain = sorted(g.variables), ("variable", "+", "*", "^")
    poles = any(guard.argument.variables for guard in guards_of(g))
    if poles or any(node.variables and node.op not in plain for node in nodes(g)):
        return None
    rows = [[expand(g.derivative(a).derivative(b)) for b in names] for a in names]
    return None if any(entry.variables for row in rows for entry in row) else rows
