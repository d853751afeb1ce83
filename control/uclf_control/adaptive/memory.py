"""The controller's own states."""

import math
from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class Cell:
    """One state: its rate, its value at the start, its usual size, and its bounds.

    `start` may depend on the first measurement.
    """

    name: str
    symbol: sp.Symbol
    rate: sp.Expr
    start: sp.Expr | float = 0.0
    size: float = 1.0
    low: float = -math.inf
    high: float = math.inf
