"""Straight-line programs, in which the controller's equations are written once.

The same assignments run as Python, compile with numba, and print as C or MATLAB. Expressions
are taken in as graphs: what is shared is computed once, and nothing is multiplied out.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from uclf_checker.algebra.expression import Expr, nodes
from uclf_control.derivatives import gradient
from uclf_control.elimination import solve
from uclf_control.operations import rebuilt
from uclf_control.routine import IN_DOUBLE, ROUNDING, Call, Function, Let, Routine
from uclf_model.conversion import rational
from uclf_model.opaque import Opaque

# Compilers recurse over a sum, so a long one is added up in parts.
LONGEST_SUM = 40
NEWTON_STEPS = 4

Names = Mapping[sp.Symbol, sp.Expr]


class Program:
    """Assignments. Each symbol is assigned once and is a plain ASCII identifier."""

    def __init__(self) -> None:
        self._steps: dict[sp.Symbol, Let | Call] = {ROUNDING: Let(ROUNDING, IN_DOUBLE)}
        self._frozen: set[sp.Symbol] = set()
        self._roots: dict[tuple[Any, ...], list[sp.Expr]] = {}
        self._parts: dict[tuple[Any, ...], sp.Expr] = {}
        self._count = 0

    def fork(self) -> "Program":
        twin = Program()
        twin._steps, twin._frozen = dict(self._steps), set(self._frozen)
        twin._roots, twin._count = dict(self._roots), self._count
        twin._parts = dict(self._parts)
        return twin

    def symbol(self, name: str) -> sp.Symbol:
        self._count += 1
        return sp.Symbol(f"{name}_{self._count}", real=True)

    def symbols(self, name: str, count: int) -> tuple[sp.Symbol, ...]:
        return tuple(self.symbol(name) for _ in range(count))

    def define(self, symbol: sp.Symbol, expression: sp.Expr | float) -> sp.Symbol:
        """Give `symbol` a value, for every routine that does not take it as an argument."""
        self._steps[symbol] = Let(symbol, sp.sympify(expression))
        return symbol

    def copies(self, name: str, values: Iterable[sp.Expr]) -> list[sp.Symbol]:
        """New symbols for `values`, to differentiate by with all else held."""
        return [self.define(self.symbol(name), value) for value in values]

    def let(self, name: str, expression: sp.Expr | float) -> sp.Expr:
        """Name a value, so that it is computed once."""
        value = sp.sympify(expression)
        if value.is_Add and len(terms := value.args) > LONGEST_SUM:
            cuts = range(0, len(terms), LONGEST_SUM)
            parts = [self.let("part", sp.Add(*terms[i : i + LONGEST_SUM])) for i in cuts]
            return self.let(name, sp.Add(*parts))
        return value if value.is_Atom else self.define(self.symbol(name), value)

    def let_all(
        self, name: str, expressions: Iterable[sp.Expr], names: Names | None = None
    ) -> list[sp.Expr]:
        """Name several values, with `names` put for their symbols."""
        roots = list(map(sp.sympify, expressions))
        uses, done = _uses(roots), dict(names or {})

        def visit(node: sp.Basic) -> sp.Basic:
            if node in done or node.is_Atom:
                return done.get(node, node)
            arguments = list(map(visit, node.args))
            if hasattr(node, "system"):
                value = self._root(node.system, arguments)[node.index]
            elif isinstance(node, Opaque):
                value = self._unfolded(node, arguments)
            elif (value := rebuilt(node, arguments)).is_number and not value.is_Atom:
                value = value.evalf(20)
            elif isinstance(node, sp.Expr) and (uses[node] > 1 or node.is_Add or node.is_Function):
                value = self.let("common", value)
            done[node] = value
            return value

        return [self.let(name, visit(root)) for root in roots]

    def call(self, function: Function, count: int, *arguments: Sequence[sp.Expr]) -> list[sp.Expr]:
        step = Call(self.symbols("value", count), function, tuple(map(tuple, arguments)))
        self._steps |= dict.fromkeys(step.symbols, step)
        return list(step.symbols)

    def solve(self, matrix: sp.Matrix, right: Sequence[sp.Expr]) -> list[sp.Expr]:
        """matrix⁻¹·right, for a positive definite matrix."""
        return solve(self.let, matrix.tolist(), right, pivoting=False)

    def gradient(self, expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
        """The derivatives of `expression`, through every assignment that leads to it."""
        (value,) = self.let_all("value", [expression])
        steps = self._between(symbols, [value], self._frozen)
        return gradient(self.let, [s for s in steps if isinstance(s, Let)], value, symbols)

    def again(self, values: Sequence[sp.Expr], names: Names) -> list[sp.Expr]:
        """`values` computed once more, with `names` in place of some symbols."""
        values, new = self.let_all("value", values), dict(names)
        for step in self._between(names, values):
            if isinstance(step, Let):
                found = [self.let("again", _replaced(step.expression, new))]
            else:
                groups = ([_replaced(a, new) for a in group] for group in step.arguments)
                found = self.call(step.function, len(step.symbols), *groups)
            new |= zip(step.symbols, found, strict=True)
        return [new.get(value, value) for value in values]

    def depends(self, values: Sequence[sp.Expr], symbols: Collection[sp.Symbol]) -> bool:
        return any(v in symbols for v in values) or bool(self._between(symbols, values))

    def routine(
        self,
        arguments: Mapping[str, Sequence[sp.Symbol]],
        results: Mapping[str, Sequence[sp.Expr]],
    ) -> Routine:
        """The steps that lead from `arguments` to `results`, and no others."""
        named = {k: tuple(self.let("result", e) for e in group) for k, group in results.items()}
        given = {symbol for group in arguments.values() for symbol in group}
        steps = self._leading_to([value for group in named.values() for value in group], given)
        return Routine({k: tuple(v) for k, v in arguments.items()}, tuple(steps), named)

    def _leading_to(
        self, values: Iterable[sp.Expr], given: Iterable[sp.Symbol]
    ) -> list[Let | Call]:
        """The steps that `values` need, each after those that it reads."""
        known, ordered, waiting = set(given), list[Let | Call](), list(values)[::-1]
        while waiting:
            if waiting[-1] in known or (step := self._steps.get(waiting[-1])) is None:
                known.add(waiting.pop())
            elif missing := step.reads - known:
                waiting += sorted(missing, key=lambda symbol: symbol.name)
            else:
                known.update(step.symbols)
                ordered.append(step)
        return ordered

    def _between(
        self,
        symbols: Iterable[sp.Symbol],
        values: Sequence[sp.Expr],
        held: Iterable[sp.Symbol] = (),
    ) -> list[Let | Call]:
        moved, steps = set(symbols), []
        for step in self._leading_to(values, moved.union(held)):
            if not moved.isdisjoint(step.reads):
                moved.update(step.symbols)
                steps.append(step)
        return steps

    def _root(self, system: Any, arguments: list[sp.Expr]) -> list[sp.Expr]:
        """The unknowns z of F(z, a) = 0, by Newton's method.

        Each step holds its point and its Jacobian as constants, so that the derivative of the
        last is −F_z⁻¹·F_a, as the implicit function theorem has it.
        """
        arguments = self.let_all("argument", arguments)
        if (key := (tuple(system.equations), *arguments)) not in self._roots:
            at = dict(zip(system.arguments, arguments, strict=True))
            z = self.let_all("guess", system.guess, at)
            for _ in range(NEWTON_STEPS):
                z = self.copies("root", z)
                at |= zip(system.unknowns, z, strict=True)
                F = self.let_all("residual", system.equations, at)
                J = [[self._freeze(a) for a in self.gradient(row, z)] for row in F]
                self._frozen.update(z)
                steps = solve(self.let, J, F, pivoting=True)
                z = [self.let("root", a - step) for a, step in zip(z, steps, strict=True)]
            self._roots[key] = z
        return self._roots[key]

    def _unfolded(self, function: Opaque, arguments: list[sp.Expr]) -> sp.Expr:
        """The function's graph as assignments. Other graphs reuse the parts that they share."""
        at = dict(zip(function.names, self.let_all("argument", arguments), strict=True))
        done: dict[Expr, sp.Expr] = {}
        for node in nodes(function.graph):
            if not node.args:
                done[node] = at[node.value] if node.variables else rational(node.value)
                continue
            key = (node.op, node.value, *(parts := [done[a] for a in node.args]))
            if key not in self._parts:
                join = {"+": sp.Add, "*": sp.Mul}.get(node.op)
                value = join(*parts) if join else parts[0] ** node.value
                self._parts[key] = value if node.op == "*" else self.let("part", value)
            done[node] = self._parts[key]
        return done[function.graph]

    def _freeze(self, value: sp.Expr) -> sp.Expr:
        if value.is_number:
            return value
        self._frozen.add(copy := self.define(self.symbol("slope"), value))
        return copy


def _uses(roots: Sequence[sp.Basic]) -> Counter[sp.Basic]:
    uses, waiting = Counter[sp.Basic](), list(roots)
    while waiting:
        uses[node := waiting.pop()] += 1
        if uses[node] == 1:
            waiting += node.args
    return uses


def _replaced(node: sp.Basic, names: Names) -> sp.Basic:
    if node.is_Atom:
        return names.get(node, node)
    return rebuilt(node, [_replaced(argument, names) for argument in node.args])
