"""The search for a dual contraction metric, which is convex in W and Y together.

With A and B the plant's Jacobians in the state and the input, it finds W ≻ 0 and Y such that

    dW/dt − AW − WAᵀ − BY − YᵀBᵀ − 2λW ⪰ 0.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from uclf_checker.algebra.polynomial import Poly, at_zero, variables_of
from uclf_checker.design import Design, Metric
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.metric import contraction_claims, reach_claims
from uclf_model.geometry import Sublevel
from uclf_model.sampling import Array, Sampler, box_grid
from uclf_synth.budget import PROGRAM_SHARE
from uclf_synth.methods.global_.convex import unknown_polynomial
from uclf_synth.methods.global_.direct import Requirements, affordable, parameters_of
from uclf_synth.prepare.framing import Framer, Region, with_rows
from uclf_synth.prepare.recast import Unbounded
from uclf_synth.sos.lowering import Ansatz
from uclf_synth.sos.program import ExactSolution, Program, scaled
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import degree_in, power_of_two

DECAYS = (fmpq(1, 4), fmpq(1, 16), fmpq(1, 128))
# With no input limits, a regional metric would buy its size with ever higher gain.
MAX_GAIN = 30.0
NO_LOOP = "The adaptive loop is not proved: the proof needs a V with a formula, not a metric."


@dataclass(frozen=True)
class Shape:
    """W has `degree` in its `states` and `degrees` in the parameters. Y depends on `answering`."""

    states: Sequence[str]
    answering: Sequence[str]
    degree: int
    degrees: Mapping[str, int]
    decay: fmpq


def first_metric(rows: Rows, requirements: Requirements, solver: Solver) -> Design | None:
    """The metric of least degree, and of the greatest rate at that degree."""
    chart = rows.chart
    rough = [e for e in chart.e if chart.frame.rows[f"flow {e}"].terms]
    names = [f"jacobian {e} {x}" for e in rough for x in chart.e + chart.v]
    rows = with_rows(rows, "jacobian", names, 2) if names else rows
    attempts = (
        _MetricProgram(rows, shape, solver).design() for shape in _shapes(rows, requirements)
    )
    return next(filter(None, attempts), None)


def regional_metrics(
    framer: Framer, region: Region, requirements: Callable[[Rows], Requirements], solver: Solver
) -> Iterator[Design]:
    """Ever larger sets. A metric must contract on its whole box, so a smaller box may do better."""
    best, widths = 0.0, np.array([float(high - low) / 2 for low, high in region])
    for factor in (np.inf, 0.7, 0.5, 0.35, 0.25, 0.15, 0.08, 0.03, 0.01):
        with suppress(Unbounded):
            rows = framer.rows(framer.narrowed(region, list(factor * widths)), whole=True)
            if design := first_metric(rows, requirements(rows), solver):
                if (volume := Sublevel(design, 1.0).volumes.min()) <= best:
                    return
                best = volume
                yield design


def _shapes(rows: Rows, requirements: Requirements) -> Iterator[Shape]:
    chart, flow = rows.chart, rows.system.flow
    jacobian = (f.derivative(x) for f in flow.values() for x in chart.e + chart.v)
    bending = set().union(*map(variables_of, jacobian))
    # Ẇ would hold the input if W moved with a driven state, so the input would need a bound.
    states = [
        e
        for e in chart.e
        if e in bending and (chart.problem.limits or not variables_of(flow[e]) & set(chart.v))
    ]
    # Globally, Y must also answer whatever drives W's states.
    bending = bending.union(*(variables_of(flow[e]) for e in states if not chart.outer))
    answering = [e for e in chart.e if e in bending]

    free, asked = parameters_of(rows.system, requirements.hidden), requirements.parameter_degree
    ladder = (
        [affordable(free, 1), affordable(free, 2)]
        if asked is None
        else [dict.fromkeys(free, asked)]
    )
    degrees = [0] if not states else [0, 2] if chart.outer else [0, 2, 4]
    for degree in degrees if requirements.degree is None else [requirements.degree]:
        for decay in [requirements.decay] if requirements.decay else DECAYS:
            for varying, _ in itertools.groupby(ladder):
                yield Shape(states, answering, degree, varying, decay)


class _MetricProgram:
    def __init__(self, rows: Rows, shape: Shape, solver: Solver) -> None:
        self.rows, self.shape, self.regional = rows, shape, rows.chart.outer is not None
        self.program = program = Program(rows.ring, solver)
        system, n = rows.system, range(len(rows.chart.e))
        self.entries = {
            (i, j): unknown_polynomial(program, shape.states, 0, shape.degree, shape.degrees)
            for i in n
            for j in range(i + 1)
        }
        top = (
            shape.degree
            + max(1, *(degree_in(f, system.states)[1] for f in system.flow.values()))
            - 1
        )
        degree = min(top, 2) if self.regional else top + top % 2
        known = {
            p: max(shape.degrees.get(p, 0), d)
            for p, d in affordable(parameters_of(system), 1).items()
        }
        self.gains = {
            (v, j): unknown_polynomial(program, shape.answering, 0, degree, known)
            for v in system.inputs
            for j in n
        }
        self.W = [[self.entries[max(i, j), min(i, j)].poly for j in n] for i in n]
        self.Y = [[self.gains[v, j].poly for j in n] for v in system.inputs]
        self.low, self.high = program.scalar(), program.scalar()
        self.claims = contraction_claims(
            rows, self.W, self.Y, shape.decay, self.low.poly, self.high.poly
        )
        if self.regional:
            self.claims |= reach_claims(rows, self.W, self.Y, fmpq(1))

    def design(self) -> Design | None:
        rows, shape, chart = self.rows, self.shape, self.rows.chart
        if (exact := self._solve()) is None:
            return None
        W = [[exact(entry) for entry in row] for row in self.W]
        used = set().union(*(variables_of(entry) for row in W for entry in row))
        if shape.degree and not self.regional and not used >= set(shape.states):
            # The global bounds are stated in the states that W really depends on.
            fewer = replace(shape, states=[e for e in shape.states if e in used])
            return _MetricProgram(rows, fewer, self.program.solver).design()
        # A global metric has no natural size. Like a polynomial V, its energy is made about |e|².
        unit = fmpq(1) if self.regional else power_of_two(_largest_at_rest(W, rows))
        metric = Metric(
            W=tuple(tuple(entry / unit for entry in row) for row in W),
            Y=tuple(tuple(exact(entry) / unit for entry in row) for row in self.Y),
            decay=shape.decay,
            low=exact.values[self.low.place.start] / unit,
            high=exact.values[self.high.place.start] / unit,
        )
        proofs = {name: scaled(exact.proofs[name], 1 / unit) for name in self.claims}
        level = fmpq(1) if self.regional else None
        notes = (NO_LOOP,) if chart.p and chart.v else ()
        return Design(chart.problem, "contraction", chart.frame, metric, level, proofs, notes=notes)

    def _solve(self) -> ExactSolution | None:
        """Globally the smallest coefficients, and on a region the largest set."""
        program, ansatz = self.program, Ansatz(constant=self.rows.system.remainders)
        if self.regional:
            program.require_nonnegative(100 - self.high.poly)
            for gain in self.gains.values():
                size = len(gain.terms)
                program.require_near(gain, np.zeros(size), np.eye(size) / size**0.5, MAX_GAIN)
        program.require_nonnegative(self.low.poly - (fmpq(1, 2**14) if self.regional else 1))
        for name, claim in self.claims.items():
            program.require_nonnegative(claim.polynomial, claim.domain, name, ansatz)
        if program.seconds > PROGRAM_SHARE * program.solver.remaining:
            return None
        if not self.regional:
            return program.solve_exactly([*self.entries.values(), *self.gains.values(), self.high])
        # The set's smallest axis counts most, and its mean size breaks ties.
        diagonal = [entry for (i, j), entry in self.entries.items() if i == j]
        cost = {entry: -0.2 / len(diagonal) * _centre_values(entry.terms) for entry in diagonal}
        return program.solve_exactly(cost={self.low: -np.ones(1), **cost})


def _largest_at_rest(W: list[list[Poly]], rows: Rows) -> float:
    states, domain = rows.system.states, rows.system.domain
    entries = Sampler.of([at_zero(entry, states) for row in W for entry in row], domain.box)
    matrices = entries(box_grid(domain, domain.box, 2, most=64)).reshape(-1, len(W), len(W))
    return float(np.linalg.eigvalsh(matrices).max())


def _centre_values(terms: Sequence[Poly]) -> Array:
    return np.array([float(term[(0,) * term.context().nvars()]) for term in terms])
