"""From an ellipsoid that suits the scenarios to an exact proof of the plant's claims."""

from collections.abc import Iterator

import numpy as np

from uclf_checker.design import Design, Lyapunov, Ultimate
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.lyapunov import input_rooms
from uclf_synth.methods.loop.proofs import completed
from uclf_synth.methods.loop.samples import Samples
from uclf_synth.methods.loop.ultimate import ultimate_set
from uclf_synth.methods.quadratic.program import LEAST_ULTIMATE
from uclf_synth.methods.quadratic.scenarios import is_disturbed_at_rest
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant

# The radii that are sampled, as shares of the ellipsoid's.
FRACTIONS = (*np.geomspace(0.002, 0.5, 70), *np.linspace(0.53, 1, 16))
# Factors on the sampled level and on the sampled ultimate level, in the order of the trials.
TRIALS = ((0.995, 1.2), (0.97, 1.5), (0.85, 2.5), (0.7, 8.0), (0.3, 8.0))
# The ultimate level is higher by this factor if the decrease there must also pay for a transient.
TRANSIENT_ROOM = 2.0


def proved_ellipsoid(rows: Rows, f: Lyapunov, solver: Solver) -> Design | None:
    chart = rows.chart
    for level, ultimate in _levels(rows, f):
        claimed = Design(
            chart.problem, "sos", chart.frame, f, significant(level, 12), {}, None, (), ultimate
        )
        if design := completed(rows, claimed, solver):
            return design
    return None


def _levels(rows: Rows, f: Lyapunov) -> Iterator[tuple[float, Ultimate | None]]:
    """The widest band of levels in which no sample breaks a claim, and ever narrower ones."""
    samples = Samples.below(rows, f, 1.0, FRACTIONS)
    middle, radius = samples.enclosed(list(input_rooms(rows).values()))
    top = samples.V[(middle < radius).any(axis=1)].min(initial=1)
    rising = samples.V[samples.fall < 2 * float(f.decay) * samples.V]
    if not is_disturbed_at_rest(rows):
        top = rising.min(initial=top)
        yield from ((factor * top, None) for factor, _ in TRIALS if top > 1e-3)
        return
    ends = np.sort([*rising[rising < top], top, rising.min(initial=FRACTIONS[0] ** 2)])
    widest = int(np.argmax(np.diff(ends)))
    low, high = ends[widest : widest + 2]
    low *= TRANSIENT_ROOM if rows.chart.moving_rest & set(rows.chart.p) else 1
    for outer, inner in TRIALS:
        low = low if outer == TRIALS[0][0] else max(low, LEAST_ULTIMATE)
        if inner * low < outer * high:
            yield outer * high, ultimate_set(rows, f, inner * low)
