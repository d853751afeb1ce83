"""Straight-line programs, in which the controller's equations are written once.

The same assignments run as Python, compile with numba, and print as C or MATLAB.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

# Compilers recurse over a sum, so a long one is added up in parts.
LONGEST_SUM = 40
TINY = 1e-300

Function = Callable[..., Iterable[float]]


@dataclass(frozen=True)
class Let:
    symbol: sp.Symbol
    expression: sp.Expr


@dataclass(frozen=True)
class Call:
    """Values that have no formula: `symbols` = function(*arguments), on lists of floats."""

    symbols: tuple[sp.Symbol, ...]
    function: Function
    arguments: tuple[tuple[sp.Expr, ...], ...]


@dataclass(frozen=True)
class Routine:
    """A function from named groups of `arguments` to named groups of `results`."""

    arguments: Mapping[str, tuple[sp.Symbol, ...]]
    steps: tuple[Let | Call, ...]
    results: Mapping[str, tuple[sp.Expr, ...]]


class Program:
    """Assignments in order. Each symbol is assigned once and is a plain ASCII identifier."""

    def __init__(self) -> None:
        self.steps: list[Let | Call] = []
        self._count = 0

    def fork(self) -> "Program":
        twin = Program()
        twin.steps, twin._count = list(self.steps), self._count
        return twin

    def symbol(self, name: str) -> sp.Symbol:
        self._count += 1
        return sp.Symbol(f"{name}_{self._count}", real=True)

    def symbols(self, name: str, count: int) -> tuple[sp.Symbol, ...]:
        return tuple(self.symbol(name) for _ in range(count))

    def let(self, name: str, expression: sp.Expr | float) -> sp.Expr:
        """Name a value, so that it is computed once."""
        value = sp.sympify(expression)
        if value.is_Atom:
            return value
        long_sums = (s for s in sp.postorder_traversal(value) if s.is_Add)
        if (terms := next((s for s in long_sums if len(s.args) > LONGEST_SUM), None)) is not None:
            cuts = range(0, len(terms.args), LONGEST_SUM)
            parts = [self.let("part", sp.Add(*terms.args[i : i + LONGEST_SUM])) for i in cuts]
            return self.let(name, value.xreplace({terms: sp.Add(*parts)}))
        symbol = self.symbol(name)
        self.steps.append(Let(symbol, value))
        return symbol

    def let_all(self, name: str, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
        """Name several values, and compute what they have in common once."""
        names = (self.symbol("common") for _ in itertools.count())
        common, reduced = sp.cse(list(map(sp.sympify, expressions)), names, order="none")
        for symbol, expression in common:
            value = self.let("part", expression)
            if value is not expression:
                value = self.steps.pop().expression  # type: ignore[union-attr]
            self.steps.append(Let(symbol, value))
        return [self.let(name, expression) for expression in reduced]

    def solve(self, matrix: sp.Matrix, right: Sequence[sp.Expr]) -> list[sp.Expr]:
        """matrix⁻¹·right by elimination. The matrix is positive definite, so needs no pivoting."""
        let, n = self.let, len(right)
        rows = matrix.row_join(sp.Matrix(right)).tolist()
        for i in range(n):
            rows[i][i + 1 :] = [let("scaled", a / rows[i][i]) for a in rows[i][i + 1 :]]
            for row in rows[i + 1 :]:
                pairs = zip(row[i + 1 :], rows[i][i + 1 :], strict=True)
                row[i + 1 :] = [let("reduced", a - row[i] * b) for a, b in pairs]
        solution: list[sp.Expr] = []
        for i in reversed(range(n)):
            solution.insert(0, let("solved", rows[i][n] - dot(rows[i][i + 1 : n], solution)))
        return solution

    def call(self, function: Function, count: int, *arguments: Sequence[sp.Expr]) -> list[sp.Expr]:
        symbols = self.symbols("value", count)
        self.steps.append(Call(symbols, function, tuple(map(tuple, arguments))))
        return list(symbols)

    def routine(
        self,
        arguments: Mapping[str, Sequence[sp.Symbol]],
        results: Mapping[str, Sequence[sp.Expr]],
    ) -> Routine:
        """The steps that lead from `arguments` to `results`, and no others."""
        named = {k: tuple(self.let("result", e) for e in group) for k, group in results.items()}
        given = {symbol for group in arguments.values() for symbol in group}
        needed = {symbol for group in named.values() for symbol in group} - given
        kept: list[Let | Call] = []
        for step in reversed(self.steps):
            if isinstance(step, Let) and step.symbol in needed:
                needed |= step.expression.free_symbols - given
            elif isinstance(step, Call) and needed.intersection(step.symbols):
                needed |= sp.Tuple(*itertools.chain(*step.arguments)).free_symbols - given
            else:
                continue
            kept.append(step)
        return Routine({k: tuple(v) for k, v in arguments.items()}, tuple(kept[::-1]), named)


def where(condition: sp.Basic, then: sp.Expr | float, otherwise: sp.Expr | float) -> sp.Expr:
    if condition in (sp.true, sp.false):
        return sp.sympify(then if condition else otherwise)
    return sp.Piecewise((then, condition), (otherwise, True), evaluate=False)


def largest(*values: sp.Expr | float) -> sp.Expr:
    return sp.Max(*values, evaluate=False)


def smallest(*values: sp.Expr | float) -> sp.Expr:
    return sp.Min(*values, evaluate=False)


def clip(value: sp.Expr, low: float, high: float) -> sp.Expr:
    value = value if math.isinf(low) else largest(value, low)
    return value if math.isinf(high) else smallest(value, high)


def dot(left: Iterable[sp.Expr], right: Iterable[sp.Expr]) -> sp.Expr:
    return sp.Add(*(a * b for a, b in zip(left, right, strict=True)))
