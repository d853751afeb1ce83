"""Whether two problems state the same mathematics, however each was typed."""

from collections.abc import Iterable, Mapping
from typing import Any

from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.identity import cancels
from uclf_checker.statement import Statement

REFERENCE = "[reference]"


def difference(mine: Statement, theirs: Statement) -> str | None:
    """The first part in which a proof about `mine` is not one about `theirs`, if there is one."""
    names = {
        "the states": (mine.states, theirs.states),
        "the inputs": (mine.inputs, theirs.inputs),
        "the parameters": (tuple(mine.parameters), tuple(theirs.parameters)),
        "[measurements]": (tuple(mine.measurements), tuple(theirs.measurements)),
    }
    if part := next((part for part, (a, b) in names.items() if a != b), None):
        return part
    parts: dict[str, tuple[Any, Any]] = {
        "the parameters' intervals": (mine.parameters, theirs.parameters),
        "[parameter_set]": (set(mine.cuts), set(theirs.cuts)),
        "[disturbances]": (mine.disturbances, theirs.disturbances),
        "[setpoints]": (mine.setpoints, theirs.setpoints),
        "[equilibrium]": (mine.fixed, theirs.fixed),
        "the targets in [equilibrium]": (_misses(mine), _misses(theirs)),
        "[measurements]": (mine.measurements, theirs.measurements),
        "[region]": (mine.region, theirs.region),
        "[input_limits]": (mine.limits, theirs.limits),
        **{f"the equation of {x}": (F, theirs.dynamics[x]) for x, F in mine.dynamics.items()},
        "[specification] starts": (mine.starts, theirs.starts),
        "[specification] constraints": (set(mine.constraints), set(theirs.constraints)),
        "[specification] state_cost": (mine.state_cost, theirs.state_cost),
        "[specification] input_cost": (mine.input_cost, theirs.input_cost),
    }
    if part := next((part for part, (a, b) in parts.items() if not _same(a, b)), None):
        return part
    for guard in theirs.guards:
        proved = (g.argument for g in mine.guards if g.condition == guard.condition)
        if not _among(guard.argument, proved):
            return "where the equations are defined"
    return None if _same(mine.reference, theirs.reference) else REFERENCE


def _misses(statement: Statement) -> set[Expr]:
    return {output - wanted for output, wanted in statement.targets.values()}


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping):
        return a.keys() == b.keys() and all(_same(a[name], b[name]) for name in a)
    if isinstance(a, set):
        return all(_among(g, b) for g in a) and all(_among(g, a) for g in b)
    if isinstance(a, tuple):
        return all(map(_same, a, b))
    return a is b or cancels(a - b)


def _among(expression: Expr, others: Iterable[Expr]) -> bool:
    return expression in (others := list(others)) or any(_same(expression, e) for e in others)
