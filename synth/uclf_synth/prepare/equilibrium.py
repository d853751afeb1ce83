"""The state and input at which the plant rests, or follows its reference.

Linear equations are solved first, which loses no solution. One numerical root then picks the
branch of each formula, and what has no formula is enclosed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from uclf_checker.algebra.bounds import box_of
from uclf_checker.algebra.expression import TIME, ZERO, Expr, add, number, symbol
from uclf_checker.algebra.identity import cancels
from uclf_checker.algebra.interval import LINE, Bounds, Box
from uclf_checker.algebra.polynomial import numbered
from uclf_checker.errors import InputError
from uclf_checker.statement import Statement
from uclf_model.conversion import as_sympy
from uclf_model.matching import rest_values
from uclf_model.problem import Problem
from uclf_synth.prepare.elimination import Equations, Point, at_standstill
from uclf_synth.prepare.free_values import free_value
from uclf_synth.prepare.implicit import RootLost, enclosed, followed
from uclf_synth.prepare.near_misses import cannot_rest
from uclf_synth.prepare.rational_bounds import covering
from uclf_synth.prepare.refusals import no_rest
from uclf_synth.prepare.roots import chosen_root
from uclf_synth.prepare.sharing import shared_values
from uclf_synth.prepare.splitting import cancelled, centred
from uclf_synth.sos.terms import significant


@dataclass(frozen=True)
class Equilibrium:
    """Expressions in the parameters and set points, and in the c that lie within `roots`.

    The rest values of the names in `chosen` were free, and are the search's choice.
    """

    states: tuple[Expr, ...]
    inputs: tuple[Expr, ...]
    roots: tuple[Bounds, ...] = ()
    notes: tuple[str, ...] = ()
    chosen: tuple[str, ...] = ()

    def as_rest(self, lumps: Mapping[str, Expr]) -> "Rest":
        states, inputs = (
            tuple(as_sympy(x.substitute(lumps)) for x in part)
            for part in (self.states, self.inputs)
        )
        return Rest(states, inputs, self.roots, self.notes)


@dataclass(frozen=True)
class Rest:
    """An `Equilibrium` in sympy, and in the declared parameters."""

    states: tuple[sp.Expr, ...]
    inputs: tuple[sp.Expr, ...]
    roots: tuple[Bounds, ...] = ()
    notes: tuple[str, ...] = ()


def find_rest(problem: Problem) -> Rest:
    return solve_equilibrium(problem.statement, typical_values(problem)).as_rest({})


def typical_values(problem: Problem, seed: int = 0) -> Point:
    """Parameters and set points near their centre, in no special position."""
    plant, rng = problem.plant, np.random.default_rng(seed)
    theta = 0.9 * plant.Theta.centre + 0.1 * plant.Theta.sample(rng)
    values = {p.name: float(x) for p, x in zip(plant.parameters, theta, strict=True)}
    for s, (low, high) in plant.setpoints.items():
        values[s.name] = float(low) + float(high - low) * rng.uniform(0.45, 0.55)
    return values | {TIME: 0.37}


def undisturbed(plant: Statement) -> dict[str, Expr]:
    """dx/dt with each disturbance at 0 or, if that is out of range, midway."""
    sides = {d: covering(side) for d, side in plant.disturbances.items()}
    usual = {d: 0 if a <= 0 <= b else (a + b) / 2 for d, (a, b) in sides.items()}
    return {x: F.substitute(usual) for x, F in plant.dynamics.items()}


def solve_equilibrium(
    plant: Statement, typical: Point, tracking: bool = False, sketch: bool = False
) -> Equilibrium:
    """A formula that the checker's algebra cannot confirm gives way to an enclosure.

    In a `sketch` the roots' intervals are not proved, which is far quicker.
    """
    system = _solved(plant, typical, tracking, formulas=True, sketch=sketch)
    if _open_equations(plant, system) > len(system.roots):
        system = _solved(plant, typical, tracking, formulas=False, sketch=sketch)
    states, inputs = (
        tuple(_shortest(system.solved[x]) for x in part) for part in (plant.states, plant.inputs)
    )
    for x, rest in zip(plant.states, states, strict=True):
        if rest.has(TIME) and not tracking:
            raise InputError(
                f"`{x}` would have to follow {rest.text(plant.scope)} to hold the others at rest. "
                "An equilibrium cannot vary with time: give the path under [reference]."
            )
    return Equilibrium(states, inputs, system.roots, tuple(system.notes), system.chosen)


def _misses(plant: Statement) -> dict[str, Expr]:
    """How far each target's definition is from its wanted value."""
    return {name: value - wanted for name, (value, wanted) in plant.targets.items()}


def _open_equations(plant: Statement, system: "_System") -> int:
    """How many of the equations of rest are not met by an identity."""
    solved, flow = system.solved, undisturbed(plant)
    gaps = [F.substitute(solved) - solved[x].derivative(TIME) for x, F in flow.items()]
    gaps += [miss.substitute(solved) for miss in _misses(plant).values()]
    return sum(not cancels(at_standstill(gap), system.surroundings) for gap in gaps)


def _shortest(value: Expr) -> Expr:
    """A mass matrix cancels from a rest value only once the later unknowns are in it."""
    shorter = cancelled(value)
    return shorter if 2 * shorter.size < value.size else value


class _System(Equations):
    def __init__(self, plant: Statement, given: Mapping[str, Expr]) -> None:
        self.ranges = {
            x: covering(side) for x, side in {**plant.parameters, **plant.setpoints}.items()
        }
        unknowns = [x for x in plant.inputs + plant.states if x not in given]
        super().__init__(given, unknowns, box_of(self.ranges, self.ranges.values()))
        self.roots: tuple[Bounds, ...] = ()
        self.notes: list[str] = []
        self.chosen: tuple[str, ...] = ()

    @property
    def surroundings(self) -> Box:
        """The range of the parameters, the set points, the roots and time."""
        roots = box_of([f"@{c}" for c in numbered("c", len(self.roots))], self.roots)
        return {**self.box, **roots, TIME: LINE}


def _given(plant: Statement, tracking: bool) -> Mapping[str, Expr]:
    """The states that the problem prescribes. On a reference, [equilibrium] holds as well."""
    for x, rest in rest_values(plant).items():
        if x in plant.reference and not cancels(plant.reference[x] - rest):
            raise InputError(
                f"`{x}` cannot both rest where [equilibrium] says and follow [reference]. "
                "Delete its line from one of the two."
            )
    return {**rest_values(plant), **plant.reference} if tracking else plant.fixed


def _solved(
    plant: Statement, typical: Point, tracking: bool, formulas: bool, sketch: bool
) -> _System:
    system = _System(plant, _given(plant, tracking))
    system.require(_misses(plant))
    for equations in _stages(plant, system, tracking):
        system.require(equations)
        while system.solve_linear():
            pass
        _refuse_contradictions(plant, system, typical, tracking)
        if system.equations:
            guess = chosen_root(plant, system, typical, nearest=tracking)
            others = _at_corners(system, guess)
            while (
                system.solve_linear(guess, others)
                or (formulas and system.solve_single(guess))
                or system.pin(guess)
            ):
                pass
            _refuse_contradictions(plant, system, typical, tracking)
            if system.equations:
                _enclose(plant, system, guess, tracking, sketch)
    system.chosen = tuple(system.unknowns)
    shared = shared_values(plant, system.solved, system.unknowns, system.surroundings)
    for unknown, share in shared.items():
        system.assign(unknown, cancelled(share))
    if not shared.keys().isdisjoint(plant.states):
        system.notes.append(
            "The rest points form a continuum, and one was taken at which the inputs share the "
            f"effort. Fix {', '.join(x for x in shared if x in plant.states)} under [equilibrium] "
            "to choose another."
        )
    for unknown in list(system.unknowns):
        value = free_value(plant, undisturbed(plant), system.solved, unknown)
        system.assign(unknown, number(value))
        if unknown in plant.states:
            system.notes.append(
                f"The rest points form a continuum: the plant can rest at any {unknown}, so "
                f"{unknown} = {value} was taken. Fix it under [equilibrium] to choose another."
            )
    return system


def _at_corners(system: _System, guess: Point) -> list[Point]:
    """The same rest point at the corners of the parameters' box, where it can be followed."""
    equations = list(system.equations.values())
    unknowns = list(dict.fromkeys(u for u, _ in system.pairs()))
    used = {x: side for x, side in system.ranges.items() if add(*equations).has(x)}
    if not used or len(unknowns) < 2:
        return []
    _, thetas, z, solved = followed(equations, unknowns, guess, used, 2)
    rows = np.hstack([thetas, z])[solved].tolist()
    return [guess | dict(zip([*used, *unknowns], row, strict=True)) for row in rows]


def _stages(plant: Statement, system: Equations, tracking: bool) -> Iterator[dict[str, Expr]]:
    """On a reference, a state's equation is used once its path, and so its rate, is known."""
    pending = undisturbed(plant)
    if tracking and system.equations:
        # The targets come first, since they may give a state its path.
        yield {}
    while pending:
        known = {x: system.solved.get(x, symbol(x)) for x in pending}
        ready = {
            x: path for x, path in known.items() if tracking and not path.has(*system.unknowns)
        }
        paths = ready or dict.fromkeys(pending, ZERO)
        yield {x: pending.pop(x) - path.derivative(TIME) for x, path in paths.items()}


def _enclose(plant: Statement, system: _System, guess: Point, tracking: bool, sketch: bool) -> None:
    equations, left = (
        list(system.equations.values()),
        list(dict.fromkeys(u for u, _ in system.pairs())),
    )
    while len(left) > len(equations):
        # There are spare inputs, and any value near the guess will do for one.
        system.assign(spare := left.pop(0), number(significant(guess[spare], 20)))
        equations = list(system.equations.values())
    origins = {u: significant(guess[u], 16) for u in left}
    equations = [centred(F, origins, deep=True) for F in equations]
    system.solved = {x: centred(value, origins, deep=True) for x, value in system.solved.items()}
    try:
        found = None if system.roots else enclosed(equations, left, guess, system.ranges, sketch)
    except RootLost as lost:
        raise no_rest(plant, lost.where, guess) from None
    if found is None:
        table = (
            "[reference], as a function of t" if tracking else "[equilibrium], in the parameters"
        )
        raise InputError(
            f"found no formula for the value of `{left[0]}`, and no bounds on it. "
            f"Give it under {table}."
        )
    system.equations, (values, system.roots) = {}, found
    for unknown, value in values.items():
        system.assign(unknown, value)


def _refuse_contradictions(
    plant: Statement, system: Equations, typical: Point, tracking: bool
) -> None:
    for x, equation in system.equations.items():
        if equation.has(*system.unknowns):
            continue
        if x in plant.targets:
            raise InputError(
                f"`{x}` cannot have the value that [equilibrium] asks for, since the other entries "
                "and the equations of rest already fix it. Delete one of the entries."
            )
        if tracking:
            raise InputError(
                f"the plant cannot follow the reference: the equation of `{x}` would need "
                f"{equation.text(plant.scope)} = 0. Give no more states than there are inputs."
            )
        raise cannot_rest(plant, undisturbed(plant), typical, x, equation, system.box)
