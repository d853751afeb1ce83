"""Requests that contradict one another, found before any search. Nothing here is a proof."""

from collections.abc import Mapping

import numpy as np
from flint import fmpq

from uclf_checker.algebra.bounds import box_of, sign_on
from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.guards import Guard
from uclf_checker.algebra.syntax import TOKEN, Invertible, quoted
from uclf_checker.errors import InputError
from uclf_checker.problem import at
from uclf_checker.statement import Range, Statement
from uclf_model.matching import rest_values
from uclf_model.numeric import floats
from uclf_model.parameter_set import Array

SAMPLES, ZOOMS = 400, 60
# A determinant this far below its usual size is zero to double precision.
SINGULAR = 1e-14
# A determinant of this many operations is large.
LARGE = 20_000


def require_consistent(statement: Statement) -> None:
    for state, (low, high) in statement.region.items():
        with at("region", state):
            _require_rest_inside(statement, state, (low, high))
        first, last = statement.starts.get(state, (low, high))
        with at("specification", "starts", state):
            if sign_on(first - low) < 0 or sign_on(high - last) < 0:
                raise InputError(
                    f"these starts reach outside the region, where `{state}` is from {_shown(low)} "
                    f"to {_shown(high)}. Narrow them, or widen [region]."
                )
    with at("specification", "constraints"):
        require_constraints_at_rest(statement, rest_values(statement))
    for guard in statement.guards:
        _require_defined(statement, guard)


def require_constraints_at_rest(statement: Statement, rest: Mapping[str, Expr]) -> None:
    """Refuse a constraint that leaves no room at `rest`, which may lack states and inputs."""
    texts = statement.table.get("specification", {}).get("constraints", [])
    owners = [text for text in texts for _ in range(text.count("="))]
    for text, slack in zip(owners, statement.constraints, strict=True):
        slack = slack.substitute(rest)
        if samples := _Samples.of(statement, slack, {}):
            values = samples.values(points := samples.spread())
            if values[worst := np.nan_to_num(values, nan=np.inf).argmin()] <= 0:
                fault = "breaks" if values[worst] < 0 else "is on the edge of"
                where = f" when {samples.named(points[worst])}" if slack.variables else ""
                raise InputError(
                    f"the rest point {fault} {quoted(text)}{where}, so no set about it can keep "
                    "that constraint. Loosen it, or move [equilibrium]."
                )


def place_of(statement: Statement, term: str) -> tuple[str, ...]:
    """The first entry in which `term` is typed."""
    wanted = " ".join(TOKEN.findall(term))
    tables = "definitions", "dynamics", "equilibrium", "reference", "measurements", "specification"
    for table in tables:
        for key, typed in statement.table.get(table, {}).items():
            if wanted in " ".join(TOKEN.findall(str(typed))):
                return table, key
    return ("dynamics",)


def _require_rest_inside(statement: Statement, state: str, side: Range) -> None:
    rest = rest_values(statement).get(state)
    if rest is None or not rest.variables <= statement.setpoints.keys():
        return
    room = (rest - side[0]) * (side[1] - rest)
    if rest.variables and (samples := _Samples.of(statement, room, {})):
        points = samples.spread()
        if (values := samples.values(points)).min() <= 0:
            raise InputError(
                f"with {samples.named(points[values.argmin()])}, `{state}` does not rest strictly "
                "inside this interval. Widen it, or narrow [setpoints]."
            )
    elif sign_on(room) < 1:
        raise InputError(
            f"`{state}` rests at {_shown(rest)}, which is not strictly inside this interval. "
            "Widen it, or say in [equilibrium] where the plant should rest."
        )


def _require_defined(statement: Statement, guard: Guard) -> None:
    """A search can shrink the region about a pole, but not Θ. A singular matrix is a slip."""
    term, unknowns = quoted(guard.term), (*statement.parameters, *statement.disturbances)
    if isinstance(guard, Invertible):
        fault, mend = (
            f"the matrix in {term} is singular",
            "Check its entries, or narrow [region] or",
        )
    elif guard.condition == "nonzero" and guard.argument.variables <= {
        *unknowns,
        *statement.setpoints,
    }:
        fault, mend = f"{term} is not defined", "Narrow"
    else:
        return
    if point := _singular_point(statement, guard.argument):
        with at(*place_of(statement, str(guard.term))):
            raise InputError(f"{fault} at {point}. {mend} the intervals to leave that point out.")


def _singular_point(statement: Statement, determinant: Expr) -> str | None:
    """Bisect a change of sign, or else close in on the least magnitude."""
    sides = {**statement.region, **statement.limits}
    held = {x: rest for x, rest in rest_values(statement).items() if x not in sides}
    determinant = determinant.substitute(held)
    if not (samples := _Samples.of(statement, determinant, sides)):
        return None
    # Intervals are slow on a large graph, and too wide there to settle anything.
    if determinant.size < LARGE and sign_on(determinant, samples.box, budget=1):
        return None
    values = samples.values(points := samples.spread())
    sizes = np.nan_to_num(np.abs(values), nan=np.inf)
    best, usual = (
        points[sizes.argmin()],
        np.median(sizes[np.isfinite(sizes)] if np.isfinite(sizes).any() else 0),
    )
    if sizes.min() and (values > 0).any() and (values < 0).any():
        below, above = points[(values < 0).argmax()], points[(values > 0).argmax()]
        for _ in range(ZOOMS):
            best = (below + above) / 2
            below, above = (best, above) if samples.values(best[None])[0] < 0 else (below, best)
    else:
        for step in np.geomspace(0.3, 1e-10, ZOOMS):
            points = samples.about(best, step)
            best = points[np.nan_to_num(np.abs(samples.values(points)), nan=np.inf).argmin()]
    tiny = abs(samples.values(best[None])[0]) <= SINGULAR * usual
    if tiny and not sign_on(determinant, samples.box, budget=200):
        return samples.named(best) or "the equilibrium"
    return None


class _Samples:
    """An expression's values at seeded points of a box. Outside Θ they are NaN."""

    def __init__(
        self, expression: Expr, sides: Mapping[str, Range], cuts: tuple[Expr, ...]
    ) -> None:
        self.expression, self.names, self.cuts = expression, list(sides), cuts
        ends = [[floats(end) for end in side] for side in sides.values()]
        self.low, self.high = np.array(ends, dtype=float).reshape(-1, 2).T
        self.box = box_of(
            sides, [(fmpq(*a.as_integer_ratio()), fmpq(*b.as_integer_ratio())) for a, b in ends]
        )
        self.rng = np.random.default_rng(0)

    @staticmethod
    def of(statement: Statement, expression: Expr, sides: Mapping[str, Range]) -> "_Samples | None":
        """None if the expression holds a variable that has no interval."""
        sides = {**sides, **statement.parameters, **statement.disturbances, **statement.setpoints}
        if not expression.variables <= sides.keys():
            return None
        return _Samples(expression, sides, statement.cuts)

    def spread(self) -> Array:
        """The middle, then points of the grid of ends and middles, then points anywhere."""
        shape = (SAMPLES, len(self.names))
        shares = [np.full((1, shape[1]), 0.5), self.rng.integers(3, size=shape) / 2]
        stacked = np.vstack([*shares, self.rng.random(shape)])
        return np.asarray(self.low + (self.high - self.low) * stacked)

    def about(self, point: Array, step: float) -> Array:
        shifts = step * (self.high - self.low) * self.rng.normal(size=(SAMPLES // 4, len(point)))
        return np.vstack([point, np.clip(point + shifts, self.low, self.high)])

    def values(self, points: Array) -> Array:
        at = dict(zip(self.names, points.T, strict=True))
        values = floats(self.expression, at) + np.zeros(len(points))
        for cut in self.cuts:
            values[floats(cut, at) < 0] = np.nan
        return np.asarray(values)

    def named(self, point: Array) -> str:
        point = np.where(np.abs(point) < 1e-6 * (self.high - self.low), 0, point)
        pairs = zip(self.names, point, strict=True)
        return ", ".join(f"{x} = {value:.5g}" for x, value in pairs if self.expression.has(x))


def _shown(constant: Expr) -> str:
    return f"{floats(constant):g}"
