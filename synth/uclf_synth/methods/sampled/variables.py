"""Which variables of a claim to cut into cells, and which to leave free."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from uclf_checker.algebra.expansion import as_fraction
from uclf_checker.algebra.expression import Expr, add, fold
from uclf_checker.algebra.interval import LINE, Box
from uclf_checker.proofs.cells import UNIT
from uclf_model.numerics.values import Vectorised
from uclf_model.sampling import Array, exponents_of

# The order of Taylor's formula, by the number of variables that are cut. Its cost rises steeply.
ORDERS = {
    1: 6,
    2: 6,
    3: 4,
}
# A variable with a narrower range than this is left as a ball.
NARROW = 1e-6


def variables_for(
    f: Expr, hypotheses: Mapping[str, Expr], sides: Box, states: Collection[str]
) -> dict[str, Any]:
    """A case's entry in a proof, but for its tree."""
    used = {
        name: h
        for name, h in hypotheses.items()
        if not name.startswith(("side ", "region "))
        and (h.has(*states, *f.variables) or not h.variables)
    }
    present = sorted(add(f, *used.values()).variables, key=lambda x: (x[0], len(x), x))
    moving = [x for x in present if x in states]
    # The S-procedure loses much on a half-space, so a few states are better all cut.
    switched = len(moving) <= 3 and any(name.startswith("switch ") for name in used)
    free = [] if switched else free_variables([f, *used.values()], moving)
    cut = [x for x in moving if x not in free]
    others = [x for x in present if x not in states and NARROW < _width(sides, x) < np.inf]
    middles = {x: float(sides.get(x, LINE).middle) for x in present}
    bowls = [f, -add(*(h for name, h in used.items() if name != "outside"))]
    change = _whitening([_hessian(g, free + cut, middles) for g in bowls], len(free))
    if change is None:
        # Nothing else bounds the free variables.
        used |= {name: hypotheses[name] for y in free if (name := f"side {y}") in hypotheses}
        change = np.eye(len(free), len(moving))
    multiples = np.rint(change / float(UNIT)).astype(int).tolist()
    return {
        "states": cut,
        "others": others,
        "order": min(ORDERS.get(len(cut + others), 2), 3 if len(free) > 2 else 6),
        "free": {
            y: {x: c for x, c in zip(free + cut, row, strict=True) if c}
            for y, row in zip(free, multiples, strict=True)
        },
        "hypotheses": list(used),
    }


def free_variables(functions: Sequence[Expr], candidates: Sequence[str]) -> list[str]:
    """Many of the candidates, in which together each function is at most quadratic."""
    free = [x for x in candidates if all(_degree(f, [x]) <= 2 for f in functions)]
    tables = [_exponents(f, free) for f in functions if _degree(f, free) > 2]
    powers = np.vstack([np.zeros((1, len(free)), int), *tables])
    while powers.sum(axis=1).max() > 2:
        excess = np.maximum(powers.sum(axis=1, keepdims=True) - powers - 2, 0).sum(axis=0)
        del free[k := int(excess.argmin())]
        powers = np.delete(powers, k, axis=1)
    return free


def _degree(f: Expr, names: Collection[str]) -> float:
    def visit(node: Expr, args: list[float]) -> float:
        if node.variables.isdisjoint(names) or not args:
            return float(node.op == "variable" and node.value in names)
        if node.op in ("+", "*"):
            return max(args) if node.op == "+" else sum(args)
        return float(args[0] * node.value) if node.op == "^" and node.value > 0 else np.inf

    return fold(f, visit)


def _exponents(f: Expr, names: Sequence[str]) -> Any:
    poly, _, atoms = as_fraction(f, divide=False)
    chosen = [[a.op == "variable" and a.value == x for x in names] for a in atoms]
    return exponents_of(poly) @ np.array(chosen, int)


def _width(sides: Box, name: str) -> float:
    side = sides.get(name, LINE)
    return float(side.high) - float(side.low)


def _hessian(f: Expr, names: Sequence[str], others: Mapping[str, float]) -> Array:
    """At 0, by central differences."""
    n, h, values = len(names), 2.0**-14, Vectorised([f], names, others)
    steps = h * np.eye(n)
    plus, minus = ((steps[:, None] + side * steps).reshape(n * n, n) for side in (1, -1))
    differences = values(plus) + values(-plus) - values(minus) - values(-minus)
    return np.nan_to_num(differences).reshape(n, n) / (4 * h * h)


def _whitening(hessians: list[Array], count: int) -> Array | None:
    """The first `count` variables in new ones and the rest, so that the bowl is round and level.

    The bowl is the claim's own near 0 or, if it has none, that of the set on which it is made.
    """
    blocks = ((H, *linalg.eigh(H[:count, :count])) for H in hessians if count)
    for H, values, vectors in blocks:
        if values[0] > max(1e-9 * values[-1], 1e-5):
            shear = -np.linalg.solve(H[:count, :count], H[:count, count:])
            return np.hstack([vectors * np.sqrt(values[-1] / values), shear])
    return None if count else np.zeros((0, len(hessians[0])))
