"""The site of a refutation, and the formulas that every other allowed rest point obeys."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from flint import fmpq

from uclf_checker.algebra.bounds import PRECISION, box_of, enclose, sign_on
from uclf_checker.algebra.evaluation import evaluate
from uclf_checker.algebra.expansion import (
    as_fraction,
    as_polynomial,
    from_atoms,
    with_canonical_atoms,
)
from uclf_checker.algebra.expression import ZERO, Expr, symbol
from uclf_checker.algebra.guards import Guard, Meets, first_unproved, guards_of, is_met
from uclf_checker.algebra.identity import cancels, is_zero
from uclf_checker.algebra.interval import Bounds, Box, Undefined, working_precision
from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.errors import Rejected, require
from uclf_checker.statement import Statement

ROOT = "@c1"
Values = Mapping[str, Expr]


@dataclass(frozen=True)
class Site:
    """A θ in Θ, a disturbance and a set point, and a state and input at which that plant rests.

    Any entry may contain ROOT: a zero of the polynomial `equation` within `bracket`.
    """

    parameters: tuple[Expr, ...]
    states: tuple[Expr, ...]
    inputs: tuple[Expr, ...]
    equation: Expr
    bracket: Bounds
    disturbances: tuple[Expr, ...] = ()
    setpoints: tuple[Expr, ...] = ()

    @property
    def box(self) -> Box:
        return box_of([ROOT], [self.bracket])

    def vanishes(self, expression: Expr, meets: Meets | None = None) -> bool:
        """Whether it is defined and 0 at the root. `meets` proves guards at other rest points."""
        return is_zero(expression, self.box, meets, self._cancels)

    def _cancels(self, expression: Expr, box: Box) -> bool:
        if expression.has(ROOT):
            above, _, atoms = as_fraction(with_canonical_atoms(expression))
            equation = as_polynomial(self.equation, ring_of(["c1"]))
            if symbol(ROOT) in atoms and equation is not None:
                above %= equation.compose(above.context().gen(atoms.index(symbol(ROOT))))
            expression = from_atoms(above, atoms)
        return cancels(expression, box)


def plant_guards(problem: Statement) -> list[Guard]:
    rows = (*problem.dynamics.values(), *problem.measurements.values(), *_misses(problem))
    return [*problem.guards, *guards_of(*rows)]


def _misses(problem: Statement) -> list[Expr]:
    """How far each target's definition is from its wanted value."""
    return [value - wanted for value, wanted in problem.targets.values()]


def where_defined(problem: Statement, values: Values, box: Box) -> Meets:
    """Proves guards at those points of `values` at which the plant is defined, as at any rest."""
    given = (replace(g, argument=g.argument.substitute(values)) for g in plant_guards(problem))
    known = {(g.argument, g.condition) for g in given}
    known |= {(a, "nonzero") for a, condition in known if condition == "positive"}
    known |= {(a.args[0], "nonzero") for a, kind in known if kind == "nonzero" and a.op == "^"}

    def meets(guard: Guard) -> bool:
        return (guard.argument, guard.condition) in known or is_met(guard, box)

    return meets


def checked_site(problem: Statement, site: Site) -> dict[str, Expr]:
    """The value of each name, once these are shown to be a rest point of the problem."""
    at: dict[str, Expr] = {}
    for part in ("parameters", "disturbances", "setpoints", "states", "inputs"):
        names, values = getattr(problem, part), getattr(site, part)
        require(len(names) == len(values), "the witness does not fit the plant")
        at |= zip(names, values, strict=True)
    equation = as_polynomial(site.equation, ring_of(["c1"]))
    if equation is None or any(guards_of(site.equation)):
        raise Rejected("the witness's equation is not a rational polynomial")
    low, high = site.bracket
    bracketed = low < high and equation(low) * equation(high) < 0
    require(bracketed, "the witness's equation has no proven root in its bracket")
    require_numbers(at.values(), site.box)

    slacks = list(problem.cuts)
    for sides in (problem.parameters, problem.disturbances, problem.setpoints, problem.region):
        slacks += [g for z, (a, b) in sides.items() for g in (symbol(z) - a, b - symbol(z))]
    for slack in (g.substitute(at) for g in slacks):
        inside = (enclose(slack, site.box) or (-1,))[0] >= 0 or site.vanishes(slack)
        require(inside, "the witness is outside Θ or outside the region")

    rows = [*problem.dynamics.values(), *(symbol(x) - rest for x, rest in problem.fixed.items())]
    rows += _misses(problem)
    with working_precision(PRECISION):
        point = dict(zip(at, evaluate(list(at.values()), site.box), strict=True))
    defined = not first_unproved([*plant_guards(problem), *guards_of(*rows)], point)
    require(defined, "the plant is not smooth at the witness")
    resting = all(site.vanishes(F.substitute(at)) for F in rows)
    require(resting, "the witness is not the problem's equilibrium")
    return at


def surroundings(problem: Statement, site: Site) -> Box:
    """A box that holds the region and the root. It leaves the inputs unbounded."""
    ends = {x: (enclose(low), enclose(high)) for x, (low, high) in problem.region.items()}
    sides = {x: (low[0], high[1]) for x, (low, high) in ends.items() if low and high}
    return {**box_of(sides, sides.values()), **site.box}


def rest_formulas(problem: Statement, known: Values, at: Values, box: Box) -> Values:
    """Formulas that every allowed rest point obeys, in the states and inputs that they leave free.

    An equation whose slope in an unknown is nowhere 0 is solved for it, if it is linear in that
    unknown. If it has no other unknown it is monotone, and its one root is the rest point `at`.
    The other equations are dropped, which can only add points.
    """
    solved, rows = dict(known), [*problem.dynamics.values(), *_misses(problem)]
    while True:
        equations = [F.substitute(solved) for F in rows]
        pivots = (
            (i, z, slope)
            for i, F in enumerate(equations)
            if not F.holds("sign")
            for z in sorted(F.variables - {ROOT})
            if not (slope := F.derivative(z)).has(z) or F.variables <= {z, ROOT}
            if sign_on(slope, box)
        )
        if (pivot := next(pivots, None)) is None:
            return solved
        i, z, slope = pivot
        step = {z: at[z] if slope.has(z) else -equations[i].substitute({z: ZERO}) / slope}
        solved = {name: value.substitute(step) for name, value in solved.items()} | step
        del rows[i]


def require_numbers(values: Iterable[Expr], box: Box) -> None:
    """Each value is defined at the root, so no denominator vanishes, and is known to all the
    digits that are shown."""
    for value in values:
        bounds = enclose(value, box) if value.variables <= {ROOT} else None
        if bounds is None:
            raise Undefined
        size = max(map(abs, bounds))
        sharp = size < 10**100 and (bounds[1] - bounds[0]) * 10**18 <= max(size, fmpq(1, 10**6))
        require(sharp, "an entry of the witness is too large, or its root's bracket too wide")
