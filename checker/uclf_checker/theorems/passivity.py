"""Slotine and Li's law for a fully actuated mechanism: dq/dt = w, M(q, θ)·dw/dt = u − b(q, w, θ).

With e = q − r(t) and s = de/dt + λe, let V = ½sᵀMs + λΣkⱼeⱼ² and Q = Σkⱼ((deⱼ/dt)² + λ²eⱼ²). The
feedback uses estimates φ̂ of the lumps φ(θ). If, along the plant as typed, with V at the true θ,

    dV/dt = −Q + g·(φ̂ − φ),

then under dφ̂/dt = Proj(−Γg) the sum V + ½φ̃ᵀΓ⁻¹φ̃ falls at the rate Q or faster, for any Γ ≻ 0. As
M is uniformly definite, e and de/dt stay bounded. Then so does dQ/dt, and by Barbalat's lemma
Q → 0. The identity holds the skew symmetry of dM/dt − 2C, and the affinity in the lumps.

A certificate may state the law's formulas, and then the identity is checked by algebra. A large
arm's are too long for that: its certificate gives only λ and k, and typed_law.py derives the rest.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache

from flint import fmpq

from uclf_checker.algebra.arithmetic import Arithmetic, Matrix, entries, matrix
from uclf_checker.algebra.bounds import box_of, enclose, holds
from uclf_checker.algebra.expansion import expand
from uclf_checker.algebra.expression import PI, TIME, ZERO, Expr, add, fold, symbol
from uclf_checker.algebra.guards import Guard, guards_of, is_met
from uclf_checker.algebra.identity import is_zero
from uclf_checker.algebra.interval import INFINITY, Box, Interval, point
from uclf_checker.design import Design, Loop, Passivity
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart, box_around, hidden_names, own
from uclf_checker.frames.lumps import check_model
from uclf_checker.frames.validity import require_variables
from uclf_checker.statement import Statement
from uclf_checker.theorems.inertia import is_definite_sum
from uclf_checker.theorems.typed_law import substituted, typed_mechanism

# M exceeds this multiple of the identity at every q.
LEAST_MASS = fmpq(1, 2**80)


def joints(statement: Statement) -> dict[str, str]:
    """The velocity of each position, if the states are all such pairs, and else nothing."""
    pairs = {q: F.value for q, F in statement.dynamics.items() if F.op == "variable"}
    return pairs if sorted([*pairs, *pairs.values()]) == sorted(statement.states) else {}


def path_of(statement: Statement) -> dict[str, Expr]:
    """What each state must follow. A position with no reference keeps its rest value."""
    wanted, path = {**statement.fixed, **statement.reference}, dict[str, Expr]()
    for q, w in joints(statement).items():
        known = q in wanted and wanted[q].variables <= {TIME, *statement.setpoints}
        require(known, f"the target of {q} is not given, or is not known to the controller")
        path |= {q: wanted[q], w: wanted[q].derivative(TIME)}
        asked = (statement.reference or statement.fixed).get(w, path[w])
        agree = is_zero(asked - path[w], _ranges(statement))
        require(
            agree,
            f"the target of {w} is not the rate of that of {q}",
        )
    return path


def _ranges(statement: Statement) -> Box:
    """The range of the time, and of each parameter, set point and disturbance."""
    ranges = {**statement.parameters, **statement.setpoints, **statement.disturbances}
    return {TIME: Interval(point(0).low, INFINITY), **box_around(ranges.items())}


@lru_cache(maxsize=4)
def whole_law(statement: Statement, law: Passivity) -> Passivity:
    """The law with its formulas, which are derived if the certificate leaves them out."""
    if law.mass or law.feedback or law.gradient:
        return law
    pairs = joints(statement)
    require(pairs and len(law.stiffness) == len(pairs), "the law does not fit the plant")
    return typed_mechanism(statement, pairs).law(path_of(statement), law)


def energies(statement: Statement, law: Passivity) -> tuple[Expr, Expr]:
    """V and Q."""
    path, law, slope = path_of(statement), whole_law(statement, law), law.slope
    errors = [(symbol(q) - path[q], symbol(w) - path[w]) for q, w in joints(statement).items()]
    s, weighted = (
        [de + slope * e for e, de in errors],
        list(zip(law.stiffness, errors, strict=True)),
    )
    kinetic = add(*(a * s[i] * s[j] for i, row in enumerate(law.mass) for j, a in enumerate(row)))
    V = kinetic / 2 + add(*(slope * k * e**2 for k, (e, _) in weighted))
    return V, add(*(k * (de**2 + slope**2 * e**2) for k, (e, de) in weighted))


def check_passivity(chart: Chart, design: Design, law: Passivity) -> None:
    _check_form(chart, design, whole := whole_law(chart.problem, law))
    if law.mass:
        _check_stated(chart, law)
    else:
        _check_derived(chart, whole)


def _check_derived(chart: Chart, law: Passivity) -> None:
    """The hypotheses that the derivation does not settle: M ≻ 0, and terms defined and bounded."""
    statement, box = chart.problem, _ranges(chart.problem)
    require(chart.frame.model is None, "the derived law estimates the parameters themselves")
    mechanism, path = typed_mechanism(statement, joints(statement)), path_of(statement)
    system, rates = mechanism.system, [r.derivative(TIME) for r in path.values()]
    require(not add(*path.values(), *rates).holds("sign"), "the reference jumps or has a kink")
    typed = (guard for guard in statement.guards if guard.argument is not system.determinant)
    for guard in dict.fromkeys([*typed, *guards_of(*entries(law.mass), *law.feedback, *rates)]):
        met = is_met(guard, _one_turn(guard.argument, statement, box))
        require(met, f"`{guard.term}` is not defined at every state")
    parameters = dict(zip(statement.parameters, chart.frame.parameters, strict=True))
    if not is_definite_sum(system.summands, len(law.mass), parameters):
        require(not system.vast, "M is not shown to be positive definite as a sum of JᵀIJ")
        _definite_determinant(law.mass, statement, box)
    # s and a are bounded with the errors and the rates, and τ is bounded for every estimate.
    moving = substituted(mechanism.torques, {x: r + symbol(x) for x, r in path.items()})
    bounded = _is_bounded(add(*moving), box) and all(_is_bounded(a, box) for a in rates)
    require(bounded, "the loop's terms grow without bound in time")


def _check_stated(chart: Chart, law: Passivity) -> None:
    statement, frame, names = chart.problem, chart.frame, tuple(chart.plant.parameters)
    lumps = frame.model.lumps if frame.model else {name: symbol(name) for name in names}
    box = _ranges(statement)
    M = tuple(tuple(entry.substitute(lumps) for entry in row) for row in law.mass)
    V, Q = energies(statement, replace(law, mass=M))
    estimates = dict(zip(names, map(own, chart.p), strict=True))
    u, g = ([a.substitute(estimates) for a in part] for part in (law.feedback, law.gradient))
    inputs, path = dict(zip(statement.inputs, u, strict=True)), path_of(statement)
    flow = {x: F.substitute(inputs) for x, F in statement.dynamics.items()}
    rate = add(V.derivative(TIME), *(V.derivative(x) * F for x, F in flow.items()))
    require(not add(rate, *u, *g).holds("sign"), "the loop jumps, or M or the reference has a kink")
    determinant = _definite_determinant(M, statement, box)
    declared = {q.value: symbol(name) for name, q in hidden_names(statement).items()}

    @cache
    def meets(guard: Guard) -> bool:
        """Whether it holds at every state. M's determinant is already known not to be 0."""
        a = guard.argument.substitute(declared)
        regular = guard.condition == "nonzero" and is_zero(a**2 - determinant**2, box)
        return regular or is_met(replace(guard, argument=a), _one_turn(a, statement, box))

    for guard in [*statement.guards, *guards_of(rate, *u, *g, *flow.values())]:
        require(meets(guard), f"`{guard.term}` is not defined at every state")
    if frame.model:
        # A lump may have a parameter's name, so a guard in the lumps is left unproved.
        check_model(chart, frame.model, lambda x: not x.argument.has(*names) and meets(x))
    errors = (a * (estimates[name] - lumps[name]) for a, name in zip(g, names, strict=True))
    require(is_zero(rate + Q - add(*errors), box, meets), "dV/dt is not −Q + g·(φ̂ − φ)")
    moving = {x: r + symbol(x) for x, r in path.items()}
    parts = [expand(a.substitute(moving)) for a in u + g] + [
        r.derivative(TIME) for r in path.values()
    ]
    parts += [F.substitute(moving) for F in statement.dynamics.values()]
    require(all(_is_bounded(a, box) for a in parts), "the loop's terms grow without bound in time")


def _check_form(chart: Chart, design: Design, law: Passivity) -> None:
    statement, frame, loop = chart.problem, chart.frame, design.loop
    n, path, lumps = len(joints(statement)), path_of(statement), set(chart.plant.parameters)
    sizes = {
        len(law.stiffness),
        len(law.mass),
        *map(len, law.mass),
        len(law.feedback),
        len(chart.v),
    }
    require(
        n and sizes == {n} and len(law.gradient) == len(lumps), "the law does not fit the plant"
    )
    pairs = zip(statement.states, frame.equilibrium, strict=True)
    aimed = frame.tracking == bool(statement.reference) and all(
        is_zero(path[x] - r, _ranges(statement)) for x, r in pairs
    )
    require(aimed, "the law does not aim where the problem says")
    require(not statement.targets, "the law aims at positions, not at a target on a definition")
    require(not statement.measurements, "the law needs every state")
    unused = (*frame.inputs, frame.denominator, *(signal.function for signal in frame.signals))
    require(not (frame.rows or any(guards_of(*unused))), "the law takes no change of variables")
    bounded = statement.limits or chart.plant.constraints or design.level or design.ultimate
    plain = loop and loop == Loop(loop.gains, None, loop.gains, loop.eta)
    require(plain and not bounded, "the law proves no limit, level or cost")
    assert loop is not None
    gains = len(loop.gains) == len(loop.eta or ()) == len(lumps)
    require(gains and min(law.slope, *law.stiffness, *loop.gains) > 0, "a gain is not positive")
    known = {*path, *lumps, TIME, *statement.setpoints}
    require_variables("the controller", law.feedback + law.gradient, known)
    require_variables("M", sum(law.mass, ()), {*path, *lumps})


def _definite_determinant(M: Matrix, statement: Statement, box: Box) -> Expr:
    """det M, once Sylvester's test holds. Where M is affine in a parameter, its ends decide."""
    n, parts = len(M), entries(M)
    defined = all(is_met(g, _one_turn(g.argument, statement, box)) for g in guards_of(*parts))
    require(defined, "M is not defined at every position")
    symmetric = all(is_zero(M[i][j] - M[j][i], box) for i in range(n) for j in range(i))
    require(symmetric, "M is not symmetric")
    ends = {
        p: sides
        for p, sides in statement.parameters.items()
        if any(a.has(p) for a in parts) and not any(a.derivative(p).has(p) for a in parts)
    }
    for corner, k in itertools.product(itertools.product(*ends.values()), range(1, n + 1)):
        block = [[M[i][j] - LEAST_MASS * int(i == j) for j in range(k)] for i in range(k)]
        minor = expand(_determinant(block).substitute(dict(zip(ends, corner, strict=True))))
        positive = holds(minor, _one_turn(minor, statement, box), lambda value: value.low > 0)
        require(positive, "M is not shown to be positive definite at every position")
    return _determinant(M)


def _determinant(M: Sequence[Sequence[Expr]]) -> Expr:
    return Arithmetic().solve(matrix(M), matrix([[ZERO]] * len(M)))[1]


def _one_turn(expression: Expr, statement: Statement, box: Box) -> Box:
    """The box, with a full turn for each state in which the expression is periodic."""
    turned = ((x, expression.substitute({x: symbol(x) + 2 * PI})) for x in statement.states)
    angles = [x for x, again in turned if is_zero(again - expression, box)]
    return {**box, **box_of(angles, [(fmpq(-13, 4), fmpq(13, 4))] * len(angles))}


def _is_bounded(expression: Expr, box: Box) -> bool:
    """Whether it is bounded for all time while its other variables are, given its guards."""

    def visit(node: Expr, args: list[bool]) -> bool:
        if node.op in ("sin", "cos", "tanh", "atan") or not node.has(TIME) or (args and all(args)):
            return True
        return node.variables <= box.keys() and enclose(node, box) is not None

    return fold(expression, visit)
