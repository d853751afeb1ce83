"""Checks that a frame describes the user's plant, on the user's Θ and inside the user's region."""

from collections.abc import Collection, Iterable

import sympy as sp
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, variables_of
from uclf_checker.design import Approximation, Row
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart
from uclf_model.checker.ball import evaluate_quickly
from uclf_model.checker.bounds import (
    MAX_BOXES,
    between,
    enclose,
    everywhere,
    has_root,
    has_values,
    holds,
    in_sector,
)
from uclf_model.checker.guards import first_unproved, guards_of, vanishes
from uclf_model.checker.interval import UNIT
from uclf_model.conversion import rational, to_sympy
from uclf_model.symbols import TIME, internal, is_zero

ROOT_TOLERANCE = fmpq(1, 10**18)


def check_frame(chart: Chart) -> None:
    _check_shape(chart)
    _check_sets(chart)
    _check_defined(chart)
    _check_equilibrium(chart)
    _check_signals(chart)
    rows = chart.frame.rows
    meanings: dict[str, sp.Expr] = {}
    for kind in {name.partition(" ")[0] for name in rows}:
        meanings |= chart.meanings(kind)
    for name, row in rows.items():
        require(name in meanings, f"the plant has no row `{name}`")
        _check_row(chart, name, row, meanings[name])


def require_variables(what: str, polys: Iterable[Poly], allowed: Collection[str]) -> None:
    for poly in polys:
        stray = variables_of(poly) - set(allowed)
        require(not stray, f"{what} may not depend on {', '.join(sorted(stray))}")


def at_most(small: sp.Expr, large: sp.Expr) -> bool:
    """Whether one constant is provably no greater than another."""
    if small == -sp.oo or large == sp.oo:
        return True
    gap = enclose(large - small, {})
    return gap is not None and bool(gap[0] >= 0)


def _require_symbols(what: str, expressions: Iterable[sp.Expr], allowed: set[sp.Symbol]) -> None:
    for expression in expressions:
        stray = sorted(map(str, expression.free_symbols - allowed))
        require(not stray, f"{what} may not depend on {', '.join(stray)}")
        require(not expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I), f"{what} is not real")
        require(not expression.has(sp.Float), f"{what} holds a number that is not exact")


def _check_shape(chart: Chart) -> None:
    frame, plant = chart.frame, chart.plant
    n, region = len(chart.e), frame.region
    fits = len(frame.equilibrium) == len(frame.scale) == n and (region is None or len(region) == n)
    fits = fits and len(frame.inputs) == len(chart.v) and len(frame.parameters) == len(chart.p)
    require(fits, "the frame does not have the plant's numbers of states, inputs and parameters")
    require(all(size > 0 for size in (*frame.scale, frame.rate)), "a scale is not positive")
    sides = (*frame.parameters, *(region or ()), *frame.roots, *(s.bounds for s in frame.signals))
    require(all(low < high for low, high in sides), "an interval of the frame is empty")
    constants = {*plant.parameters, *map(internal, chart.c)}
    _require_symbols("the equilibrium", frame.equilibrium, constants)
    allowed = {*constants, *plant.states, *map(internal, chart.v), TIME}
    _require_symbols("the input", frame.inputs, allowed)
    _require_symbols("a signal", (s.function for s in frame.signals), {TIME})


def _check_sets(chart: Chart) -> None:
    frame, plant = chart.frame, chart.plant
    for theta, (low, high), (a, b) in zip(
        plant.parameters, plant.Theta.bounds, frame.parameters, strict=True
    ):
        covered = at_most(rational(a), low) and at_most(high, rational(b))
        require(covered, f"the proof does not cover the whole interval of {theta}")
    for x, (a, b), (low, high) in zip(plant.states, frame.region or (), chart.rests, strict=False):
        least, most = chart.problem.region.get(x, (-sp.oo, sp.oo))
        inside = at_most(least, rational(a)) and at_most(rational(b), most)
        require(inside, f"the certified region leaves the problem's region in {x}")
        require(a < low and high < b, f"the equilibrium of {x} is not inside the region")


def _check_defined(chart: Chart) -> None:
    """sympy cancels x/x, so every pole is ruled out before any algebra is trusted."""
    frame = chart.frame
    trees = (*chart.plant.dynamics, *frame.equilibrium, *frame.inputs)
    guards = [*chart.plant.guards, *(guard for tree in trees for guard in guards_of(tree))]
    guard = first_unproved(guards, chart.box)
    require(guard is None, f"`{guard and guard.term}` is not defined on the whole certified set")


def _check_equilibrium(chart: Chart) -> None:
    for x, rest in zip(chart.plant.states, chart.frame.equilibrium, strict=True):
        fixed = chart.problem.fixed.get(x, rest)
        require(is_zero(rest - fixed), f"{x} does not rest where the problem says")
    roots = {internal(c): chart.box[internal(c)] for c in chart.c}
    equations = [imbalance for imbalance in chart.imbalances if imbalance != 0]
    square = len(equations) == len(roots) and all(g.free_symbols <= set(roots) for g in equations)
    solved = square and (not roots or has_root(equations, roots))
    require(solved, "the plant is not at rest at the stated equilibrium")
    # Users get the middle of a root's interval in its place, which must make no difference.
    frame, box = chart.frame, {**chart.box, **{internal(v): UNIT for v in chart.v}}
    for c, (low, high) in zip(roots, frame.roots, strict=True):
        most = ROOT_TOLERANCE * min(fmpq(1), *frame.scale) / (high - low)
        slopes = (shown.diff(c) for shown in frame.equilibrium + frame.inputs)
        sharp = all(holds(slope, box, between(-most, most), 200) for slope in slopes)
        require(sharp, "a root's interval is too wide for its middle to stand for it")


def _check_signals(chart: Chart) -> None:
    for (w, scaled), signal in zip(chart.signals.items(), chart.frame.signals, strict=True):
        bounded = holds(signal.function, chart.surroundings, between(*signal.bounds))
        require(bounded, f"`{signal.function}` is not within its stated bounds for all t ≥ 0")
        if signal.slope is not None:
            require_variables(f"the slope of {w}", [signal.slope], chart.w)
            stated = to_sympy(signal.slope * chart.frame.rate).xreplace(chart.signals)
            right = not scaled.has(sp.Abs) and is_zero(scaled.diff(TIME) - stated)
            require(right, f"the slope of `{signal.function}` is wrong")


def _check_row(chart: Chart, name: str, row: Row, meaning: sp.Expr) -> None:
    polys = [row.polynomial, *(term.monomial for term in row.terms)]
    require_variables(f"the row `{name}`", polys, chart.ring.names())
    for term in row.terms:
        _check_approximation(chart, term)
    stated = to_sympy(row.polynomial)
    stated += sp.Add(*(to_sympy(term.monomial) * term.function for term in row.terms))
    equal = vanishes(meaning - stated.xreplace(chart.signals), chart.surroundings)
    require(equal, f"the row `{name}` is not what the plant's equations give")


def _check_approximation(chart: Chart, term: Approximation) -> None:
    require(len(term.monomial) == 1 and term.error > 0, "a remainder is ill-formed")
    gap = term.function - to_sympy(term.polynomial)
    allowed = {TIME, *map(internal, chart.e + chart.p + chart.w + chart.c)}
    _require_symbols("an approximated term", [term.function, gap], allowed)
    proved = bounds_gap(chart, term.function, gap, term.error, term.anchored)
    require(proved, f"`{term.function}` is further from its polynomial than its stated bound")


def bounds_gap(
    chart: Chart,
    function: sp.Expr,
    gap: sp.Expr,
    error: fmpq,
    anchored: bool,
    budget: int = MAX_BOXES,
) -> bool:
    """Whether |gap| ≤ error on the region, times Σ|e| over the function's states if anchored."""
    test = has_values(gap, between(-error, error), evaluate_quickly)
    if anchored:
        states = [internal(e) for e in chart.e if function.has(internal(e))]
        at_rest = sp.sympify(gap.xreplace(dict.fromkeys(states, sp.S.Zero)))
        if not set(states) <= gap.free_symbols or not is_zero(at_rest):
            return False
        test = in_sector(gap, states, error, evaluate_quickly)
    return everywhere(lambda piece: chart.excludes(piece) or test(piece), gap, chart.box, budget)
