"""Margins for a proved design, at no cost to its proof.

If the feedback k makes V decrease, so does clip(k − κ·Bᵀ∂V/∂x) for any κ ≥ 0: the added term can
only lower dV/dt. As κ grows the controller becomes optimal for some cost, and so gains LQR's
margins (Sepulchre, Janković and Kokotović, Constructive Nonlinear Control). It also needs ever
faster sampling, so κ is the least that serves, judged on the linearised adaptive loop.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import fmpq, fmpq_mat

from uclf_checker.algebra.polynomial import moved, variables_of
from uclf_checker.design import Design, Formula, Lyapunov, Metric, Quadratic, Square
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import ExactRows, Rows
from uclf_checker.theorems.damping import may_damp
from uclf_checker.theorems.metric import flow_slope
from uclf_model.sampling import Array
from uclf_synth.methods.linear_loop import LinearLoop, LinearPlant
from uclf_synth.sos.terms import significant

# The aim for the peak sensitivity. Engineers reject 2, and sampling adds to it.
PEAK = 1.5
# The rates that damping may add to the driven states, in scaled time.
RATES = (0.0, *np.geomspace(2**-3, 2**9, 25))
# For speed alone, damping may make the fastest pole this many times as fast.
STIFFENING = 4.0
# A decay within this share of the best is as good as the best.
NEARLY = 0.9
# The most that the bandwidth may be, times a sample period that the user has given.
SAMPLED_BANDWIDTH = 0.8
# The squared frequencies, in scaled time, that are tried for estimates that act as integrators.
SWINGS = np.geomspace(2**-10, 2**4, 29)


def with_margins(design: Design, sample_period: float | None = None) -> Design:
    """The design with damping, or as it is if it has some or its proof would not cover any."""
    f, chart = design.function, Chart(design.problem, design.frame)
    if not chart.v or not isinstance(f, Lyapunov | Metric) or isinstance(f, Quadratic):
        return design
    rows = ExactRows(chart) if isinstance(f, Formula) else Rows(chart)
    fastest = (
        SAMPLED_BANDWIDTH / (sample_period * float(chart.frame.rate)) if sample_period else np.inf
    )
    # Margins are no part of the proof, so a loop that has no linearisation loses only them.
    with suppress(np.linalg.LinAlgError):
        if isinstance(f, Metric):
            return _damped_metric(design, f, rows, fastest)
        if not f.damping and may_damp(rows, design):
            loop = LinearPlant(rows).closed_by(f.V, f.feedback)
            gains = (design.loop.nominal or design.loop.gains) if design.loop else None
            damping = _rounded_damping(loop, gains, fastest)
            return replace(design, function=replace(f, damping=damping)) if any(damping) else design
    return design


def integrator_gains(loop: LinearLoop) -> Array:
    """For the estimates that act as integrators, the least gains with nearly the fastest decay."""
    unit = loop.unit_gains
    if not unit.any():
        return unit
    damping = least_damping(loop, 0 * unit)
    decays = np.array([loop.rates(damping, swing * unit)[0] for swing in SWINGS])
    return np.asarray(SWINGS[np.argmax(decays >= NEARLY * decays.max())] * unit)


def least_damping(loop: LinearLoop, gains: Array, fastest: float = np.inf) -> Array:
    """The least κ with good margins and nearly the best decay, and a bandwidth within `fastest`."""
    options = [rate * loop.unit_damping for rate in RATES]
    decays, poles = np.transpose([loop.rates(damping, gains) for damping in options])
    options = options[:1] + [d for d in options[1:] if loop.bandwidth(d, gains) <= fastest]
    robust = (k for k, d in enumerate(options) if loop.peak_sensitivity(d, gains, PEAK) <= PEAK)
    if (first := next(robust, None)) is None:
        peaks = np.array([loop.peak_sensitivity(damping, gains) for damping in options])
        return options[int(np.argmax(NEARLY * peaks <= peaks.min()))]
    affordable = [k for k in range(first, len(options)) if poles[k] <= STIFFENING * poles[first]]
    best = max(decays[affordable])
    brisk = (options[k] for k in affordable if decays[k] >= NEARLY * best)
    robust_too = (damping for damping in brisk if loop.peak_sensitivity(damping, gains) <= PEAK)
    return next(robust_too, options[first])


def _rounded_damping(
    loop: LinearLoop, gains: Sequence[fmpq] | None, fastest: float
) -> tuple[fmpq, ...]:
    nominal = integrator_gains(loop) if gains is None else np.array(list(map(float, gains)))
    return tuple(significant(damping, 5) for damping in least_damping(loop, nominal, fastest))


def _damped_metric(design: Design, f: Metric, rows: Rows, fastest: float) -> Design:
    """With V = eᵀW⁻¹e, damping takes 2κBᵀ from Y, which adds 4κ|Bᵀy|² to the contraction."""
    chart = rows.chart
    B = [[flow_slope(rows, e, v) for e in chart.e] for v in chart.v]
    known = {*chart.e, *chart.known}
    if chart.plant.limits or any(variables_of(b) - known for column in B for b in column):
        return design
    plant, proof = LinearPlant(rows), design.proofs["contraction"]
    assert isinstance(proof, tuple)
    M = np.linalg.inv(plant.at_rest(f.W))
    damping = _rounded_damping(LinearLoop(plant, 2 * M, plant.at_rest(f.Y) @ M), None, fastest)
    Y, y = [], list(map(rows.variable, rows.y[:-1]))
    for row, column, kappa in zip(f.Y, B, damping, strict=True):
        Y.append(
            tuple(moved(a, rows.ring) - 2 * kappa * b for a, b in zip(row, column, strict=True))
        )
        proof += (Square({}, (rows.dot(column, y),), fmpq_mat([[4 * kappa]])),) if kappa else ()
    proofs = {**design.proofs, "contraction": proof}
    return replace(design, function=replace(f, Y=tuple(Y)), proofs=proofs)
