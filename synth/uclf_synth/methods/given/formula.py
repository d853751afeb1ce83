"""A user's V that is no polynomial, such as an energy with a cosine.

Let b = ∂(dV/dτ)/∂v. If V is a control Lyapunov function on a compact set, then v = clip(−κb) makes
it decrease there for every large enough κ. So samples choose κ and a level, and cells prove them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import ONE, ZERO, Expr, call
from uclf_checker.algebra.polynomial import total, variable
from uclf_checker.design import Design, Formula
from uclf_checker.errors import Rejected
from uclf_checker.frames.rows import ExactRows
from uclf_checker.theorems.damping import input_matrix
from uclf_checker.theorems.lyapunov import input_rooms, lyapunov_claims
from uclf_model.numeric import values_of
from uclf_model.sampling import Array, box_grid
from uclf_synth.methods.linear_loop import LinearPlant
from uclf_synth.methods.sampled.prover import prove_by_cells
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import power_of_two, significant

SAMPLES = 30_000
# The rates that the feedback may add to the driven states, in scaled time.
RATES = 2.0 ** np.arange(9)
# The decay that is claimed, as a share of the one near the equilibrium.
CLAIMED = 1 / 16
# A level within this share of the best is as good as the best.
NEARLY = 0.95
# The shares of the sampled level that are tried in turn.
LEVELS = (0.98, 0.9, 0.75, 0.5, 0.25, 0.06)


def formula_designs(
    rows: ExactRows, V: Expr, decay: fmpq | None, solver: Solver
) -> Iterator[Design]:
    """The highest level of V that is proved, if any is."""
    samples = _Samples(rows, V)
    trials = [samples.judged(feedback, decay) for feedback in _feedbacks(rows, V)]
    best = max(level for level, _ in trials)
    level, function = next(trial for trial in trials if trial[0] >= NEARLY * best)
    for share in LEVELS if best > 0 else ():
        top = significant(share * level, 10)
        try:
            claims = lyapunov_claims(rows, function, top)
        except Rejected:
            return
        proofs = {}
        # The decrease costs the most, so any other failure should come first.
        for name in sorted(claims, key=lambda name: name == "decrease"):
            if (proof := prove_by_cells(claims[name], rows, solver)) is None:
                break
            proofs[name] = proof
        else:
            yield Design(rows.chart.problem, "cells", rows.chart.frame, function, top, proofs)
            return


def _feedbacks(rows: ExactRows, V: Expr) -> Iterator[tuple[Expr, ...]]:
    """An input that is limited keeps its limits while |v| ≤ 1."""
    chart = rows.chart
    gradient = [V.derivative(e) for e in chart.e]
    roots = {c: sum(side) / 2 for c, side in zip(chart.c, chart.frame.roots, strict=True)}
    levers = [
        rows.dot(gradient, map(rows.exactly, B)).substitute(roots) for B in input_matrix(chart)
    ]
    units = LinearPlant(rows).closed_by(V, [ZERO] * len(levers)).unit_damping
    pairs = zip(chart.plant.inputs, chart.v, strict=True)
    limited = [u in chart.frame.limits or v in chart.frame.confined for u, v in pairs]
    for rate in RATES if levers else RATES[:1]:
        free = (-significant(rate * unit, 4) * b for unit, b in zip(units, levers, strict=True))
        yield tuple(
            call("min", call("max", v, -ONE), ONE) if clipped else v
            for v, clipped in zip(free, limited, strict=True)
        )


class _Samples:
    """Points at every distance from the equilibrium, of which a sixth lie on the region's faces."""

    def __init__(self, rows: ExactRows, V: Expr) -> None:
        self.rows, self.V, chart, domain = rows, V, rows.chart, rows.system.domain
        rng, (low, high) = np.random.default_rng(0), np.array(chart.inner, dtype=float).T
        rays = rng.uniform(-1, 1, (SAMPLES, len(chart.e)))
        rays *= np.where(rays > 0, high, -low) / np.abs(rays).max(axis=1, keepdims=True)
        self.reach = np.minimum(1.2 * rng.random(SAMPLES) + 0.003, 1)
        self.e = self.reach[:, None] * rays
        corners = box_grid(domain, domain.box, 3, 243)
        box = corners[rng.integers(len(corners), size=SAMPLES)]
        self.at = {x: float(side.middle) for x, side in rows.sides.items()}
        self.at |= zip(chart.e + domain.box, np.hstack([self.e, box]).T, strict=True)
        (self.values,) = self._of([V])

    def judged(self, feedback: tuple[Expr, ...], decay: fmpq | None) -> tuple[float, Formula]:
        """The highest level below which every sample passes, and the function that is claimed."""
        rows, system, V = self.rows, self.rows.system, self.values
        rooms = [system.under(room, feedback) for room in input_rooms(rows).values()]
        change, *slacks = self._of([system.derivative(self.V, feedback), *rooms])
        rates = np.where(V > 0, -change / np.maximum(2 * V, 1e-300), -np.inf)
        usual = CLAIMED * rates[self.reach < 0.05].min()
        claimed = significant(usual, 3) if decay is None and usual > 0 else decay or fmpq(0)
        passes = (rates > 1.25 * float(claimed)) & np.all(np.array(slacks) >= 0, axis=0)
        level = float(V[~passes | (self.reach == 1)].min()) if usual > 0 else 0.0
        least = np.min((V / np.sum(self.e**2, axis=1))[level > V], initial=np.inf)
        ring = rows.chart.ring
        e = tuple(variable(ring, name) for name in system.states)
        if not 0 < least < np.inf:
            level, least = 0.0, 1.0
        floor = power_of_two(least / 8) * total(ring, (x * x for x in e))
        dissipation = 0 * floor if claimed else floor * significant(max(usual, 0))
        return level, Formula(self.V, feedback, e, floor, dissipation, claimed)

    def _of(self, expressions: Sequence[Expr]) -> list[Array]:
        return [value + np.zeros(SAMPLES) for value in values_of(expressions, self.at)]
