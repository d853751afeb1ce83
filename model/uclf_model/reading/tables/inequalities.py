"""The inequalities that cut Θ out of its box. Each must leave it closed and convex."""

import itertools
import re

import sympy as sp

from uclf_checker.errors import InputError
from uclf_model.reading.expressions import Guard
from uclf_model.reading.numbers import sign
from uclf_model.reading.spelling import plain, quoted
from uclf_model.reading.tables.names import Names


def slacks(text: str, names: Names) -> list[sp.Expr]:
    """A concave g with g(θ) ≥ 0 for each relation in `text`, such as "0 <= a + b <= 1"."""
    parts = re.split("(<=|>=)", plain(text))
    if len(parts) not in (3, 5) or any(re.search("[<>=]", side) for side in parts[::2]):
        raise InputError(
            f'{quoted(text)} must compare with <= or >=, as in "a^2 + b^2 <= 1". The set '
            "includes its boundary; if one parameter fixes another, substitute it instead."
        )
    guards: list[Guard] = []
    sides = [names.expression(side, "parameters", guards=guards) for side in parts[::2]]
    result = []
    for relation, (left, right) in zip(parts[1::2], itertools.pairwise(sides), strict=True):
        g = sp.expand(left - right if relation == ">=" else right - left)
        used = sorted(g.free_symbols, key=str)
        if not used:
            raise InputError(f"{quoted(text)} does not depend on a parameter. Remove it.")
        singular = any(guard.argument.free_symbols for guard in guards)
        if singular or not g.is_polynomial(*used) or sp.total_degree(g, *used) > 2:
            raise InputError(
                f"{quoted(text)} is neither linear nor quadratic in the parameters. Enclose the "
                "set with half-spaces and ellipsoids."
            )
        if not _semidefinite(-sp.hessian(g, used)):
            raise InputError(
                f"{quoted(text)} does not bound a convex set, which projection needs. Check its "
                "direction, or enclose the set with half-spaces and ellipsoids."
            )
        result.append(g)
    return result


def _semidefinite(matrix: sp.Matrix) -> bool:
    """Exact symmetric elimination. A pivot whose sign is in doubt counts as a failure."""
    while matrix.rows:
        pivot, column, rest = matrix[0, 0], matrix[1:, 0], matrix[1:, 1:]
        if sign(pivot) == 1:
            matrix = (rest - column * column.T / pivot).applyfunc(sp.cancel)
        elif pivot == 0 and all(entry == 0 for entry in column):
            matrix = rest
        else:
            return False
    return True
