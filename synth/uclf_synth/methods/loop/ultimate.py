"""Ultimate sets {V ≤ ℓ}: where disturbances leave the state, and where the estimates stand still.

A proof that V falls everywhere also shows that it falls above ℓ. So a dead zone against noise can
join any design, at the price of a proof that {V ≤ ℓ} lies in a box.
"""

from dataclasses import replace

import numpy as np

from uclf_checker.design import Design, Formula, Lyapunov, Ultimate
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import ExactRows, Rows
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.methods.loop.proofs import completed
from uclf_synth.methods.loop.samples import Samples, box_points, evaluator
from uclf_synth.methods.loop.starts import box_corners
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant

# The dead zone holds this many times the stated noise, as the feedback passes it on to the state.
NOISE_REACH = 3.0
# The ultimate box is tried this much wider than the sampled set.
WIDENINGS = (1.01, 1.1, 1.5, 3.0)


def rows_of(design: Design) -> Rows:
    chart = Chart(design.problem, design.frame)
    return ExactRows(chart) if isinstance(design.function, Formula) else Rows(chart)


def ultimate_set(rows: Rows, f: Lyapunov, level: float, widening: float = WIDENINGS[0]) -> Ultimate:
    """{V ≤ level}, with a box that seems to hold it."""
    edge, n = Samples.below(rows, f, level, (1.0,)), len(rows.chart.e)
    extents = np.maximum(abs(edge.points[:, :n]).max(axis=0), np.linalg.norm(edge.shape, axis=1))
    halves = zip(widening * extents, rows.chart.frame.scale, strict=True)
    box = tuple((-size, size) for x, scale in halves for size in [significant(x, 10) * scale])
    return Ultimate(significant(level, 12), box)


def noise_level(problem: Problem, rows: Rows, f: Lyapunov) -> float:
    """The most that noise alone makes of V at rest."""
    chart, noise = rows.chart, {str(x): size for x, size in problem.specification.noise.items()}
    pairs = zip(chart.plant.states, chart.frame.scale, strict=True)
    sizes: Array = np.array([NOISE_REACH * noise.get(x, 0) / float(scale) for x, scale in pairs])
    states = np.tile(box_corners(np.outer(sizes, [-1, 1])), (16, 1))
    points = np.hstack([states, box_points(rows, len(states))])
    return float(evaluator(rows, [f.V], chart.e + rows.system.domain.box)(points).max())


def with_dead_zone(design: Design, problem: Problem, solver: Solver) -> Design:
    """The design with a dead zone that holds the specified noise, if its starts have the room."""
    f, loop = design.function, design.loop
    if not (problem.specification.noise and isinstance(f, Lyapunov) and loop and loop.gains):
        return design
    rows = rows_of(design)
    level = noise_level(problem, rows, f)
    if level <= (float(design.ultimate.level) if design.ultimate else 0):
        return design
    # With a dead zone the state need not converge, so the cost has no bound.
    kept = {name: proof for name, proof in design.proofs.items() if "ultimate" not in name}
    bare = replace(design, loop=replace(loop, cost_weight=None), proofs=kept)
    if design.ultimate:
        kept = {name: proof for name, proof in kept.items() if name not in ("decrease", "loop")}
        bare = replace(bare, proofs=kept)
    for widening in WIDENINGS:
        zoned = replace(bare, ultimate=ultimate_set(rows, f, level, widening))
        if proved := completed(rows, zoned, solver):
            return proved
    return design
