"""What a certificate claims of its observer, read from the checker's result with no sympy."""

from fractions import Fraction

from flint import fmpq

from uclf.claims import ObserverClaims
from uclf_checker.algebra.expression import add
from uclf_checker.check import Verified
from uclf_checker.frames.chart import Chart, hidden_names
from uclf_checker.theorems.learning import rest_parameters
from uclf_checker.theorems.observer import covers_starts


def read_observer(verified: Verified) -> ObserverClaims | None:
    design = verified.design
    if (observer := design.observer) is None:
        return None
    problem, loop, n = design.problem, observer.loop, len(design.problem.states)
    chart = Chart(problem, loop.frame) if loop else verified.rows.chart
    moving = rest_parameters(chart)
    if model := chart.frame.model:
        formulas = add(*(model.lumps[name] for name in moving))
        hidden = (
            x for x, q in hidden_names(problem).items() if q.value in chart.plant.disturbances
        )
        moving = {*formulas.variables, *hidden}
    integrated = {
        y for row in observer.B[n:] for y, c in zip(problem.measurements, row, strict=True) if c
    }

    def box(sides: tuple[tuple[fmpq, fmpq], ...]) -> dict[str, tuple[Fraction, Fraction]]:
        return {x: (_exact(a), _exact(b)) for x, (a, b) in zip(problem.states, sides, strict=True)}

    return ObserverClaims(
        integrated=tuple(y for y in problem.measurements if y in integrated),
        loads=tuple(p for p in problem.parameters if p in moving and integrated),
        starts=box(loop.starts) if loop else None,
        meets_starts=covers_starts(chart, loop),
        steps=dict(zip(problem.setpoints, map(_exact, loop.steps), strict=True)) if loop else {},
        region=box(loop.frame.region or ()) if loop else None,
        decay=_exact(loop.decay * loop.frame.rate) if loop else Fraction(0),
        pieces=len(loop.pieces) if loop else 0,
    )


def _exact(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))
