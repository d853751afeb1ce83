"""Constant adaptation gains for a closed-loop certificate."""

from dataclasses import replace

import numpy as np
from flint import fmpq

from uclf_model.checker.loop import moving_parameters
from uclf_model.checker.system import Rows
from uclf_model.polynomial import Poly
from uclf_model.rays import sphere
from uclf_model.sampling import Array, Sampler
from uclf_model.symbols import TIME, internal
from uclf_synth.everywhere.direct import parameters_of
from uclf_synth.prepare.framing import with_rows
from uclf_synth.prepare.numeric import value_of
from uclf_synth.regional.goal import Candidate, Goal
from uclf_synth.regional.outline import Outline
from uclf_synth.sos.terms import significant

# The share of the level that is kept back for the estimates' errors, in the plane. In n states
# the set of starts then has about (1 − RESERVE)^(n/2) of the volume, so the share falls with n.
RESERVE = 0.2


def loop_goal(goal: Goal, seed: Candidate) -> Goal:
    """The goal with the gains that spend the reserve and make adaptation as slow as that allows."""
    rows, outline = goal.rows, Outline(goal, seed.V)
    chart = rows.chart
    boundary = outline.directions * outline.radii.mean(axis=1, keepdims=True)
    stiffness = _stiffness(rows, seed, boundary)
    widths = np.array([float(high - low) for low, high in chart.frame.parameters])
    share = RESERVE * min(1, 2.5 / len(chart.e))
    gains = np.sum(widths**2 * stiffness) / (2 * share * stiffness)
    moving = {*moving_parameters(rows, seed.V), *parameters_of(rows.system, chart.w)}
    for kind in ("regressor", "drift"):
        rows = with_rows(rows, kind, [f"{kind} {p} {e}" for p in moving for e in chart.e])
    return replace(goal, rows=rows, gains=tuple(significant(gain, 6) for gain in gains))


def free_gains(rows: Rows, candidate: Candidate) -> tuple[fmpq, ...]:
    """When any gains are safe: those that adapt about as fast as the loop moves, at unit size."""
    stiffness = _stiffness(rows, candidate, sphere(len(rows.chart.e), 400) / 2)
    return tuple(significant(gain, 4) for gain in float(rows.chart.frame.rate) ** 2 / stiffness)


def adaptation_speed(rows: Rows, candidate: Candidate, gains: tuple[fmpq, ...], points: Array) -> float:
    """The typical frequency, in radians per unit of time, at which the estimates swing."""
    return float(np.sqrt(_stiffness(rows, candidate, points) @ np.array(list(map(float, gains)))))


def _stiffness(rows: Rows, candidate: Candidate, points: Array) -> Array:
    """The mean of Δᵢ·∂²V/∂x²·Δᵢᵀ at the points. Estimate i swings at the root of γᵢ times it."""
    chart, n = rows.chart, len(rows.chart.e)
    names = chart.e + chart.p + chart.w
    points = np.column_stack([points, np.zeros((len(points), len(names) - n))])
    second: list[Poly] = [candidate.V.derivative(a).derivative(b) for a in chart.e for b in chart.e]
    hessians = Sampler.of(second, names)(points).reshape(-1, n, n)
    values = {symbol: float(side.middle) for symbol, side in chart.surroundings.items()} | {TIME: 0.7}
    columns = np.column_stack([points, Sampler.of(candidate.feedback, names)(points)])
    values |= dict(zip(map(internal, names + chart.v), columns.T, strict=True))
    entries = [value_of(row, values) + np.zeros(len(points)) for row in chart.meanings("regressor").values()]
    regressors = np.reshape(entries, (len(chart.p), n, len(points))) * float(chart.frame.rate)
    stiffness = np.abs(np.einsum("pis,sij,pjs->ps", regressors, hessians, regressors)).mean(axis=1)
    # A parameter that appears nowhere may have any gain, and should take none of the reserve.
    return np.where(stiffness > 0, stiffness, 1e-6 * stiffness.max(initial=0) or 1.0)
