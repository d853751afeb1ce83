"""Checks that a frame describes the user's plant, on the user's Θ and inside the user's region."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from flint import fmpq

from uclf_checker.algebra.bounds import (
    Test,
    at_most,
    between,
    enclosure,
    in_sector,
    subdivide,
    within,
)
from uclf_checker.algebra.expansion import as_expression
from uclf_checker.algebra.expression import KINKS, TIME, ZERO, Expr, add, nodes
from uclf_checker.algebra.guards import Guard, guards_of
from uclf_checker.algebra.identity import Algebra, is_zero
from uclf_checker.algebra.interval import UNIT, Box
from uclf_checker.algebra.polynomial import Poly, variables_of
from uclf_checker.design import UNCLEARED, Approximation, Frame, Row
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart, hidden_names
from uclf_checker.frames.lumps import check_model, check_parameter_set, on_theta
from uclf_checker.frames.roots import has_root
from uclf_checker.statement import Statement

ROOT_TOLERANCE = fmpq(1, 10**18)


def checked_sets(problem: Statement, frame: Frame, algebra: Algebra | None = None) -> Chart:
    """The chart of a frame that fits the plant, and whose intervals cover the problem's."""
    if (model := frame.model) is not None:
        fits = (len(model.lumps), len(model.dynamics)) == (
            len(frame.parameters),
            len(problem.states),
        )
        taken = set(problem.scope) - set(problem.parameters)
        named = all(name.isidentifier() and name not in taken for name in model.lumps)
        require(fits and named, "the lumps do not fit the plant")
    chart = Chart(problem, frame, algebra)
    _check_shape(chart)
    check_parameter_set(chart)
    _check_sets(chart)
    return chart


def checked_chart(problem: Statement, frame: Frame, algebra: Algebra | None = None) -> Chart:
    chart = checked_sets(problem, frame, algebra)
    guard = undefined_term(chart)
    require(guard is None, f"`{guard and guard.term}` is not defined on the whole certified set")
    if frame.model is not None:
        check_model(chart, frame.model, chart.meets)
    _check_equilibrium(chart)
    _check_signals(chart)
    _check_denominator(chart)
    meanings: dict[str, Expr] = {}
    for kind in sorted({name.partition(" ")[0] for name in frame.rows}):
        meanings |= chart.row_meanings(kind)
    # Many rows share a function, whose bound is proved once.
    terms = (term for row in frame.rows.values() for term in row.terms)
    for term in {(x.function, str(x.polynomial), x.error, x.anchored): x for x in terms}.values():
        _check_approximation(chart, term)
    for name, row in frame.rows.items():
        require(name in meanings, f"the plant has no row `{name}`")
        _check_row(chart, name, row, meanings[name])
    return chart


def require_variables(what: str, parts: Iterable[Poly | Expr], allowed: Collection[str]) -> None:
    for part in parts:
        stray = (part.variables if isinstance(part, Expr) else variables_of(part)) - set(allowed)
        require(not stray, f"{what} may not depend on {', '.join(sorted(stray))}")


def _check_shape(chart: Chart) -> None:
    frame, plant, region = chart.frame, chart.plant, chart.frame.region
    by_state = (frame.equilibrium, frame.scale, frame.rests, chart.e if region is None else region)
    others = (frame.inputs, frame.parameters, frame.setpoints, frame.disturbances)
    fits = all(len(part) == len(chart.e) for part in by_state)
    fits = fits and list(map(len, others)) == list(map(len, (chart.v, chart.p, chart.s, chart.d)))
    fits = fits and set(frame.limits) == set(plant.limits) and set(frame.confined) <= set(chart.v)
    require(fits, "the frame does not have the plant's numbers of states, inputs and parameters")
    require(
        all(size > 0 for size in (*frame.scale, frame.rate, frame.typical)),
        "a scale is not positive",
    )
    sides = [*(side for _, side in chart.ranges.values()), *(region or ()), *frame.roots]
    sides += [signal.bounds for signal in frame.signals]
    require(all(low < high for low, high in sides), "an interval of the frame is empty")
    known = {*plant.parameters, *plant.setpoints, *(f"@{c}" for c in chart.c)}
    require_variables(
        "the equilibrium", frame.equilibrium, known | {TIME} if frame.tracking else known
    )
    new = (f"@{v}" for v in chart.v)
    require_variables("the input", frame.inputs, {*known, *plant.states, *new, TIME})
    require_variables("a signal", (s.function for s in frame.signals), known | {TIME})
    typed = {*chart.ranges, *plant.states, *plant.inputs, TIME}
    require_variables("the model", (*plant.dynamics.values(), *plant.constraints), typed)
    jumps = any(part.holds("sign") for part in frame.equilibrium + frame.inputs)
    corners = any(node.op in KINKS and node.has(TIME) for node in nodes(*frame.equilibrium))
    require(not (jumps or corners), "the equilibrium or the input is not smooth enough")


def _check_sets(chart: Chart) -> None:
    frame, plant, around = chart.frame, chart.plant, chart.surroundings
    declared = {**plant.parameters, **plant.setpoints, **plant.disturbances}
    for name, (_, (a, b)) in chart.ranges.items():
        covered = at_most(a, declared[name][0]) and at_most(declared[name][1], b)
        require(covered, f"the proof does not cover the whole interval of {name}")
    for u, (low, high) in plant.limits.items():
        require(at_most(low, frame.limits[u][0]), f"the proof passes the lower limit of {u}")
        require(at_most(frame.limits[u][1], high), f"the proof passes the upper limit of {u}")
    for k, (x, rest, (low, high)) in enumerate(
        zip(plant.states, frame.equilibrium, frame.rests, strict=True)
    ):
        origin = rest if frame.tracking else ZERO
        bounded = low <= 0 <= high if frame.tracking else within(rest, around, (low, high))
        require(bounded, f"the equilibrium of {x} is not within its stated bounds")
        if frame.region is not None:
            (a, b), side = frame.region[k], plant.region.get(x)
            inside = not side or (
                at_most(side[0], origin + a, around) and at_most(origin + b, side[1], around)
            )
            require(inside, f"the certified region leaves the problem's region in {x}")
            require(a < low and high < b, f"the equilibrium of {x} is not inside the region")


def undefined_term(chart: Chart) -> Guard | None:
    """A term of the equations or of the frame that may have no value on the certified set."""
    problem, plant, frame = chart.problem, chart.plant, chart.frame
    q = hidden_names(problem) if frame.model else {}
    guards = [replace(g, argument=g.argument.substitute(q)) for g in problem.guards]
    guards += guards_of(*plant.dynamics.values(), *plant.constraints)
    # The inputs' limits are proved from these, which hold no input and so cannot lean on them.
    paths = (rest.derivative(TIME) for rest in frame.equilibrium)
    guards += guards_of(*frame.equilibrium, *paths, *frame.inputs)
    return next((guard for guard in guards if not chart.meets(guard)), None)


def _check_equilibrium(chart: Chart) -> None:
    problem, frame = chart.problem, chart.frame
    wanted = problem.reference if frame.tracking else problem.fixed
    require(wanted or not frame.tracking, "the problem has no reference to track")
    for x, rest in zip(problem.states, frame.equilibrium, strict=True):
        right = x not in wanted or _agree(chart, rest, wanted[x])
        require(right, f"{x} does not rest where the problem says")
    lumps = frame.model.lumps if frame.model else {}
    rests = {x: r.substitute(lumps) for x, r in zip(problem.states, frame.equilibrium, strict=True)}
    for name, (value, target) in problem.targets.items():
        # Any other target is among the imbalances.
        gap = value - target
        right = chart.is_in_own_names(gap) or _agree(chart, ZERO, gap.substitute(rests))
        require(right, f"{name} does not have its target value at rest")
    roots, equations = {f"@{c}": chart.box[f"@{c}"] for c in chart.c}, chart.imbalances
    solved = not (roots or equations) or (
        not add(*equations).has(TIME) and has_root(equations, roots, chart.surroundings)
    )
    require(solved, "the plant is not at rest at the stated equilibrium")
    if add(*equations).variables <= set(roots):
        # Users get the middle of a constant root's interval, which must make no difference.
        box = {**chart.box, **{f"@{v}": UNIT for v in chart.v}}
        for c, (low, high) in zip(roots, frame.roots, strict=True):
            most = ROOT_TOLERANCE * min(fmpq(1), *frame.scale) / (high - low)
            shown = (*frame.equilibrium, *frame.inputs, *chart.signals.values())
            slopes = (part.derivative(c) for part in shown)
            sharp = all(within(slope, box, (-most, most), 200) for slope in slopes)
            require(sharp, "a root's interval is too wide for its middle to stand for it")


def _agree(chart: Chart, rest: Expr, wanted: Expr) -> bool:
    """Whether a formula in the frame's parameters equals one in the declared parameters."""
    if (model := chart.frame.model) is None:
        return chart.is_zero(rest - wanted)
    gap = (rest.substitute(model.lumps) - wanted).substitute(hidden_names(chart.problem))
    return is_zero(gap, None, on_theta(chart, model, chart.meets), chart.algebra)


def unheld_states(chart: Chart) -> list[str]:
    """The states that `[equilibrium]` fixes and `[reference]` leaves out, but the path moves."""
    problem = chart.problem
    given = problem.table.get("equilibrium", ()) if chart.frame.tracking else ()
    return [
        x
        for x, rest in zip(problem.states, chart.frame.equilibrium, strict=True)
        if x in given and x not in problem.reference and not _agree(chart, rest, problem.fixed[x])
    ]


def _check_signals(chart: Chart) -> None:
    for (w, scaled), signal in zip(chart.signals.items(), chart.frame.signals, strict=True):
        bounded = within(signal.function, chart.surroundings, signal.bounds)
        require(bounded, f"`{signal.function}` is not within its stated bounds for all t ≥ 0")
        require(not signal.function.holds("sign"), f"`{signal.function}` jumps")
        if signal.slope is not None:
            # V may use it, and the loop's theorem would miss an estimate's effect through it.
            require_variables("a signal with a slope", [signal.function], {TIME})
            require_variables(f"the slope of {w}", [signal.slope], chart.w)
            stated = as_expression(signal.slope * chart.frame.rate).substitute(chart.signals)
            gap = scaled.derivative(TIME) - stated
            right = not scaled.holds(*KINKS) and chart.is_zero(gap, chart.surroundings)
            require(right, f"the slope of `{signal.function}` is wrong")


def _check_denominator(chart: Chart) -> None:
    denominator, names = chart.frame.denominator, chart.e + chart.known + chart.d + chart.c
    require_variables("the denominator", [denominator], {TIME, *(f"@{x}" for x in names)})
    require(within(denominator, chart.box, (fmpq(0), fmpq(1))), "the denominator leaves [0, 1]")
    # A signal's slope would have to be slowed with the flow.
    sloped = any(signal.slope is not None for signal in chart.frame.signals)
    require(denominator is UNCLEARED or not sloped, "a denominator allows no signal with a slope")


def _check_row(chart: Chart, name: str, row: Row, meaning: Expr) -> None:
    polys = [row.polynomial, *(term.monomial for term in row.terms)]
    require_variables(f"the row `{name}`", polys, chart.ring.names())
    require(all(len(term.monomial) == 1 for term in row.terms), "a remainder is ill-formed")
    parts = (as_expression(term.monomial) * term.function for term in row.terms)
    gap = meaning - add(as_expression(row.polynomial), *parts)
    equal = chart.is_zero(gap.substitute(chart.signals), chart.surroundings)
    require(equal, f"the row `{name}` is not what the plant's equations give")


def _check_approximation(chart: Chart, term: Approximation) -> None:
    require(term.error > 0, "a remainder is ill-formed")
    gap = term.function - as_expression(term.polynomial)
    names = chart.e + chart.frame.confined + chart.known + chart.d + chart.c
    require_variables("an approximated term", [gap], {TIME, *(f"@{x}" for x in names)})
    test = gap_test(chart, term.function, gap, term.error, term.anchored)
    proved = test is not None and subdivide(test, gap, chart.box)
    require(proved, f"`{term.function}` is further from its polynomial than its stated bound")


def gap_test(chart: Chart, function: Expr, gap: Expr, error: fmpq, anchored: bool) -> Test | None:
    """Tests |gap| ≤ error on a piece of the region, times Σ|e| + Σ|v| over the function's if it is
    anchored. None if it is anchored and is not 0 at rest."""

    def is_small(piece: Box) -> bool:
        return bool(between(-error, error)(enclosure(gap, piece, quickly=True)))

    test: Test = is_small
    if anchored:
        moving = [f"@{x}" for x in chart.e + chart.v if function.has(f"@{x}")]
        if not chart.is_zero(gap.substitute(dict.fromkeys(moving, ZERO)), chart.surroundings):
            return None
        test = in_sector(gap, moving, error)
    return lambda piece: chart.excludes(piece) or test(piece)
