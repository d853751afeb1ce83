"""Proofs by subdivision: a claim f ≥ 0 on a box, wherever its hypotheses hₖ are nonnegative.

Each min, max and abs makes two *cases*, in which it is one smooth branch and the sign of its switch
is one more hypothesis. In each case a tree cuts the box into cells. A leaf gives weights μ ≥ 0 with

    μ₀·f − Σ μₖ·hₖ > 0   on its cell,

so that f > 0 wherever the hypotheses hold there (if μ₀ = 0, they hold nowhere). This is the
S-procedure, and `forms` tests it. Variables in which f and h are at most quadratic need not be cut:
they are *free*, and the test covers all of their real values.

At the equilibrium f is 0. An `origin` leaf covers it, once exact algebra has shown that f and its
gradient vanish wherever the states and the free variables do. Then f = Σ zᵢzⱼ·fᵢⱼ in those
variables z, by Taylor's integral formula. Expanding each fᵢⱼ gives the usual table of f without
its terms of degree below two in z, and the form that is left must be positive definite.

A proof is a list with one object for each case, or an empty one if intervals alone show the claim:

    states, others, order   as in `forms.Variables`
    free         for each free variable, the linear form that replaces it: name → multiple of 2⁻²⁴
    hypotheses   the names of those that are used
    tree         its nodes, depth first: ["cut", axis, sixteenths], ["origin", stretch], or
                 ["flat" or "curved", stretch, μ₀, μ₁, …, and if curved a bow for each state]
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from flint import arb, fmpq, fmpz_mat

from uclf_checker.algebra.bounds import holds
from uclf_checker.algebra.expression import KINKS, Expr, add, branch, nodes, switch, symbol
from uclf_checker.algebra.identity import is_zero
from uclf_checker.algebra.interval import LINE, Box, Undefined, rational
from uclf_checker.errors import Rejected, require
from uclf_checker.proofs.forms import KINDS, Expansion, Layout, Variables
from uclf_checker.proofs.squares import Claim
from uclf_checker.proofs.taylor import Cell, series_precision

MAX_CASES, MAX_CUT, MAX_FREE, MAX_ORDER, MAX_DEPTH = 81, 9, 100, 8, 200
# About a minute's checking, in the units of `Case.work`.
MAX_WORK = 4 * 10**9
UNIT = fmpq(1, 2**24)

Hypotheses = Mapping[str, Expr]


def check_cells(name: str, claim: Claim, sides: Box, proof: Any) -> None:
    try:
        require(isinstance(proof, list) and len(proof) <= MAX_CASES, "it is malformed")
        if not proof:
            require(is_plain(claim.polynomial, sides), "intervals do not show it")
            return
        parts, work = cases_of(claim, sides), 0
        with series_precision():
            for data in proof:
                part = next(parts, None)
                require(part and isinstance(data, dict), "its cases do not fit")
                assert part is not None
                case, tree = Case(*part, sides, data), _list_of(list, data.get("tree"))
                require((work := work + len(tree) // 2 * case.work) <= MAX_WORK, "it is too long")
                case.check(tree)
        require(next(parts, None) is None, "a case is missing")
    except (Rejected, Undefined) as failure:
        why = str(failure) or "a function is not smooth on a cell"
        raise Rejected(f"the proof of `{name}` fails: {why}") from None


def is_plain(f: Expr, sides: Box) -> bool:
    return holds(f, sides, lambda value: value.low >= 0, budget=1)


def cases_of(claim: Claim, sides: Box) -> Iterator[tuple[Expr, Hypotheses]]:
    """The claim's smooth pieces. Each bounded side of the box is a hypothesis too."""
    hypotheses = dict(claim.domain.hypotheses)
    for x in sorted(add(claim.polynomial, *hypotheses.values()).variables):
        if (side := sides.get(x, LINE)).bounded:
            low, high = rational(side.low), rational(side.high)
            hypotheses[f"side {x}"] = (symbol(x) - low) * (high - symbol(x))
    return _branches(claim.polynomial, hypotheses)


def _branches(f: Expr, hypotheses: Hypotheses) -> Iterator[tuple[Expr, Hypotheses]]:
    kink = next((node for node in nodes(f, *hypotheses.values()) if node.op in KINKS), None)
    if kink is None:
        yield f, hypotheses
        return
    require(kink.op != "sign" and len(hypotheses) < 500, "it jumps, or has too many kinks")
    for side in (1, -1):
        smooth = {kink: branch(kink, side)}
        known = {name: h.replace(smooth) for name, h in hypotheses.items()}
        known[f"switch {len(known)}"] = side * switch(kink)
        yield from _branches(f.replace(smooth), known)


class Case:
    """One smooth piece of a claim, in the variables that its proof has chosen."""

    def __init__(self, f: Expr, hypotheses: Hypotheses, sides: Box, data: dict[str, Any]) -> None:
        states, others, used = (
            _list_of(str, data.get(k)) for k in ("states", "others", "hypotheses")
        )
        free, order = data.get("free"), data.get("order")
        require(isinstance(free, dict) and type(order) is int, "it is malformed")
        assert isinstance(free, dict) and isinstance(order, int)
        self.variables = variables = Variables(tuple(states), tuple(others), tuple(free), order)
        names = variables.cut + variables.free
        fits = len(variables.cut) <= MAX_CUT and len(free) <= MAX_FREE and 2 <= order <= MAX_ORDER
        require(fits and len(set(names)) == len(names), "its variables do not fit")
        require(len(set(used) & set(hypotheses)) == len(used), "it assumes too much")
        ranges = [sides.get(x, LINE) for x in variables.cut]
        self.box: Cell = tuple((rational(side.low), rational(side.high)) for side in ranges)
        change, self._sides = _change_of(free, names), sides
        self._f, *given = (g.substitute(change) for g in (f, *(hypotheses[h] for h in used)))
        self.expansions = [Expansion(g, variables, sides) for g in (self._f, *(-h for h in given))]
        self.layouts = {kind: Layout(variables, kind) for kind in KINDS}
        size = self.layouts["curved"].size
        tests = (
            40 * len(self.layouts["flat"].places) + 2 ** len(variables.cut) * 2 * (size + 3) ** 3
        )
        self.work = tests + sum(expansion.work for expansion in self.expansions)

    @cached_property
    def vanishes(self) -> bool:
        """Whether f and its gradient are 0 wherever the states and the free variables are."""
        zero = dict.fromkeys(self.variables.states + self.variables.free, 0)
        parts = [self._f, *map(self._f.derivative, zero)]
        return all(is_zero(part.substitute(zero), self._sides) for part in parts)

    def about_origin(self, cell: Cell) -> Cell:
        """The least cell that holds this one and is centred on 0 in the states."""
        reaches = (max(abs(a), abs(b)) for a, b in cell[: len(self.variables.states)])
        return (*((-r, r) for r in reaches), *cell[len(self.variables.states) :])

    def check(self, tree: Sequence[list[Any]]) -> None:
        pending = [(self.box, 0)]
        for node in tree:
            require(pending and node, "its tree is malformed")
            (cell, depth), kind, numbers = pending.pop(), node[0], _list_of(int, node[1:])
            if kind == "cut":
                fits = len(numbers) == 2 and 0 <= numbers[0] < len(cell) and 0 < numbers[1] < 16
                require(fits and depth < MAX_DEPTH, "its tree is malformed")
                pending += [(part, depth + 1) for part in reversed(parts_of(cell, *numbers))]
            else:
                require(self._holds(cell, kind, numbers), "its inequality is not shown on a cell")
        require(not pending, "its cells do not cover the box")

    def _holds(self, cell: Cell, kind: Any, numbers: list[int]) -> bool:
        require(kind in KINDS and numbers and abs(numbers[0]) <= 60, "a leaf is malformed")
        (stretch, *weights), layout, count = numbers, self.layouts[kind], len(self.expansions)
        if kind == "origin":
            table = self.expansions[0](self.about_origin(cell))
            return self.vanishes and layout.is_positive(table, stretch)
        fits = len(weights) == count + layout.curved and min(weights) >= 0
        require(fits and any(weights[:count]), "a leaf's weights are negative or do not fit")
        tables = [g(cell) * arb(mu) for g, mu in zip(self.expansions, weights, strict=False) if mu]
        return layout.is_positive(sum(tables[1:], tables[0]), stretch, [*map(arb, weights[count:])])


def parts_of(cell: Cell, axis: int, sixteenths: int) -> list[Cell]:
    low, high = cell[axis]
    middle = low + (high - low) * sixteenths / 16
    return [(*cell[:axis], side, *cell[axis + 1 :]) for side in ((low, middle), (middle, high))]


def _change_of(free: dict[str, Any], names: Sequence[str]) -> dict[str, Expr]:
    """New free variables, of the same names, that still take the old ones to every value."""
    rows = list(free.values())
    require(
        all(isinstance(row, dict) and set(row) <= set(names) for row in rows), "it is malformed"
    )
    _list_of(int, [c for row in rows for c in row.values()])
    square = fmpz_mat(len(free), len(free), [row.get(y, 0) for row in rows for y in free])
    require(square.det() != 0, "its change of variables is singular")
    return {y: add(*(c * UNIT * symbol(x) for x, c in row.items())) for y, row in free.items()}


def _list_of(kind: type, value: Any) -> list[Any]:
    fits = isinstance(value, list) and all(type(item) is kind for item in value)
    require(fits and not (kind is int and any(abs(k) >> 100 for k in value)), "it is malformed")
    return list(value)
