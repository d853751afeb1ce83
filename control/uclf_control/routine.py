"""Straight-line code: assignments in order, with no branch and no loop."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

# A relative allowance for rounding. A routine that uses it assigns it, by its precision.
ROUNDING = sp.Symbol("rounding", positive=True)
IN_DOUBLE, IN_SINGLE = sp.Float(1e-12), sp.Float(1e-5)

Function = Callable[..., Iterable[float]]


@dataclass(frozen=True)
class Let:
    symbol: sp.Symbol
    expression: sp.Expr

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return (self.symbol,)

    @cached_property
    def reads(self) -> frozenset[sp.Symbol]:
        return frozenset(self.expression.free_symbols)


@dataclass(frozen=True)
class Call:
    """Values that have no formula: `symbols` = function(*arguments), on lists of floats."""

    symbols: tuple[sp.Symbol, ...]
    function: Function
    arguments: tuple[tuple[sp.Expr, ...], ...]

    @cached_property
    def reads(self) -> frozenset[sp.Symbol]:
        return frozenset(sp.Tuple(*itertools.chain(*self.arguments)).free_symbols)


@dataclass(frozen=True)
class Routine:
    """A function from named groups of `arguments` to named groups of `results`."""

    arguments: Mapping[str, tuple[sp.Symbol, ...]]
    steps: tuple[Let | Call, ...]
    results: Mapping[str, tuple[sp.Expr, ...]]

    def single(self) -> "Routine":
        """The same, with an allowance for rounding that suits 32-bit floats."""
        wider = Let(ROUNDING, IN_SINGLE)
        return replace(self, steps=tuple(wider if ROUNDING in s.symbols else s for s in self.steps))
