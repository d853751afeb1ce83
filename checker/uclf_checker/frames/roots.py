"""Rest values that have no formula.

If K = m − Y·g(m) + (I − Y·g′(C))·(C − m) lies inside the box C with middle m, then g has exactly
one root in C, and g′ is invertible there (Krawczyk, 1969). The test is made on pieces of Θ that
cover it, so the root is a continuously differentiable function of the parameters.
"""

from collections.abc import Sequence
from contextlib import suppress

from flint import arb_mat

from uclf_checker.algebra.bounds import MAX_BOXES, enclosure, subdivide
from uclf_checker.algebra.expression import Expr, add, symbol
from uclf_checker.algebra.interval import Box, point


def has_root(equations: Sequence[Expr], roots: Box, others: Box, budget: int = MAX_BOXES) -> bool:
    """Whether, at each point of `others`, the equations have one solution in the box `roots`."""
    if len(equations) != len(roots) or any(g.holds("sign") for g in equations):
        return False
    jacobian = [[g.derivative(c) for c in roots] for g in equations]

    def contracts(piece: Box) -> bool:
        middle = {c: point(side.middle) for c, side in roots.items()}
        whole = {**others, **piece, **roots}
        for g in equations:
            enclosure(g, whole)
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
            return True
        return False

    varying = sorted(add(*equations).variables - set(roots))
    return subdivide(contracts, add(*map(symbol, varying)), others, budget)
