"""Solving the equations of rest by formulas, one unknown at a time."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from uclf_checker.algebra.expansion import expand, with_canonical_atoms
from uclf_checker.algebra.expression import KINKS, ZERO, Expr, nodes, number, symbol
from uclf_checker.algebra.identity import cancels
from uclf_checker.algebra.interval import Box, Undefined
from uclf_model.numeric import floats
from uclf_synth.prepare.formulas import Steps, candidates, simple_fraction, simple_numbers
from uclf_synth.prepare.splitting import cancelled

Point = dict[str, float]


class Equations:
    """The equations that are still open, each under its state's name, and what is `solved`."""

    def __init__(self, solved: Mapping[str, Expr], unknowns: list[str], box: Box) -> None:
        self.solved, self.unknowns, self.box = dict(solved), unknowns, box
        self.equations: dict[str, Expr] = {}

    def require(self, equations: Mapping[str, Expr]) -> None:
        self.equations |= {x: F.substitute(self.solved) for x, F in equations.items()}
        self._drop_solved()

    def assign(self, unknown: str, value: Expr, steps: Steps = ()) -> None:
        self.unknowns.remove(unknown)
        self.solved[unknown] = symbol(unknown)
        for table in (self.solved, self.equations):
            for key, old in table.items():
                if old.has(unknown):
                    new = with_canonical_atoms(old).replace(dict(steps)) if steps[1:] else old
                    table[key] = new.substitute({unknown: value})
        self._drop_solved()

    def solve_linear(self, guess: Point | None = None, others: Sequence[Point] = ()) -> bool:
        """Solve an equation for an unknown whose coefficient is known, or nonzero at the guess.

        One that keeps its sign at the `others`, the roots for other parameters, comes first.
        """
        choices = []
        for unknown, equation in self.pairs():
            slope = equation.derivative(unknown)
            kinked = any(node.op in KINKS and node.has(unknown) for node in nodes(equation))
            if kinked or slope.has(unknown) or cancels(slope):
                continue
            if _is_clear(slope, guess) if guess else not slope.has(*self.unknowns):
                flips = len({np.sign(floats(slope, point)) for point in others}) > 1
                rank = (flips, bool(slope.variables), sum(map(equation.has, self.unknowns)))
                choices.append((rank, unknown, -equation.substitute({unknown: ZERO}) / slope))
        if choices:
            _, unknown, value = min(choices, key=lambda choice: choice[0])
            self.assign(unknown, cancelled(value))
        return bool(choices)

    def solve_single(self, guess: Point) -> bool:
        """Solve an equation by a formula that gives the guess, if there is one."""
        for unknown, equation in sorted(self.pairs(), key=lambda pair: self._count(pair[1])):
            for steps in self._formulas(equation, unknown, guess):
                if all(
                    np.isclose(floats(y, guess), floats(x, guess), 1e-4, 1e-7) for x, y in steps
                ):
                    self.assign(unknown, steps[-1][1], steps)
                    return True
        return False

    def pin(self, guess: Point) -> bool:
        """Take the guess as exact if simple fractions near it solve all that is left."""
        left = {u: number(simple_fraction(guess[u])) for u, _ in self.pairs()}
        if left and all(self._vanishes(F.substitute(left)) for F in self.equations.values()):
            for unknown, value in left.items():
                self.assign(unknown, value)
            return True
        return False

    def pairs(self) -> list[tuple[str, Expr]]:
        return [(u, F) for u in self.unknowns for F in self.equations.values() if F.has(u)]

    def _formulas(self, equation: Expr, unknown: str, guess: Point) -> Iterator[Steps]:
        if self._count(equation) == 1:
            for value in simple_numbers(guess[unknown]):
                if self._vanishes(equation.substitute({unknown: value})):
                    yield ((symbol(unknown), value),)
        with suppress(Undefined):
            yield from candidates(equation, unknown)

    def _count(self, equation: Expr) -> int:
        return sum(map(equation.has, self.unknowns))

    def _vanishes(self, equation: Expr) -> bool:
        return cancels(at_standstill(equation), self.box)

    def _drop_solved(self) -> None:
        kept = {x: at_standstill(F) for x, F in self.equations.items() if not self._vanishes(F)}
        self.equations = {x: _without_idle(F, self.unknowns) for x, F in kept.items()}


def _is_clear(slope: Expr, guess: Point) -> bool:
    """Whether the slope is not 0 at the guess, by the measure of its own size nearby."""
    nearby = {name: 1.01 * value + 0.01 for name, value in guess.items()}
    return bool(abs(floats(slope, guess)) > 1e-6 * abs(np.nan_to_num(floats(slope, nearby))))


def at_standstill(equation: Expr) -> Expr:
    """Dry friction is taken as 0 where nothing moves."""
    jumps = (node for node in nodes(equation) if node.op == "sign")
    return equation.replace({jump: ZERO for jump in jumps if cancels(jump.args[0])})


def _without_idle(equation: Expr, unknowns: list[str]) -> Expr:
    """The equation with no unknown that has cancelled out of it."""
    idle = (u for u in unknowns if equation.has(u) and cancels(equation.derivative(u)))
    with suppress(Undefined):
        if not equation.holds("sign") and any(idle):
            return expand(cancelled(equation))
    return equation
