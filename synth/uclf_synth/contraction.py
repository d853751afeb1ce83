"""The search for a dual contraction metric, which is convex in W and Y together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np
from flint import fmpq

from uclf_model.checker.metric import contraction_claims, reach_claims
from uclf_model.checker.system import Rows
from uclf_model.design import Design, Metric
from uclf_model.geometry import Sublevel
from uclf_model.polynomial import Poly, at_zero, variables_of
from uclf_model.sampling import Array, Sampler, box_grid
from uclf_synth.everywhere.convex import SHARE, unknown_polynomial
from uclf_synth.everywhere.direct import Wishes, affordable, parameters_of
from uclf_synth.prepare.framing import Framer, Region, with_rows
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.sos.lowering import Ansatz
from uclf_synth.sos.program import Program, scaled
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, power_of_two

DECAYS = (fmpq(1, 4), fmpq(1, 16), fmpq(1, 128))
# With no input limits, a regional metric would buy its size with ever higher gain.
MAX_GAIN = 30.0


def global_metric(rows: Rows, wishes: Wishes, solver: Solver) -> Design | None:
    with suppress(Unbounded):
        return next(filter(None, _attempts(_with_jacobian(rows), wishes, solver, (0, 2, 4))), None)
    return None


def regional_metrics(
    framer: Framer, region: Region, wishes: Callable[[Rows], Wishes], solver: Solver
) -> Iterator[Design]:
    """Ever larger sets. A metric must contract on its whole box, so a smaller box may do better."""
    best, widths = 0.0, np.array([float(high - low) / 2 for low, high in region])
    for factor in (1, 0.7, 0.5, 0.35, 0.25, 0.15, 0.08, 0.03, 0.01):
        with suppress(Unbounded):
            rows = _with_jacobian(
                framer.rows(
                    framer.narrowed(region, list(2 * widths if factor == 1 else factor * widths))
                )
            )
            design = next(filter(None, _attempts(rows, wishes(rows), solver, (0, 2))), None)
            if design is not None:
                if (volume := Sublevel(design, 1.0).volumes.min()) <= best:
                    return
                best = volume
                yield design


def _with_jacobian(rows: Rows) -> Rows:
    chart = rows.chart
    rough = [e for e in chart.e if chart.frame.rows[f"flow {e}"].terms]
    names = [f"jacobian {e} {x}" for e in rough for x in chart.e + chart.v]
    return with_rows(rows, "jacobian", names, 2) if names else rows


def _attempts(
    rows: Rows, wishes: Wishes, solver: Solver, degrees: tuple[int, ...]
) -> Iterator[Design | None]:
    system, chart = rows.system, rows.chart
    # W's rate of change would hold the input, whose size is free, if W moved with a driven state.
    passive = [e for e, f in system.flow.items() if not variables_of(f) & set(chart.v)]
    bending = set().union(
        *(variables_of(f.derivative(x)) for f in system.flow.values() for x in chart.e + chart.v)
    )
    states = [e for e in (chart.e if chart.problem.limits else passive) if e in bending]
    # Y must answer Ẇ, which holds whatever drives W's states.
    bending = bending.union(*(variables_of(system.flow[e]) for e in states if not rows.chart.outer))
    free = parameters_of(system, wishes.hidden | set(chart.w) - set(system.slopes))
    asked = wishes.parameter_degree
    ladder = (
        [affordable(free, d) for d in (1, 2)] if asked is None else [dict.fromkeys(free, asked)]
    )
    for degree in degrees if wishes.degree is None else [wishes.degree]:
        for decay in [wishes.decay] if wishes.decay else DECAYS:
            for i, varying in enumerate(ladder):
                if (states or degree in (0, wishes.degree)) and varying not in ladder[:i]:
                    yield _metric(
                        rows,
                        states,
                        [e for e in chart.e if e in bending],
                        degree,
                        varying,
                        decay,
                        solver,
                    )


def _metric(
    rows: Rows,
    states: list[str],
    bending: list[str],
    degree: int,
    degrees: dict[str, int],
    decay: fmpq,
    solver: Solver,
) -> Design | None:
    """W of this degree in `states`, with a Y rich enough to answer it in the `bending` states."""
    system, chart, program = rows.system, rows.chart, Program(rows.ring, solver)
    n, regional = range(len(chart.e)), chart.outer is not None
    known = {p: max(degrees.get(p, 0), d) for p, d in affordable(parameters_of(system), 1).items()}
    top = degree + max(1, *(degree_in(f, chart.e)[1] for f in system.flow.values())) - 1
    entries = {
        (i, j): unknown_polynomial(program, states, 0, degree, degrees)
        for i in n
        for j in range(i + 1)
    }
    gains = [
        [
            unknown_polynomial(
                program, bending, 0, min(top, 2) if regional else top + top % 2, known
            )
            for _ in n
        ]
        for _ in chart.v
    ]
    W = [[entries[max(i, j), min(i, j)].poly for j in n] for i in n]
    Y = [[gain.poly for gain in row] for row in gains]
    low, high = program.scalar(), program.scalar()
    claims = contraction_claims(rows, W, Y, decay, low.poly, high.poly)
    if regional:
        claims |= reach_claims(rows, W, Y, fmpq(1))
        program.require_nonnegative(100 - high.poly)
        for gain in chain(*gains):
            size = len(gain.terms)
            program.require_near(gain, np.zeros(size), np.eye(size) / size**0.5, MAX_GAIN)
    program.require_nonnegative(low.poly - (fmpq(1, 2**14) if regional else 1))
    for name, claim in claims.items():
        program.require_nonnegative(
            claim.polynomial, claim.domain, name, Ansatz(constant=system.remainders)
        )
    if program.seconds > SHARE * solver.remaining:
        return None
    if regional:
        # The smallest axis of the set counts most, and its mean size breaks ties.
        at_rest = {entries[k, k]: -0.2 / len(n) * _centre_values(entries[k, k].terms) for k in n}
        exact = program.solve_exactly(cost={low: -np.ones(1), **at_rest})
    else:
        exact = program.solve_exactly([*entries.values(), *chain(*gains), high])
    if exact is None:
        return None
    used = set().union(*(variables_of(exact(entry.poly)) for entry in entries.values()))
    if degree and not regional and not used >= set(states):
        # The global bounds are stated in the states that W really depends on.
        return _metric(
            rows, [e for e in states if e in used], bending, degree, degrees, decay, solver
        )
    # A global metric has no natural size. Like a polynomial V, its energy is made at least |e|².
    unit = (
        fmpq(1)
        if regional
        else power_of_two(_largest_at_rest([[exact(a) for a in row] for row in W], rows))
    )
    metric = Metric(
        W=tuple(tuple(exact(entry) / unit for entry in row) for row in W),
        Y=tuple(tuple(exact(entry) / unit for entry in row) for row in Y),
        decay=decay,
        low=exact.values[low.place.start] / unit,
        high=exact.values[high.place.start] / unit,
    )
    proofs = {name: scaled(exact.proofs[name], 1 / unit) for name in claims}
    return Design(
        chart.problem, "contraction", chart.frame, metric, fmpq(1) if regional else None, proofs
    )


def _largest_at_rest(W: list[list[Poly]], rows: Rows) -> float:
    states, domain = rows.system.states, rows.system.domain
    entries = Sampler.of([at_zero(entry, states) for row in W for entry in row], domain.box)
    matrices = entries(box_grid(domain, domain.box, 2, most=64)).reshape(-1, len(W), len(W))
    return float(np.linalg.eigvalsh(matrices).max())


def _centre_values(terms: Sequence[Poly]) -> Array:
    return np.array([float(term[(0,) * term.context().nvars()]) for term in terms])
