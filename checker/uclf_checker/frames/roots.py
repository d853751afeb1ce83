"""Rest values that have no formula.

If K = m − Y·g(m) + (I − Y·g′(C))·(C − m) lies inside the box C with middle m, then g has exactly
one root in C, and g′ is invertible there (Krawczyk, 1969). The test is made on pieces of Θ that
cover it, so the root is a continuously differentiable function of the parameters.
"""

from collections.abc import Sequence
from contextlib import suppress

from flint import arb_mat

from uclf_checker.algebra.bounds import MAX_BOXES, enclosure, sign_on, subdivide
from uclf_checker.algebra.expression import Expr, add, mul, symbol
from uclf_checker.algebra.interval import Box, point


def has_root(equations: Sequence[Expr], roots: Box, others: Box, budget: int = MAX_BOXES) -> bool:
    """Whether, at each point of `others`, the equations have one solution in the box `roots`."""
    if len(equations) != len(roots) or any(g.holds("sign") for g in equations):
        return False
    equations = [_without_gains(g, roots, others) for g in equations]
    jacobian = [[g.derivative(c) for c in roots] for g in equations]

    def contracts(piece: Box) -> bool:
        middle = {c: point(side.middle) for c, side in roots.items()}
        whole = {**others, **piece, **roots}
        J = [[enclosure(slope, whole) for slope in row] for row in jacobian]
        values = [enclosure(g, {**whole, **middle}) for g in equations]
        with suppress(ZeroDivisionError):
            Y = arb_mat([[entry.middle for entry in row] for row in J]).inv().mid().tolist()
            for (c, side), row in zip(roots.items(), Y, strict=True):
                weights = [-point(y) for y in row]
                image = sum((y * g for y, g in zip(weights, values, strict=True)), middle[c])
                for j, other in enumerate(roots):
                    terms = (y * slopes[j] for y, slopes in zip(weights, J, strict=True))
                    image += sum(terms, point(int(other == c))) * (roots[other] - middle[other])
                if not (side.low < image.low and image.high < side.high):
                    return False
            # This raises `Undefined` unless each equation is defined on the whole piece.
            return all(enclosure(g, whole) is not None for g in equations)
        return False

    varying = sorted(add(*equations).variables - set(roots))
    return subdivide(contracts, add(*map(symbol, varying)), others, budget)


def _without_gains(equation: Expr, roots: Box, others: Box) -> Expr:
    """The equation without its factors that hold no root and are nowhere 0, such as 1/mass.

    They move no root, but each of their variables would multiply the number of pieces.
    """
    factors = equation.args if equation.op == "*" else (equation,)
    return mul(*(f for f in factors if f.has(*roots) or not sign_on(f, others)))
