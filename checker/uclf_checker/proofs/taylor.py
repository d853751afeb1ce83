"""Taylor's formula on a cell, in Arb's balls.

On the cell x = centre + half·δ with |δᵢ| ≤ 1, a smooth f is Σ f_α·δ^α over |α| ≤ N. Below the order
N, f_α is the Taylor coefficient at the centre. At the order N it is a mean of that coefficient over
the cell, and so lies in the ball that Arb finds when the cell itself is the point of expansion.

Arb has series in one variable t only. So δᵢ is a power of t, chosen so that monomials stay apart
and truncation in t is truncation in total degree: Kronecker's substitution.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import Any

from flint import arb, arb_mat, arb_series, ctx

from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expression import Expr, nodes
from uclf_checker.algebra.interval import Bounds, Box, Undefined, working_precision
from uclf_checker.errors import require

Cell = tuple[Bounds, ...]
# The indices of its variables, with repeats: δ₀²δ₂ is (0, 0, 2).
Monomial = tuple[int, ...]

MAX_SERIES = 1000


@contextmanager
def series_precision() -> Iterator[None]:
    with working_precision(64):
        cap, ctx.cap = ctx.cap, MAX_SERIES
        try:
            yield
        finally:
            ctx.cap = cap


def monomials(count: int, order: int) -> list[Monomial]:
    return [m for k in range(order + 1) for m in combinations_with_replacement(range(count), k)]


@lru_cache
def _powers(count: int, order: int) -> tuple[int, list[int]]:
    """A period, and for each δᵢ a power of t. Monomials of degree k land in the kth period."""
    offsets = [0]
    while len(offsets) < count:
        offsets.append(offsets[-1] + 1)
        while True:
            require(offsets[-1] * order * (order + 1) < MAX_SERIES - order, "a series is too long")
            sums = [sum(part) for part in combinations_with_replacement(offsets, order)]
            if len(set(sums)) == len(sums):
                break
            offsets[-1] += 1
    period = order * offsets[-1] + 1
    return period, [period + offset for offset in offsets[:count]]


class Taylor:
    """Expands `functions` in the variables `names`. Any other variable is a ball, from `sides`."""

    def __init__(
        self, functions: Sequence[Expr], names: Sequence[str], order: int, sides: Box
    ) -> None:
        self._order, (self._period, self._powers) = order, _powers(len(names), order)
        graph = nodes(*functions, stop=lambda node: not node.has(*names))
        place = {node: i for i, node in enumerate(graph)}
        self._results = [place[f] for f in functions]
        self._leaves = [(place[x], names.index(x.value)) for x in graph if _is_among(x, names)]
        self._steps = [
            (place[node], _operation(node), [place[a] for a in node.args])
            for node in graph
            if node.args and node.has(*names)
        ]
        self._constants: list[Any] = [None] * len(graph)
        fixed = [node for node in graph if not node.has(*names)]
        for node, side in zip(fixed, evaluate(fixed, sides), strict=True):
            self._constants[place[node]] = side.low.union(side.high)
        self._columns = [
            (len(m) == order, sum(self._powers[i] for i in m)) for m in monomials(len(names), order)
        ]
        steps = sum(_cost(node, names) for node in graph if node.has(*names))
        self.work = steps * (10 + self._period * (order + 1)) * (1 + len(self._columns) // 20) // 2

    def __call__(self, cell: Cell) -> arb_mat:
        """A row for each function, and a column for each monomial. Raises `Undefined`."""
        halves = [arb((b - a) / 2) for a, b in cell]
        low = self._series([arb((a + b) / 2) for a, b in cell], halves, self._order)
        high = self._series([arb(a).union(arb(b)) for a, b in cell], halves, self._order + 1)
        pairs = zip(low, high, strict=True)
        return arb_mat([[pair[top][k] for top, k in self._columns] for pair in pairs])

    def _series(self, point: list[arb], halves: list[arb], periods: int) -> list[arb_series]:
        length, values = periods * self._period, list(self._constants)
        for i, k in self._leaves:
            values[i] = arb_series([point[k], *[0] * (self._powers[k] - 1), halves[k]], prec=length)
        for i, operation, args in self._steps:
            values[i] = operation([values[a] for a in args])
        zero = arb_series([], prec=length)
        results = [zero + values[i] for i in self._results]
        assert all(series.prec == length for series in results)
        return results


def _is_among(node: Expr, names: Sequence[str]) -> bool:
    return node.op == "variable" and node.value in names


def _cost(node: Expr, names: Sequence[str]) -> int:
    """A product of two series costs several sums."""
    series = sum(a.has(*names) for a in node.args)
    return len(node.args) + 5 * {"+": 0, "*": series - 1}.get(node.op, series)


def _operation(node: Expr) -> Any:
    if node.op == "+":
        return lambda args: sum(args[1:], args[0])
    if node.op == "*":
        return lambda args: math.prod(args[1:], start=args[0])
    return partial(_applied, node.op, node.value)


def _applied(op: str, k: int, args: list[arb_series]) -> arb_series:
    """Each function must be analytic at every point of its argument's ball."""
    (x,) = args
    at = x[0]
    analytic: dict[str, Callable[[], object]] = {
        "^": lambda: k > 0 or not at.contains(0),
        "root": lambda: at > 0,
        "log": lambda: at > 0,
        "asin": lambda: abs(at) < 1,
        "tan": lambda: not at.cos().contains(0),
    }
    if not at.is_finite() or (op in analytic and not analytic[op]()):
        raise Undefined
    if op == "^":
        return _power(x if k > 0 else x.inv(), abs(k))
    if op == "root":
        return (x.log() / k).exp()
    if op == "tanh":
        return 1 - 2 * _applied("^", -1, [(2 * x).exp() + 1])
    return getattr(x, op)()


def _power(x: arb_series, k: int) -> arb_series:
    if k == 1:
        return x
    return _power(x * x, k // 2) * x if k % 2 else _power(x * x, k // 2)
