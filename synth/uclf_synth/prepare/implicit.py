"""Rest values that have no formula: a polynomial in the parameters, plus a small root c."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from flint import arb_mat, ctx, fmpq

from uclf_checker.algebra.bounds import box_of
from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expression import Expr, add, mul, symbol
from uclf_checker.algebra.interval import Bounds, Undefined, point, rational
from uclf_checker.algebra.polynomial import numbered
from uclf_checker.frames.chart import from_unit, own, to_unit
from uclf_checker.frames.roots import has_root
from uclf_model.numerics.roots import newton
from uclf_model.numerics.values import jacobian, matrix_of
from uclf_model.sampling import Array
from uclf_synth.prepare.elimination import Point
from uclf_synth.prepare.roots import all_roots
from uclf_synth.sos.terms import exponents_up_to, significant

BOXES = 3000
Enclosure = tuple[dict[str, Expr], tuple[Bounds, ...]]


class RootLost(Exception):
    """At the parameters `where`, the equations were found to have no root."""

    def __init__(self, where: Mapping[str, float]) -> None:
        self.where = where


def enclosed(
    equations: Sequence[Expr],
    unknowns: Sequence[str],
    guess: Point,
    ranges: Mapping[str, Bounds],
    sketch: bool,
) -> Enclosure | None:
    """Each unknown in the roots c, with their intervals. None if the root is not a simple one."""
    used = {x: side for x, side in ranges.items() if add(*equations).has(x)}
    if len(equations) != len(unknowns) or not add(*equations).variables <= {*unknowns, *used}:
        return None
    return (
        _varying(equations, unknowns, guess, used, sketch)
        if used
        else _constant(equations, unknowns, guess)
    )


def _constant(equations: Sequence[Expr], unknowns: Sequence[str], guess: Point) -> Enclosure | None:
    """Intervals far narrower than a float can tell, by Newton's method in long numbers."""
    with ctx.workprec(256):
        z = arb_mat([[guess[u]] for u in unknowns])
        try:
            for _ in range(6):
                at = {u: point(z[i, 0].mid()) for i, u in enumerate(unknowns)}
                rows = (
                    [g, *row]
                    for g, row in zip(equations, jacobian(equations, unknowns), strict=True)
                )
                values = [[x.middle for x in evaluate(row, at)] for row in rows]
                z -= arb_mat([row[1:] for row in values]).solve(
                    arb_mat([row[:1] for row in values])
                )
        except (Undefined, ZeroDivisionError):
            return None
        middles = [rational(x.mid()) for x in z.entries()]
    units = [fmpq(2) ** (int(np.log2(abs(float(x)) + 1e-9)) - 108) for x in middles]
    counts = ((x / unit).floor() for x, unit in zip(middles, units, strict=True))
    sides = tuple(((k - 8) * unit, (k + 8) * unit) for k, unit in zip(counts, units, strict=True))
    return dict(zip(unknowns, map(own, numbered("c", len(unknowns))), strict=True)), sides


def followed(
    equations: Sequence[Expr],
    unknowns: Sequence[str],
    guess: Point,
    ranges: Mapping[str, Bounds],
    count: int,
    steps: int = 4,
) -> tuple[Array, Array, Array, np.ndarray]:
    """A grid on [−1, 1]ᵖ, its parameters, the root as continued to each, and whether it was."""
    points = itertools.product(np.linspace(-1, 1, count), repeat=len(ranges))
    grid = np.array(list(itertools.islice(points, 5000)))
    low, high = np.array([list(map(float, side)) for side in ranges.values()]).T
    thetas, start = (low + high + (high - low) * grid) / 2, np.array([guess[x] for x in ranges])
    z = np.tile([guess[u] for u in unknowns], (len(grid), 1))
    for share in np.arange(1, steps + 1) / steps:
        known = dict(zip(ranges, (start + share * (thetas - start)).T, strict=True))
        z, solved = newton(equations, unknowns, {**guess, **known}, z)
    return grid, thetas, z, solved


def _varying(
    equations: Sequence[Expr],
    unknowns: Sequence[str],
    guess: Point,
    ranges: Mapping[str, Bounds],
    sketch: bool,
) -> Enclosure | None:
    """Follow the root from the guess to a grid of the parameters, fit it, and widen the rest."""
    count = max(2, min(9, int(700 ** (1 / len(ranges)))))
    grid, thetas, z, solved = followed(equations, unknowns, guess, ranges, count)
    if not solved.all():
        grid, thetas, z, solved = followed(equations, unknowns, guess, ranges, count, 32)
    if not solved.all():
        where = dict(zip(ranges, thetas[np.flatnonzero(~solved)[-1]], strict=True))
        if all_roots(equations, unknowns, guess | where, {}):
            return None
        raise RootLost(where)
    powers = exponents_up_to(len(ranges), 0, min(count - 1, 3 if len(ranges) < 3 else 2))
    design = np.prod(grid[:, None, :] ** powers, axis=2)
    fitted = np.linalg.lstsq(design, z)[0]
    # Rounding noise would make the root seem to move with a parameter that cancels from it.
    fitted[np.abs(fitted) < 1e-10 * np.abs(z).max(axis=0)] = 0
    units = [to_unit(symbol(x), side) for x, side in ranges.items()]
    terms = [mul(*(p ** int(k) for p, k in zip(units, row, strict=True))) for row in powers]
    names = [f"@{c}" for c in numbered("c", len(unknowns))]
    values = {
        u: add(*(significant(a, 24) * x for a, x in zip(column, terms, strict=True)), symbol(c))
        for u, column, c in zip(unknowns, fitted.T, names, strict=True)
    }
    scaled = {x: from_unit(symbol(x), side) for x, side in ranges.items()}
    shifted = [g.substitute(values).substitute(scaled) for g in equations]
    # The boxes that the proof takes grow as the width shrinks, to the power of half the dimension.
    widths = 2 * np.abs(design @ fitted - z).max(axis=0) + 1e-6 * np.abs(z).max(axis=0) + 1e-12
    widths += np.ptp(z, axis=0) * 0.002 * len(ranges) ** 2
    # A root that stands still needs room for the errors of those that share its equations.
    J = matrix_of(jacobian(equations, unknowns), guess)
    with suppress(np.linalg.LinAlgError):
        widths = np.fmax(widths, np.abs(np.linalg.inv(J)) @ np.abs(J) @ widths / 4)
    for factor in (1, 3, 10):
        sides = tuple((-significant(factor * w), significant(factor * w)) for w in widths)
        cube = box_of(ranges, [(fmpq(-1), fmpq(1))] * len(ranges))
        if sketch or has_root(shifted, box_of(names, sides), cube, BOXES):
            return values, sides
    return None
