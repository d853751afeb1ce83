"""The conditions under which a certificate covers the adaptive loop itself.

Let Δᵢ = −∂F/∂θᵢ, dθ̂ᵢ/dt = Proj(−γᵢ·Δᵢ·∂V/∂x), and τᵢ = ∂V/∂θ̂ᵢ·dθ̂ᵢ/dt. Off its floor cᵢ, a gain
that obeys Lopez and Slotine's inequality (2b) pays for τᵢ. On the floor Q must: the claim is
dV/dt + Σ gᵢ·τᵢ(cᵢ) ≤ −Q for all g in [0, 1]ᵖ. Then V + ½Σ(θ̃ᵢ² − ηᵢ)/γᵢ falls at the rate Q, so V
stays below V(0) plus the `reserve`, and Q → 0 by Barbalat's lemma. The manual has the proof.
"""

from collections.abc import Collection, Sequence

from flint import fmpq

from uclf_checker.algebra.bounds import enclose, sign_on
from uclf_checker.algebra.expansion import as_expression, expand
from uclf_checker.algebra.expression import KINKS, TIME, Expr, add, nodes
from uclf_checker.algebra.guards import first_unproved, guards_of
from uclf_checker.algebra.identity import is_zero
from uclf_checker.algebra.interval import UNIT
from uclf_checker.algebra.polynomial import Poly
from uclf_checker.design import UNCLEARED, Design, Formula, Frame, Loop, Lyapunov
from uclf_checker.errors import Rejected, require
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.lumps import is_inside
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.specification import check_first_estimate, check_starts

Gains = Sequence[fmpq]


class UnfitPlant(Rejected):
    """The plant itself fails a hypothesis of the loop's theorem."""


def reserve(frame: Frame, floors: Gains, nominal: Gains = (), eta: Gains = ()) -> fmpq:
    """½Σ(ηᵢ/cᵢ − (ηᵢ − ϑᵢ²)/γ̄ᵢ): the most that the estimates' errors can add to V.

    For a constant gain that is ϑᵢ²/2γᵢ, whatever η.
    """
    squares = [(high - low) ** 2 for low, high in frame.parameters]
    terms = zip(squares, floors, nominal or floors, eta or squares, strict=True)
    return sum((n / c - (n - square) / gain for square, c, gain, n in terms), fmpq(0)) / 2


def moving_parameters(rows: Rows, V: Poly) -> list[str]:
    """The parameters whose estimates change V(x, θ̂), through V or through the equilibrium."""
    return [p for p in rows.chart.p if rows.uses(V, p) or p in rows.chart.moving_rest]


def uncovered(rows: Rows, design: Design, floors: Gains, nominal: Gains, eta: Gains) -> str | None:
    """Why the loop's proof does not cover gains that move between these, if it does not."""
    loop, frame, chart = design.loop, design.frame, rows.chart
    assert loop is not None and isinstance(design.function, Lyapunov)
    if not len(floors) == len(nominal) == len(eta) == len(chart.p) or min((*floors, 1)) <= 0:
        return "the loop needs one positive gain for each parameter"
    moving = moving_parameters(rows, design.function.V)
    mixed = set(moving) & set(rows.coupled)
    for i, (p, (low, high)) in enumerate(zip(chart.p, frame.parameters, strict=True)):
        if nominal[i] < floors[i] or (p in moving and floors[i] > loop.gains[i]):
            return "a floor is above its nominal gain, or above what the proof absorbs"
        if mixed and p in rows.coupled and nominal[i] > (loop.nominal or loop.gains)[i]:
            return "a nominal gain is above what the proof absorbs on the edge of Θ"
        if p in moving and floors[i] < nominal[i] and eta[i] <= (high - low) ** 2:
            return "η is not above the square of an interval's width"
    top = loop.level or design.level
    spent = _spent(rows, moving, floors, nominal, eta)
    if top is not None and (loop.start_level is None or loop.start_level + spent > top):
        return "at these gains, a start from the stated set could leave the certified set"
    return None


def _spent(rows: Rows, moving: Collection[str], floors: Gains, nominal: Gains, eta: Gains) -> fmpq:
    """The reserve. A gain with no transient to pay for stays at its nominal value."""
    gains = zip(rows.chart.p, floors, nominal, strict=True)
    lowest = [floor if p in moving else gain for p, floor, gain in gains]
    return reserve(rows.chart.frame, lowest, nominal, eta)


def cost_bound(rows: Rows, design: Design) -> fmpq | None:
    """A bound on the cost from any proved start, under the loop's own gains."""
    loop, f = design.loop, design.function
    if not (loop and loop.cost_weight and loop.start_level and isinstance(f, Lyapunov)):
        return None
    settings = loop.gains, loop.nominal or loop.gains, loop.eta or loop.gains
    spent = _spent(rows, moving_parameters(rows, f.V), *settings)
    return (loop.start_level + spent) / loop.cost_weight


def check_loop(rows: Rows, design: Design) -> None:
    loop, chart, f = design.loop, rows.chart, design.function
    assert loop is not None and isinstance(f, Lyapunov)
    numbers = (loop.start_level, loop.level, loop.cost_weight)
    require(all(x is None or x > 0 for x in numbers), "a level or a weight is not positive")
    require(
        not (loop.level and design.level) or loop.level <= design.level,
        "the loop's level is too high",
    )
    require((loop.nominal is None) == (loop.eta is None), "nominal gains and η must come together")
    for nominal in (loop.gains if loop.nominal is None else loop.nominal, loop.gains):
        why = uncovered(rows, design, loop.gains, nominal, loop.eta or loop.gains)
        require(why is None, str(why))
    require(
        loop.estimate is None or is_inside(chart.plant, loop.estimate),
        "the first estimate is outside Θ",
    )
    if loop.estimate is not None:
        check_first_estimate(chart, loop.estimate)
    if design.ultimate and loop.start_level:
        require(2 * design.ultimate.level <= loop.start_level, "the dead zone is above the starts")
    if loop.cost_weight:
        require(loop.start_level and not design.ultimate, "the cost has no bound")
    if loop.starts is not None:
        check_starts(chart, loop)
    if why := loop_obstacle(chart):
        raise UnfitPlant(why)
    if _hanging_targets(chart):
        # `_is_revealed` reasons at e = v = 0, so the loop must get there.
        feedback = (k if isinstance(k, Expr) else as_expression(k, prefix="") for k in f.feedback)
        units = dict.fromkeys(chart.known, UNIT)
        idle = all(is_zero(k.substitute(dict.fromkeys(chart.e, 0)), units) for k in feedback)
        require(idle and not design.ultimate, "a target's estimate is not shown to converge")
    # Polynomial rows bound the flow, unless they are those of a slowed one.
    unbounded = isinstance(f, Formula) or chart.frame.denominator is not UNCLEARED
    rates = chart.meanings("flow").values() if unbounded else ()
    require(all(is_bounded(chart, rate) for rate in rates), "the flow is not bounded for all t ≥ 0")


def loop_obstacle(chart: Chart) -> str | None:
    """The hypothesis of the theorem that the plant itself fails, if there is one."""
    plant, thetas = chart.plant, tuple(chart.plant.parameters)
    if plant.measurements:
        return "the controller is not given every state"
    for name, sides in chart.problem.targets.items():
        if add(*sides).has(*chart.problem.parameters):
            return f"the target of {name} depends on a parameter, whose estimate need not converge"
    flow = tuple(plant.dynamics.values())
    slopes = [F.derivative(theta) for F in flow for theta in thetas]
    # A root or an arcsine can hide a kink from the second derivative, as √θ² does.
    rough = (*KINKS, "root", "asin")
    kinked = any(node.op in rough and node.has(*thetas) for node in nodes(*flow))
    bends = (slope.derivative(theta) for slope in slopes for theta in thetas)
    if kinked or not all(map(chart.is_zero, bends)):
        return "the equations are not affine in the estimates"
    # The frame's guards are proved with the estimate at the truth, and the loop has them apart.
    guards = [*guards_of(*flow), *(() if chart.frame.model else plant.guards)]
    if first_unproved((g for g in guards if g.argument.has(*thetas)), chart.box):
        return "the equations are not shown to be defined while an estimate is wrong"
    if any(slope.has(*plant.disturbances) or slope.holds("sign") for slope in slopes):
        return "an estimate multiplies something that the controller cannot know"
    if add(*plant.constraints).has(*thetas):
        return "a constraint depends on an estimate"
    regressors, drifts = chart.meanings("regressor"), chart.meanings("drift").values()
    # The implicit function theorem's divisor is not 0 at a root that `has_root` has shown.
    shifts = (rest.derivative(theta) for rest in chart.frame.equilibrium for theta in thetas)
    if not all(map(chart.meets, guards_of(*shifts))):
        return "the rest point is not shown to be a smooth function of the estimates"
    if not all(is_bounded(chart, x) for x in (*regressors.values(), *drifts)):
        return "a term that an estimate multiplies is not shown to be bounded for all t ≥ 0"
    for x, p, theta in _hanging_targets(chart):
        if not _is_revealed(chart, p, regressors):
            return f"the target of {x} depends on {theta}, whose estimate need not converge"
    return None


def composite_obstacle(chart: Chart, design: Design) -> str | None:
    """Why a proved loop is not proved with the prediction error too, if it is not.

    The theorem needs ε = Wᵀθ̃ exactly. `check_loop` has shown that the equations are affine in θ,
    with bounded regressors, so what is left is that the controller knows the rest of each row.
    """
    if design.learner or not isinstance(design.function, Lyapunov):
        return "the proof is for another kind of law"
    plant = chart.plant
    for x, F in plant.dynamics.items():
        if F.has(*plant.parameters) and (F.has(*plant.disturbances) or F.holds("sign")):
            return (
                f"the equation of {x} holds a disturbance, a jump or a parameter with no estimate"
            )
    return None


def _hanging_targets(chart: Chart) -> list[tuple[str, str, str]]:
    """Each state whose wanted value depends on an estimate, with that estimate's two names."""
    wanted = chart.problem.reference if chart.frame.tracking else chart.problem.fixed
    return [
        (x, p, theta)
        for x, rest in zip(chart.plant.states, chart.frame.equilibrium, strict=True)
        for p, theta in zip(chart.p, chart.plant.parameters, strict=True)
        if x in wanted and not chart.is_zero(rest.derivative(theta))
    ]


def _is_revealed(chart: Chart, p: str, regressors: dict[str, Expr]) -> bool:
    """Whether some equation can balance at rest only if this estimate is right."""
    if chart.d or any(F.has(TIME) or F.holds("sign") for F in chart.rates):
        return False
    rows = ({q: chart.at_rest(regressors[f"regressor {q} {e}"]) for q in chart.p} for e in chart.e)
    return any(
        sign_on(row.pop(p), chart.surroundings) and all(map(chart.is_zero, row.values()))
        for row in rows
    )


def is_bounded(chart: Chart, expression: Expr) -> bool:
    """Whether the expression is bounded for all t ≥ 0 while the states and inputs are."""

    def bounded(node: Expr) -> bool:
        if not node.has(TIME):
            return True
        continuous = node.op in ("+", "*", "exp", "root", *KINKS) or (
            node.op == "^" and node.value > 0
        )
        return (continuous and all(map(bounded, node.args))) or enclose(node, chart.box) is not None

    return bounded(expression) or bounded(expand(expression))


def transient(rows: Rows, V: Poly, feedback: Sequence[Poly], loop: Loop) -> Poly:
    """Σ τᵢ in scaled time, for every way in which projection can alter the estimates' rates."""
    factors = transient_factors(rows, V, loop, moving_parameters(rows, V))
    return rows.dot((a for a, _ in factors), (rows.system.under(b, feedback) for _, b in factors))


def transient_factors(
    rows: Rows, V: Poly, loop: Loop, moving: Collection[str]
) -> list[tuple[Poly, Poly]]:
    """For each moving estimate, ∂V/∂θ̂ᵢ at a fixed state x, and dθ̂ᵢ/dτ with its gain on the floor.

    A side of the box leaves an estimate its whole rate or none, which (1 + g)/2 covers. A cut of Θ
    mixes the rates, but shortens them in the norm of Γ⁻¹, so |dθ̂ᵢ/dt| ≤ Σⱼ √(cᵢγ̄ⱼ)·|Δⱼ·∂V/∂x|.
    """
    chart, coupled, factors = rows.chart, rows.coupled, []
    gradient = [V.derivative(e) for e in chart.e]
    floors, nominal = (
        dict(zip(chart.p, g, strict=True)) for g in (loop.gains, loop.nominal or loop.gains)
    )

    def along(kind: str, p: str) -> Poly:
        return rows.dot(gradient, (rows[f"{kind} {p} {e}"] for e in chart.e))

    for p, g, (low, high) in zip(chart.p, rows.g, chart.frame.parameters, strict=False):
        if p not in moving:
            continue
        if p in coupled:
            mixing = zip(
                coupled, rows.g[len(chart.p) + coupled.index(p) * len(coupled) :], strict=False
            )
            sizes = (rows.variable(h) * _above_mean(floors[p], nominal[q]) for q, h in mixing)
            rate = rows.dot(sizes, (along("regressor", q) for q in coupled))
        else:
            rate = -(1 + rows.variable(g)) / 2 * floors[p] * along("regressor", p)
        factors.append((2 * V.derivative(p) / (high - low) - along("drift", p), rate))
    return factors


def _above_mean(a: fmpq, b: fmpq) -> fmpq:
    """A rational a little above √(ab), as (ka + b/k)/2 is for any k > 0."""
    k = fmpq(2) ** (((b / a).p.bit_length() - (b / a).q.bit_length()) // 2)
    return (k * a + b / k) / 2
