"""What a certificate claims, as plain names and numbers, for `wording` to put into words."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

Box = dict[str, tuple[Fraction, Fraction]]


@dataclass(frozen=True)
class LoopClaims:
    """Each table is by estimate. With no `eta`, only constant gains at the `floors` are proved."""

    floors: dict[str, float]
    nominal: dict[str, float]
    eta: dict[str, float] | None
    start_level: Fraction | None
    starts: Box | None
    cost: Fraction | None


@dataclass(frozen=True)
class Claims:
    """`estimates` gives each estimated quantity's formula in the declared `parameters`.

    The proof holds for every value of those in `robust`, and the controller does not use them.
    """

    name: str
    source: str
    inputs: tuple[str, ...]
    parameters: Box
    cuts: tuple[str, ...]
    disturbances: Box
    setpoints: Box
    limited: bool
    method: str
    kind: Literal["polynomial", "formula", "metric"]
    degree: int | None
    depends_on: tuple[str, ...]
    estimates: dict[str, str]
    matched: tuple[str, ...]
    robust: tuple[str, ...]
    equilibrium: dict[str, str]
    tracking: bool
    level: Fraction | None
    region: Box | None
    decay: Fraction
    loop: LoopClaims | None
    ultimate_level: Fraction | None
    ultimate_box: Box | None
    wanted_starts: Box
    meets_starts: bool
    constraints: tuple[str, ...]
    has_cost: bool
    notes: tuple[str, ...]
    digest: str

    @property
    def lumps(self) -> dict[str, str]:
        """The estimates, unless they are just the declared parameters."""
        return {} if self.estimates == {p: p for p in self.parameters} else self.estimates


def _fraction(x: Any) -> Any:
    if x is None:
        return None
    return Fraction(int(x.p), int(x.q)) if x.is_Rational else Fraction(str(x.evalf(15)))


def _box(names: Any, sides: Any) -> Any:
    if sides is None:
        return None
    return {str(k): (_fraction(a), _fraction(b)) for k, (a, b) in zip(names, sides, strict=True)}


def claims_of(c: Any) -> Claims:
    from uclf_model.reading.printing import unparse

    problem, plant, spec = c.problem, c.problem.plant, c.problem.specification
    names = [p.name for p in c.model.plant.parameters]
    used = (c.V if c.metric is None else c.metric.W).free_symbols

    def table(values: Any) -> Any:
        return None if values is None else dict(zip(names, map(float, values), strict=True))

    loop = c.loop and LoopClaims(
        table(c.loop.gains),
        table(c.loop.nominal or c.loop.gains),
        table(c.loop.eta),
        _fraction(c.loop.start_level),
        _box(plant.states, c.loop.starts),
        _fraction(c.loop.cost),
    )
    return Claims(
        problem.name,
        problem.source,
        tuple(map(str, plant.inputs)),
        _box(plant.parameters, plant.Theta.bounds),
        tuple(unparse(g, problem.scope) for g in plant.Theta.inequalities),
        _box(plant.disturbances, plant.disturbances.values()),
        _box(plant.setpoints, plant.setpoints.values()),
        bool(problem.limits),
        c.method,
        "polynomial" if c.metric is None else "metric",
        c.degree,
        tuple(p.name for p in c.model.plant.parameters if p in used),
        {p.name: unparse(h) for p, h in c.lumps.items()},
        tuple(map(str, c.matched)),
        (),
        {
            x.name: f"{float(e):.6g}" if e.is_number else unparse(e)
            for x, e in zip(plant.states, c.equilibrium, strict=True)
        },
        c.tracking,
        _fraction(c.level),
        _box(plant.states, c.region),
        _fraction(c.decay),
        loop,
        c.ultimate and _fraction(c.ultimate.level),
        c.ultimate and _box(plant.states, c.ultimate.box),
        _box(spec.starts, spec.starts.values()),
        c.meets_starts,
        tuple(f"{unparse(g)} ≥ 0" for g in spec.constraints),
        bool(spec.state_cost or spec.input_cost),
        tuple(c.notes),
        c.digest,
    )
