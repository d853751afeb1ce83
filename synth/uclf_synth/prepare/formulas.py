"""Formulas for the root of one equation. Every step is of bounded size, so none can hang."""

from collections.abc import Iterator
from fractions import Fraction
from math import comb

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expansion import (
    as_fraction,
    expand,
    factored,
    from_atoms,
    with_canonical_atoms,
)
from uclf_checker.algebra.expression import PI, ZERO, Expr, add, call, number, root
from uclf_synth.prepare.splitting import cancelled

# The rewritings that lead to the root, each an atom and its value. The last gives the unknown.
Steps = tuple[tuple[Expr, Expr], ...]
MAX_DEGREE = 12


def simple_fraction(value: float, largest: int = 1000) -> fmpq:
    return fmpq(*Fraction(value).limit_denominator(largest).as_integer_ratio())


def simple_numbers(value: float) -> tuple[Expr, Expr]:
    return number(simple_fraction(value)), PI * simple_fraction(value / np.pi, 12)


def candidates(equation: Expr, unknown: str) -> Iterator[Steps]:
    """Roots of each factor that is of low degree in a single atom that holds the unknown."""
    for factor, power in factored(equation)[1].items():
        poly, _, atoms = as_fraction(with_canonical_atoms(factor))
        holding = [i for i, atom in enumerate(atoms) if atom.has(unknown)]
        if power > 0 and len(holding) == 2:
            yield from _tangents(factor, atoms[holding[0]], atoms[holding[1]], unknown)
        if power < 0 or len(holding) != 1:
            continue
        atom, coefficients = atoms[holding[0]], []
        while poly:
            poly, low = divmod(poly, poly.context().gen(holding[0]))
            coefficients.append(from_atoms(low, atoms))
        for value in map(cancelled, _polynomial_roots(coefficients)):
            if atom.op == "variable":
                yield ((atom, _with_offset(value)),)
            for argument in _inverses(atom, value):
                for steps in candidates(atom.args[0] - argument, unknown):
                    yield ((atom, value), *steps)


def _with_offset(value: Expr) -> Expr:
    """(a·y + b)/(y + c) as a + (b − a·c)/(y + c), from which an offset in the units cancels."""
    above, below, atoms = as_fraction(with_canonical_atoms(value))
    offset, remainder = divmod(above, below)
    if below.is_constant() or not offset.is_constant() or len(remainder) >= len(above):
        return value
    proper = cancelled(from_atoms(remainder, atoms) / from_atoms(below, atoms))
    return from_atoms(offset, atoms) + proper


def _tangents(factor: Expr, first: Expr, second: Expr, unknown: str) -> Iterator[Steps]:
    """Roots of a·sin(y) + b·cos(y), which is how an angle with an unknown offset is lumped."""
    sin, cos = (first, second) if first.op == "sin" else (second, first)
    if (sin.op, cos.op, sin.args) == ("sin", "cos", cos.args):
        a, b = (expand(factor.replace({sin: number(k), cos: number(1 - k)})) for k in (1, 0))
        if expand(factor - a * sin - b * cos) is ZERO:
            for angle in _inverses(call("tan", *sin.args), cancelled(-b / a)):
                yield from candidates(sin.args[0] - angle, unknown)


def _polynomial_roots(c: list[Expr]) -> list[Expr]:
    degree = len(c) - 1
    if all(middle is number(0) for middle in c[1:-1]):
        ratio = cancelled(-c[0] / c[-1])
        if degree == 1:
            return [ratio]
        return [root(ratio, degree), -root(-ratio if degree % 2 else ratio, degree)]
    # A power of x − a, as an offset in the units makes of a power of x.
    a = cancelled(-c[-2] / (degree * c[-1]))
    shifted = [
        expand(cancelled(add(*(comb(j, k) * c[j] * a ** (j - k) for j in range(k, len(c))))))
        for k in (range(len(c)) if 2 < degree <= MAX_DEGREE and not a.variables else ())
    ]
    if shifted and all(middle is ZERO for middle in shifted[1:-1]):
        return [a + y for y in _polynomial_roots(shifted)]
    if degree == 2:
        spread = root(cancelled(c[1] ** 2 - 4 * c[2] * c[0]))
        return [(side * spread - c[1]) / (2 * c[2]) for side in (1, -1)]
    return []


def _inverses(atom: Expr, y: Expr) -> list[Expr]:
    """The arguments at which the atom's function is y."""
    turns = [k * PI for k in (0, 2, -2)]
    if atom.op == "sin":
        return [a + turn for a in (call("asin", y), PI - call("asin", y)) for turn in turns]
    if atom.op == "cos":
        return [side * (PI / 2 - call("asin", y)) + turn for side in (1, -1) for turn in turns]
    if atom.op == "tan":
        return [call("atan", y) + k * PI for k in (0, 1, -1, 2, -2)]
    if atom.op == "tanh":
        return [call("log", (1 + y) / (1 - y)) / 2]
    if atom.op in ("root", "abs"):
        return [y**atom.value] if atom.op == "root" else [y, -y]
    inverse = {"exp": "log", "log": "exp", "atan": "tan", "asin": "sin"}.get(atom.op)
    return [call(inverse, y)] if inverse else []
