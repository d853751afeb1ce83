"""The whole loop of a plant and a linear controller that is given only the measurements y = h(x):

    dz/dt = Az + By + Eu + a(s),      u = sat(Cz + c(s)),      z(0) = z₀ + My(0).

For each θ and s the plant rests at x* under u*. The controller then rests at z* = −A⁻¹(By* + Eu*
+ a), and Cz* + c = u* must be an identity. An integrator of a measured target makes it one.

θ is constant, so each piece of Θ has its own V = ξᵀW⁻¹ξ in ξ = (e, z − z*). Let |Hⱼξ| be within the
room that the limits leave input j wherever V ≤ 1. Then uⱼ − uⱼ* lies between Cⱼξ and Hⱼξ (Hu and
Lin, *Control Systems with Actuator Saturation*). Go from the rest point to x under u*, and then to
u. Along that path the flow and h change by their mean slopes, so dξ/dτ is a mean of vectors J·ξ.
Each J holds `mean_slopes` at some σ in [0, 1], and a row of C or of H for each input. So if every
such J has

    JW + WJᵀ + 2λW ≺ 0,

then dV/dτ ≤ −2λV wherever V ≤ 1. The loop converges from each start in that ellipsoid, and keeps to
the region. A step in s moves the rest point, and so starts the loop afresh.
"""

from collections.abc import Iterator, Sequence

from uclf_checker.algebra.bounds import at_most
from uclf_checker.algebra.expression import add
from uclf_checker.algebra.guards import first_unproved, guards_of
from uclf_checker.design import Observer, ObserverLoop
from uclf_checker.errors import require
from uclf_checker.frames.chart import Chart, box_around
from uclf_checker.frames.validity import require_variables
from uclf_checker.proofs.matrices import LEAF, MatrixClaim, halved
from uclf_checker.proofs.taylor import Cell
from uclf_checker.proofs.zonotopes import is_inside
from uclf_checker.statement import Statement
from uclf_checker.theorems.observed_loop import ClosedLoop
from uclf_checker.theorems.quadratic import (
    WHOLE,
)


def check_observer(problem: Statement, observer: Observer) -> None:
    """The controller fits the plant. With no loop in it, nothing more is claimed of it."""
    size = len(observer.A)
    p, m = len(problem.measurements), len(problem.inputs)
    shapes = (
        (observer.A, size, size),
        (observer.B, size, p),
        (observer.E, size, m),
        (observer.C, m, size),
        (observer.M, size, p),
    )
    fits = all(len(M) == rows and all(len(row) == k for row in M) for M, rows, k in shapes)
    fits = fits and len(observer.drive) == len(observer.first) == size >= len(problem.states)
    require(fits and p and len(observer.command) == m > 0, "the observer does not fit the plant")
    terms = observer.drive + observer.command
    require_variables("the observer", terms, problem.setpoints)
    undefined = first_unproved(guards_of(*terms), box_around(problem.setpoints.items()))
    sound = undefined is None and not any(a.holds("sign") for a in terms)
    require(sound, "the observer is not continuous in the set points")


def observer_claims(chart: Chart, observer: Observer) -> Iterator[tuple[str, MatrixClaim]]:
    """Check the loop's hypotheses, and yield those that need a stored proof."""
    proved, loop = observer.loop, ClosedLoop(chart, observer)
    assert proved is not None
    require(not chart.problem.reference, "the observer's loop follows no reference")
    require(not loop.has_offset(), "the observer's loop does not rest where the plant should")
    fits = (len(proved.starts), len(proved.steps)) == (len(chart.e), len(chart.s))
    require(fits and all(step >= 0 for step in proved.steps), "the observer's starts do not fit")
    require(proved.decay > 0, "the observer's loop has no positive decay")
    for (a, b), (low, high) in zip(proved.starts, chart.frame.region or (), strict=True):
        require(low <= a <= b <= high, "the box of starts leaves the region")
    cells = cells_of(len(chart.p), proved.halvings)
    require(len(cells) == len(proved.pieces), "the pieces do not cover Θ")
    for k, (cell, piece) in enumerate(zip(cells, proved.pieces, strict=True), 1):
        for j, claim in enumerate(loop.claims(cell, piece, proved.decay), 1):
            yield f"observer {k} {j}", claim
        inside = is_inside(loop.starts(cell, proved.starts), piece.start_shares, piece.shape)
        require(inside, "a start of the observer's loop is outside its ellipsoid")
        inside = is_inside(loop.steps(cell, proved.steps), piece.step_shares, piece.shape)
        require(inside, "a step of a set point leaves the ellipsoid of the observer's loop")


def cells_of(count: int, halvings: Sequence[int]) -> list[Cell]:
    """The leaves of a tree of halvings of the scaled Θ, depth first."""
    pending, cells = [(WHOLE,) * count], []
    for axis in halvings:
        require(pending and LEAF <= axis < count, "the tree of Θ's pieces is malformed")
        cell = pending.pop()
        if axis == LEAF:
            cells.append(cell)
        else:
            pending += reversed(halved(cell, axis))
    require(not pending, "the pieces do not cover Θ")
    return cells


def covers_starts(chart: Chart, loop: ObserverLoop | None) -> bool:
    """Whether the proved starts hold the specification's. A state that it omits is at rest for
    the middle of Θ and of each set point."""
    problem, box = chart.problem, chart.surroundings
    if not problem.starts or loop is None:
        return not problem.starts
    ranges = {**problem.parameters, **problem.setpoints}
    middle = {name: add(*ends) / 2 for name, ends in ranges.items()}
    for x, rest, (a, b) in zip(problem.states, chart.frame.equilibrium, loop.starts, strict=True):
        low, high = problem.starts.get(x, (rest.substitute(middle),) * 2)
        if not (at_most(a, low, box) and at_most(high, b, box)):
            return False
    return True
