"""`interp`: a lookup table as a sum of clipped ramps, so that it needs only max.

With points p₀ < … < pₙ and cₖ(x) = clip(x, pₖ, pₖ₊₁) − pₖ, the table of values vₖ is

    v₀ + Σ (vₖ₊₁ − vₖ)/(pₖ₊₁ − pₖ)·cₖ(x).

Each cₖ is written as max(x, pₖ) − max(x, pₖ₊₁) + pₖ₊₁ − pₖ. Two neighbours then share their kink,
so the slope there is bounded by theirs. In two dimensions each vₖ is itself such a sum in y,
which makes the whole bilinear in each cell.
"""

from collections.abc import Sequence
from itertools import pairwise

from uclf_checker.algebra.arithmetic import Arithmetic, Value, entries, rows_of, shape
from uclf_checker.algebra.bounds import sign_on
from uclf_checker.algebra.expression import ZERO, Expr, call
from uclf_checker.errors import InputError

FORMS = "interp(x, points, values), or interp(x, y, x_points, y_points, table)"


def interpolated(term: str, arguments: Sequence[Value], steps: Arithmetic) -> Expr:
    """The table is constant beyond its ends. `term` is the call as typed, for messages."""
    count = len(arguments) // 2
    places = [x for x in arguments[:count] if isinstance(x, Expr)]
    if len(arguments) == 4 or len(places) < count:
        raise InputError(f"{term} must be {FORMS}, where x and y are scalars.")
    grids, table = [_points(term, points) for points in arguments[count:-1]], arguments[-1]
    if count == 1:
        if len(values := _listed(term, "values", table)) != len(grids[0]):
            raise InputError(
                f"{term} has {len(grids[0])} points and {len(values)} values. Give one value for "
                "each point."
            )
        return _ramps(places[0], grids[0], values, steps)
    (n, m), rows = map(len, grids), rows_of(table)
    if (len(rows), len(rows[0])) != (n, m):
        raise InputError(
            f"{term} has {n} points of x and {m} of y, and its table is {shape(table)}. Give a row "
            f"for each x, and in each row a value for each y: a {n}×{m} matrix."
        )
    return _ramps(places[0], grids[0], [_ramps(places[1], grids[1], r, steps) for r in rows], steps)


def _listed(term: str, what: str, value: Value) -> list[Expr]:
    if isinstance(value, Expr) or min(len(value), len(value[0])) > 1:
        raise InputError(
            f"the {what} of {term} must be a list of two or more, not {shape(value)}. "
            f"The form is {FORMS}."
        )
    return entries(value)


def _points(term: str, value: Value) -> list[Expr]:
    points = _listed(term, "points", value)
    if any(point.variables for point in points):
        raise InputError(
            f"the points of {term} must be numbers or constants. Only values may vary."
        )
    for k, (low, high) in enumerate(pairwise(points), 1):
        if sign_on(high - low) < 1:
            raise InputError(
                f"the points of {term} must increase, but point {k + 1} is not above point {k}. "
                "Sort them, with their values, and drop any that repeats."
            )
    return points


def _ramps(x: Expr, points: Sequence[Expr], values: Sequence[Expr], steps: Arithmetic) -> Expr:
    terms: list[Value] = [values[0]]
    for (low, high), (first, last) in zip(pairwise(points), pairwise(values), strict=True):
        if first is not last:
            rise = steps.add([last, steps.multiply([ZERO - 1, first])])
            run = steps.add([call("max", x, low), -call("max", x, high), high - low])
            terms.append(steps.multiply([rise, 1 / (high - low), run]))
    return entries(steps.add(terms))[0]
