"""The state and input at which the plant rests, solved from the states that the user fixes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp

from uclf_checker.design import Bounds
from uclf_checker.errors import InputError
from uclf_model.checker.bounds import box_of
from uclf_model.checker.guards import vanishes
from uclf_model.problem import Problem
from uclf_model.reading.printing import unparse
from uclf_model.symbols import TIME, internal, is_zero
from uclf_synth.prepare.numeric import is_elementary, value_of
from uclf_synth.prepare.rational_bounds import covering
from uclf_synth.prepare.roots import bracketed, chosen_root

Solved = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Rest:
    """Expressions in the parameters, and in the constants c that lie within `roots`."""

    states: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...]
    roots: tuple[Bounds, ...] = ()
    notes: tuple[str, ...] = ()


def find_rest(problem: Problem) -> Rest:
    """Solve linear equations first, which loses no solution, and then follow one numeric root."""
    plant = problem.plant
    system = _Equations(problem)
    while system.solve_linear(None):
        pass
    system.refuse_contradictions()
    roots: tuple[Bounds, ...] = ()
    if system.equations:
        guess = chosen_root(problem, system.equations, system.solved, system.unknowns)
        while system.solve_linear(guess) or system.solve_single(guess) or system.pin(guess):
            pass
        system.refuse_contradictions()
        roots = system.name_roots(guess)
    notes = []
    for unknown in list(system.unknowns):
        low, high = {**problem.region, **problem.limits}.get(unknown, (-1, 1))
        is_state = unknown in plant.states
        middle = (sp.S(low) + high) / 2
        value = sp.S.Zero if (is_state and low < 0 < high) or not middle.is_finite else middle
        if not is_state:
            value = _calming(problem, system.solved, unknown, value)
        system.assign(unknown, value)
        if is_state:
            notes.append(f"The plant can rest at any {unknown}, so {unknown} = {value} was taken.")
    states, inputs = (
        tuple(system.solved[s] for s in part) for part in (plant.states, plant.inputs)
    )
    for x, rest in zip(plant.states, states, strict=True):
        if rest.has(TIME):
            raise InputError(
                f"`{x}` would have to follow {unparse(rest)} to hold the others at rest. An "
                "equilibrium cannot vary with time: use the distance from that path as the state."
            )
    return Rest(states, inputs, roots, tuple(notes))


def _calming(problem: Problem, solved: Solved, spare: sp.Symbol, usual: sp.Expr) -> sp.Expr:
    """A rest value for an input that could take any. In x' = x + x·u it decides stability."""
    plant = problem.plant
    A = sp.Matrix(plant.dynamics).jacobian(plant.states).xreplace(solved)
    if (
        not A.has(spare)
        or not plant.B[:, plant.inputs.index(spare)].xreplace(solved).is_zero_matrix
    ):
        return usual
    low, high = problem.limits.get(spare, (-sp.oo, sp.oo))
    others = dict.fromkeys(A.free_symbols, 0.0)

    def is_stable(value: sp.Expr) -> bool:
        for theta in plant.Theta.grid(3):
            at = others | dict(zip(plant.parameters, theta, strict=True)) | {spare: float(value)}
            numeric = np.nan_to_num(np.reshape([value_of(a, at) for a in A], A.shape))
            if np.linalg.eigvals(numeric).real.max() > -1e-9:
                return False
        return True

    values = [usual, *(sign * sp.Integer(2) ** k for k in range(-2, 20) for sign in (-1, 1))]
    return next((value for value in values if low < value < high and is_stable(value)), usual)


class _Equations:
    """The equations dx/dt = 0 that are still open, each under its state's name."""

    def __init__(self, problem: Problem) -> None:
        plant = problem.plant
        self.solved: Solved = dict(problem.fixed)
        self.box = box_of(plant.parameters, [covering(side) for side in plant.Theta.bounds])
        self.unknowns = [s for s in plant.inputs + plant.states if s not in self.solved]
        rows = zip(plant.states, plant.dynamics, strict=True)
        self.equations = {x: sp.sympify(F.xreplace(self.solved)) for x, F in rows}
        self._drop_solved()

    def assign(self, unknown: sp.Symbol, value: sp.Expr) -> None:
        self.unknowns.remove(unknown)
        self.solved[unknown] = unknown
        for table in (self.solved, self.equations):
            for key, old in table.items():
                table[key] = sp.sympify(old.xreplace({unknown: value}))
        self._drop_solved()

    def solve_linear(self, guess: dict[sp.Symbol, float] | None) -> bool:
        """Solve an equation for an unknown whose coefficient is known, or nonzero at the guess."""
        choices = []
        for unknown, equation in self._pairs():
            slope = equation.diff(unknown)
            if slope.has(unknown) or is_zero(slope):
                continue
            if abs(value_of(slope, guess)) > 1e-9 if guess else not slope.has(*self.unknowns):
                value = -equation.xreplace({unknown: sp.S.Zero}) / slope
                rank = (not slope.is_number, sum(map(equation.has, self.unknowns)))
                choices.append((rank, unknown, value))
        if choices:
            _, unknown, value = min(choices, key=lambda choice: choice[0])
            self.assign(unknown, sp.factor_terms(sp.cancel(value)))
        return bool(choices)

    def solve_single(self, guess: dict[sp.Symbol, float]) -> bool:
        """Solve an equation in one unknown by a formula that gives the guess, if there is one."""
        for unknown, equation in self._pairs():
            if sum(map(equation.has, self.unknowns)) == 1:
                for value in _formulas(equation, unknown, guess[unknown]):
                    near = np.isclose(value_of(value, guess), guess[unknown], 1e-4, 1e-4)
                    if (
                        near
                        and is_elementary(value)
                        and vanishes(equation.subs(unknown, value), self.box)
                    ):
                        self.assign(unknown, value)
                        return True
        return False

    def pin(self, guess: dict[sp.Symbol, float]) -> bool:
        """Take the guess as exact if simple fractions near it solve all that is left."""
        left = {u: sp.Rational(guess[u]).limit_denominator(1000) for u, _ in self._pairs()}
        if left and all(is_zero(sp.sympify(F.xreplace(left))) for F in self.equations.values()):
            for unknown, value in left.items():
                self.assign(unknown, value)
            return True
        return False

    def name_roots(self, guess: dict[sp.Symbol, float]) -> tuple[Bounds, ...]:
        """What has no formula becomes a constant c inside a tiny interval."""
        left = list(dict.fromkeys(unknown for unknown, _ in self._pairs()))
        equations = list(self.equations.values())
        constant = all(F.free_symbols <= set(left) for F in equations)
        roots = bracketed(equations, left, guess) if constant and left else ()
        if len(roots) != len(left):
            raise InputError(
                f"found no formula for the rest value of `{left[0]}`. Give it under "
                "[equilibrium], as an expression in the parameters."
            )
        for i, unknown in enumerate(left):
            self.assign(unknown, internal(f"c{i + 1}"))
        return roots

    def refuse_contradictions(self) -> None:
        for x, equation in self.equations.items():
            if not equation.has(*self.unknowns):
                value = unparse(equation) if is_elementary(equation) else "not defined"
                raise InputError(
                    f"the plant cannot rest at the equilibrium: the equation of `{x}` is {value} "
                    "there, not 0, whatever the input. Under [equilibrium], list only the states "
                    "that you want to fix; the others are then solved for."
                )

    def _pairs(self) -> list[tuple[sp.Symbol, sp.Expr]]:
        return [(u, F) for u in self.unknowns for F in self.equations.values() if F.has(u)]

    def _drop_solved(self) -> None:
        self.equations = {x: F for x, F in self.equations.items() if not vanishes(F, self.box)}


def _formulas(equation: sp.Expr, unknown: sp.Symbol, guess: float) -> Iterator[sp.Expr]:
    yield sp.Rational(guess).limit_denominator(1000)
    yield sp.pi * sp.Rational(guess / np.pi).limit_denominator(12)
    numerator = sp.together(equation).as_numer_denom()[0]
    # sympy is quick on a quadratic and on a single function of the unknown, and may hang on more.
    atoms = {a for a in numerator.atoms(sp.Function) if a.has(unknown)} or {unknown}
    plain = numerator.xreplace(dict.fromkeys(atoms, inner := sp.Dummy()))
    if len(atoms) == 1 and not plain.has(unknown):
        with suppress(NotImplementedError, sp.PolynomialError):
            rooted = any(p.has(inner) and not p.exp.is_Integer for p in plain.atoms(sp.Pow))
            if rooted or all(
                sp.degree(factor, inner) <= 2 or len(sp.Poly(factor, inner).terms()) == 2
                for factor, _ in sp.factor_list(plain, inner)[1]
            ):
                for root in sp.solve(numerator, unknown, check=False, simplify=False):
                    turns = (0, 2, -2, 1, -1) if numerator.has(sp.sin, sp.cos, sp.tan) else (0,)
                    yield from (root + k * sp.pi for k in turns)
