"""The certificate file: one versioned JSON object, whose keys are the fields of a `Design`."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from uclf_checker import design
from uclf_checker.algebra.arithmetic import Value, limit
from uclf_checker.algebra.expression import symbol
from uclf_checker.errors import InputError
from uclf_checker.files.values import (
    MAX_STORED_TERMS,
    MEND,
    TERMS,
    Read,
    exact,
    expression,
    flag,
    listed,
    named,
    opened,
    optional,
    pair,
    polynomial,
    record,
    sentence,
    symmetric,
    whole,
)

FORMAT, VERSION = "uclf certificate", 3
# The keys that version 3 added, which a version 2 file is read as leaving empty.
ADDED = ("learner", "observer")
KINDS = {
    "lyapunov": design.Lyapunov,
    "formula": design.Formula,
    "quadratic": design.Quadratic,
    "metric": design.Metric,
    "passivity": design.Passivity,
}
MAX_HYPOTHESES, MAX_MEMORY = 6, 100


def read_design(data: Mapping[str, Any]) -> design.Design:
    if type(version := data.get("version")) is int and version == 2:
        if newer := data.keys() & {*ADDED, "quadratic"}:
            raise InputError(f"version 2 has no key `{min(newer)}`. {MEND}")
        data = {**data, **dict.fromkeys(ADDED), "version": VERSION}
    problem, fields = opened({"observer": None, **data}, FORMAT, VERSION)
    if len(kinds := [kind for kind in KINDS if kind in fields]) != 1:
        raise InputError(f"it must hold one of `{'`, `'.join(KINDS)}`. {MEND}")
    numbers, box = optional(listed(exact)), listed(pair)
    loop = record(
        design.Loop,
        gains=listed(exact),
        **dict.fromkeys(("nominal", "eta", "estimate"), numbers),
        **dict.fromkeys(("start_level", "level", "cost_weight"), optional(exact)),
        starts=optional(box),
    )
    formula = _formula(problem.scope, fields.get("frame"))
    parts = record(
        dict,
        method=sentence,
        notes=listed(sentence),
        frame=_frame(formula),
        level=optional(exact),
        loop=optional(loop),
        ultimate=optional(record(design.Ultimate, level=exact, box=box)),
        learner=optional(_learner(formula)),
        observer=optional(_observer(formula)),
        proofs=named(_proof),
        **{kinds[0]: _function(kinds[0], formula)},
    )(fields)
    return design.Design(problem=problem, function=parts.pop(kinds[0]), **parts)


def _formula(scope: Mapping[str, Value], frame: Any) -> Read:
    """Reads expressions in the problem's names and the frame's lumps."""
    stated = frame
    for key in ("model", "lumps"):
        stated = stated.get(key) if isinstance(stated, dict) else None
    lumps = {name: symbol(name) for name in stated} if isinstance(stated, dict) else {}
    return expression({**lumps, **scope})


def _frame(formula: Read) -> Read:
    box = listed(pair)
    formulas, parts = listed(formula), dict.fromkeys(("monomial", "polynomial"), polynomial)
    term = record(design.Approximation, **parts, function=formula, error=exact, anchored=flag)
    signal = record(design.Signal, function=formula, bounds=pair, slope=optional(polynomial))
    model = record(
        design.Model, lumps=named(formula), cuts=formulas, dynamics=formulas, branches=formulas
    )
    return record(
        design.Frame,
        **dict.fromkeys(("equilibrium", "inputs"), formulas),
        **dict.fromkeys(("scale", "witness"), listed(exact)),
        **dict.fromkeys(("parameters", "setpoints", "disturbances", "rests"), box),
        rate=exact,
        typical=exact,
        denominator=formula,
        region=optional(box),
        limits=named(pair),
        confined=listed(sentence),
        roots=listed(pair, 100),
        signals=listed(signal, 100),
        rows=named(record(design.Row, polynomial=polynomial, terms=listed(term))),
        model=optional(model),
        tracking=flag,
        narrow=flag,
    )


def _learner(formula: Read) -> Read:
    numbers, matrix = listed(exact), listed(listed(polynomial))
    group = record(
        design.Group,
        **dict.fromkeys(("parameters", "states"), listed(sentence)),
        deviations=numbers,
        slopes=listed(formula),
        **dict.fromkeys(("floor", "spread"), exact),
        weights=listed(numbers),
        divisor=optional(listed(listed(formula))),
    )
    learner = record(
        design.Learner,
        **dict.fromkeys(("gain", "on_error", "on_rate"), matrix),
        estimate=numbers,
        groups=listed(group),
        integral_rate=exact,
        offset=listed(formula),
    )
    return lambda data: learner({"offset": [], **data} if isinstance(data, dict) else data)


def _observer(formula: Read) -> Read:
    numbers = listed(exact, MAX_MEMORY)
    piece = record(
        design.Piece,
        **dict.fromkeys(("start_shares", "step_shares"), listed(exact, 1000)),
        root=listed(numbers, MAX_MEMORY),
        auxiliary=listed(optional(numbers)),
    )
    loop = record(
        design.ObserverLoop,
        frame=_frame(formula),
        decay=exact,
        starts=listed(pair),
        steps=numbers,
        halvings=listed(whole, 2000),
        pieces=listed(piece),
    )
    return record(
        design.Observer,
        **dict.fromkeys("ABECM", listed(numbers, MAX_MEMORY)),
        **dict.fromkeys(("drive", "command"), listed(formula)),
        first=numbers,
        loop=optional(loop),
    )


def _function(kind: str, formula: Read) -> Read:
    if kind == "passivity":
        formulas, numbers = listed(formula), {"slope": exact, "stiffness": listed(exact)}
        parts = {"mass": listed(formulas), "feedback": formulas, "gradient": formulas}
        return record(design.Passivity, **numbers, **parts)
    if kind == "metric":
        matrix = listed(listed(polynomial))
        return record(design.Metric, W=matrix, Y=matrix, decay=exact, low=exact, high=exact)
    part = expression({}, r"\b[epsw][0-9]+") if kind == "formula" else polynomial
    return record(
        lambda **fields: _composable(KINDS[kind](**fields)),
        V=part,
        feedback=listed(part),
        coordinates=listed(polynomial),
        floor=polynomial,
        dissipation=polynomial,
        decay=exact,
        damping=listed(exact),
        **({"multiplier": listed(listed(exact)), "paired": flag} if kind == "quadratic" else {}),
    )


def _composable(f: design.Lyapunov) -> design.Lyapunov:
    """Refuse a floor or a dissipation that would be vast in the stated coordinates."""
    k = max(int(f.floor.total_degree()), int(f.dissipation.total_degree()), 0)
    for z in filter(None, f.coordinates):
        count = sum(degree > 0 for degree in z.degrees())
        dense = math.comb(count + k * int(z.total_degree()), count)
        limit(min(math.comb(len(z) + k - 1, k), dense), 100 * MAX_STORED_TERMS, TERMS)
    return f


def _proof(data: Any) -> Any:
    if isinstance(data, dict):
        return record(design.Cells, data=lambda tree: tree)(data)
    square = record(design.Square, weights=_weights, basis=listed(polynomial), gram=symmetric)
    return listed(square)(data)


def _weights(data: Any) -> Any:
    """The powers of the hypotheses, which the checker multiplies out. `1+p1` is a box's side."""
    powers, degrees = named(whole)(data), Counter[str]()
    for hypothesis, power in powers.items():
        degrees[hypothesis[2:] if hypothesis[:2] in ("1+", "1-") else ""] += max(power, 0)
    limit(degrees.pop("", 0), MAX_HYPOTHESES, "the number of hypotheses in a product")
    limit(math.prod(degree + 1 for degree in degrees.values()), MAX_STORED_TERMS, TERMS)
    return powers
