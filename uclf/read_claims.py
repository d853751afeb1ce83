"""A certificate's claims, read from the checker's own result, so that `verify` needs no sympy."""

import re
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from flint import fmpq

from uclf.claims import Box, Claims, LoopClaims
from uclf.observer_claims import read_observer
from uclf_checker.algebra.bounds import enclose
from uclf_checker.algebra.expansion import as_polynomial, terms_of
from uclf_checker.algebra.expression import ZERO, Expr, add, nodes, number, symbol
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.check import Verified
from uclf_checker.design import Lyapunov, Metric, Passivity
from uclf_checker.frames.chart import Chart, hidden_names
from uclf_checker.theorems.learning import needs_default_setpoints
from uclf_checker.theorems.loop import cost_bound, loop_obstacle
from uclf_checker.theorems.passivity import energies
from uclf_checker.theorems.specification import first_rest, meets_starts
from uclf_model.matching import matched_parameters
from uclf_synth.prepare.splitting import cancelled

if TYPE_CHECKING:
    from uclf_model.certificate import Certificate

# A rational coefficient in a formula, but no exponent.
NUMBER = re.compile(r"(?<![\w^.])(?<!\^\()\d+/\d+(?![\w^.])")
LONGEST_FORMULA = 70


def claims_of(certificate: "Certificate") -> Claims:
    claims = read_claims(certificate.verified, certificate.digest)
    if certificate.design.frame.roots and claims.loop and (loop := certificate.loop):
        # A rest point with no formula must be solved for, to place the box of starts.
        sides = loop.starts and [(Fraction(float(a)), Fraction(float(b))) for a, b in loop.starts]
        starts = dict(zip(claims.equilibrium, sides, strict=True)) if sides else None
        return replace(claims, loop=replace(claims.loop, starts=starts))
    return claims


def read_claims(verified: Verified, digest: str) -> Claims:
    design, chart = verified.design, verified.rows.chart
    problem, frame, ultimate = design.problem, design.frame, design.ultimate
    hidden = {q.value: name for name, q in hidden_names(problem).items()}
    declared = {q: symbol(name) for q, name in hidden.items()}
    lumps = frame.model.lumps if frame.model else {p: symbol(p) for p in problem.parameters}
    degree, used = _degree(verified), _varying_with(verified)
    kind = "formula" if degree is None else "polynomial"

    def text(expression: Expr) -> str:
        return expression.substitute(declared).text(problem.scope)

    claims = Claims(
        name=problem.table.get("name", ""),
        source=problem.table.get("source", ""),
        inputs=problem.inputs,
        parameters=_box(problem.parameters, problem.parameters.values()),
        cuts=tuple(map(text, problem.cuts)),
        disturbances=_box(problem.disturbances, problem.disturbances.values()),
        setpoints=_box(problem.setpoints, problem.setpoints.values()),
        friction=any(F.holds("sign") for F in chart.plant.dynamics.values()),
        limited=bool(problem.limits),
        method=design.method,
        kind="metric" if isinstance(design.function, Metric) else kind,  # type: ignore[arg-type]
        degree=degree,
        depends_on=used,
        estimates={name: text(h) for name, h in lumps.items()},
        matched=_matched(verified, used),
        robust=tuple(hidden[q] for q in chart.plant.disturbances if q in hidden),
        equilibrium={
            x: _rest(chart, e) for x, e in zip(problem.states, frame.equilibrium, strict=True)
        },
        moving_rest=not chart.moving_rest.isdisjoint(chart.p),
        tracking=frame.tracking,
        level=None if design.level is None else _fraction(design.level),
        region=None if frame.region is None else _box(problem.states, frame.region),
        decay=_fraction(design.function.decay * frame.rate),
        loop=_loop(verified),
        ultimate_level=_fraction(ultimate.level) if ultimate else None,
        ultimate_box=_box(problem.states, ultimate.box) if ultimate else None,
        wanted_starts=_box(problem.starts, problem.starts.values()),
        meets_starts=meets_starts(chart, design.loop),
        constraints=tuple(f"{text(g)} ≥ 0" for g in problem.constraints),
        has_cost=bool(problem.state_cost or problem.input_cost),
        learns=design.learner is not None,
        needs_default_setpoints=bool(design.learner and needs_default_setpoints(design.learner)),
        notes=design.notes,
        digest=digest,
        can_trade_for_loop=not (design.loop or design.level is None or loop_obstacle(chart)),
        sensors=tuple(problem.measurements),
    )
    if (observer := read_observer(verified)) is None:
        return claims
    return replace(
        claims,
        observer=observer,
        meets_starts=observer.meets_starts,
        estimates={},
        matched=(),
        robust=(),
    )


def _varying_with(verified: Verified) -> tuple[str, ...]:
    """The estimates on which V depends, itself or through the equilibrium."""
    rows, chart = verified.rows, verified.rows.chart
    return tuple(
        name
        for name, p in zip(chart.plant.parameters, chart.p, strict=True)
        if p in chart.moving_rest or any(rows.uses(part, p) for part in _parts(verified))
    )


def _matched(verified: Verified, used: tuple[str, ...]) -> tuple[str, ...]:
    chart = verified.rows.chart
    if isinstance(verified.design.function, Passivity):
        return tuple(chart.plant.parameters)
    rests = zip(chart.plant.states, chart.frame.equilibrium, strict=True)
    near = {x: ZERO if chart.c else rest for x, rest in rests} if chart.frame.model else None
    return tuple(p for p in matched_parameters(chart.plant, near) if p not in used)


def _parts(verified: Verified) -> list[Poly | Expr]:
    """V, or the entries of the metric."""
    f, rows = verified.design.function, verified.rows
    if isinstance(f, Passivity):
        return [rows.exactly(rows.chart.scaled(energies(rows.chart.problem, f)[0]))]
    return [f.V] if isinstance(f, Lyapunov) else [entry for row in f.W for entry in row]


def _degree(verified: Verified) -> int | None:
    chart = verified.rows.chart
    if chart.problem.is_vast:
        return None
    polys = [
        as_polynomial(a, chart.ring, prefix="") if isinstance(a, Expr) else a
        for a in _parts(verified)
    ]
    if len(found := [poly for poly in polys if poly is not None]) < len(polys):
        return None
    # A polynomial read from a file has only the variables that it uses, so they go by name.
    return max(
        int(sum(k for x, k in zip(poly.context().names(), powers, strict=True) if x in chart.e))
        for poly in found
        for powers in poly.monoms()
    )


def _loop(verified: Verified) -> LoopClaims | None:
    loop, chart = verified.design.loop, verified.rows.chart
    if loop is None:
        return None

    def table(values: Iterable[fmpq]) -> dict[str, float]:
        """A learner has no gains of this kind."""
        return dict(zip(chart.plant.parameters, map(float, values), strict=False))

    starts, cost = None, cost_bound(verified.rows, verified.design)
    if loop.starts is not None and not chart.c:
        pairs = zip(first_rest(chart, loop), loop.starts, strict=True)
        starts = _box(chart.plant.states, ((x + low, x + high) for x, (low, high) in pairs))
    return LoopClaims(
        floors=table(loop.gains),
        nominal=table(loop.nominal or loop.gains),
        eta=None if loop.eta is None else table(loop.eta),
        start_level=None if loop.start_level is None else _fraction(loop.start_level),
        starts=starts,
        cost=None if cost is None else _fraction(cost),
        estimate=table(loop.estimate or ()),
        top=_fraction(loop.level) if loop.level and verified.design.learner else None,
    )


def _rest(chart: Chart, rest: Expr) -> str:
    """A rest value as a number, or a short formula, or else by its range."""
    if not rest.has(*(f"@{c}" for c in chart.c)):
        constants = (node for node in nodes(rest) if not node.variables)
        rest = rest.replace({node: number(_middle(node)) for node in constants})
        terms = add(*(c * cancelled(term) for term, c in terms_of(rest).items()))
        forms = (form.text(chart.problem.scope) for form in (rest, terms))
        text = min((NUMBER.sub(_decimal, form) for form in forms), key=len)
        if len(text) <= LONGEST_FORMULA or chart.frame.tracking:
            return text
    if (ends := enclose(rest, chart.surroundings)) is None:
        return "a value that moves with θ"
    low, high = (f"{float(end):.6g}" for end in ends)
    return low if low == high else f"a value in [{low}, {high}] that moves with θ"


def _decimal(found: re.Match[str]) -> str:
    return f"{float(Fraction(found[0])):.6g}"


def _box(names: Iterable[str], sides: Iterable[Iterable[Any]]) -> Box:
    ends = (map(_fraction, side) for side in sides)
    return {name: (low, high) for name, (low, high) in zip(names, ends, strict=True)}


def _fraction(value: Expr | fmpq) -> Fraction:
    middle = _middle(number(value))
    return Fraction(int(middle.p), int(middle.q))


def _middle(constant: Expr) -> fmpq:
    """Exact for a rational, and otherwise to many more digits than are ever shown."""
    bounds = enclose(constant)
    assert bounds is not None
    return sum(bounds) / 2
