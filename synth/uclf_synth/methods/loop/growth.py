"""The constant adaptation gains under which `--closed-loop` grows a region of attraction (ROA).

The estimates' errors take Σ ϑᵢ²/2γᵢ of the level, where ϑᵢ is the width of θᵢ's interval. The gains
γᵢ make that a fixed share, and give every estimate the same frequency of oscillation.
"""

from dataclasses import replace

import numpy as np

from uclf_checker.algebra.polynomial import Poly
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.loop import moving_parameters
from uclf_model.sampling import Array, Sampler
from uclf_synth.methods.global_.loop import with_regressors
from uclf_synth.methods.linear_loop import sampled_rows
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.prepare.structure import never_in_V
from uclf_synth.sos.terms import significant

# The share of the level that is kept back for the estimates' errors, in the plane. In n states
# the set of starts then has about (1 − RESERVE)^(n/2) of the volume, so the share falls with n.
RESERVE = 0.2


def loop_roa(roa: RoaProblem, seed: Candidate) -> RoaProblem:
    """The problem with gains that spend the reserve and make adaptation as slow as that allows."""
    rows, chart = roa.rows, roa.rows.chart
    stiffness = _stiffness(rows, seed, SublevelSet(roa, seed.V).boundary)
    widths = np.array([float(high - low) for low, high in chart.frame.parameters])
    share = RESERVE * min(1, 2.5 / len(chart.e))
    gains = np.sum(widths**2 * stiffness) / (2 * share * stiffness)
    # Rows for every parameter that a later, richer V may come to depend on.
    unmatched = set(chart.p) - never_in_V(rows)
    rows = with_regressors(rows, sorted({*moving_parameters(rows, seed.V), *unmatched}))
    return replace(roa, rows=rows, gains=tuple(significant(gain, 6) for gain in gains))


def _stiffness(rows: Rows, candidate: Candidate, points: Array) -> Array:
    """The mean of Δᵢ·∂²V/∂x²·Δᵢᵀ at the points. Estimate i swings at the root of γᵢ times it."""
    chart, n = rows.chart, len(rows.chart.e)
    names = chart.e + chart.known
    points = np.column_stack([points, np.zeros((len(points), len(names) - n))])
    second: list[Poly] = [candidate.V.derivative(a).derivative(b) for a in chart.e for b in chart.e]
    hessians = Sampler.of(second, names)(points).reshape(-1, n, n)
    inputs = np.column_stack([points, Sampler.of(candidate.feedback, names)(points)])
    regressors = sampled_rows(rows, "regressor", names + chart.v, inputs)
    regressors = regressors.reshape(len(points), len(chart.p), n)
    stiffness = np.abs(np.einsum("spi,sij,spj->ps", regressors, hessians, regressors)).mean(axis=1)
    # A parameter that appears nowhere may have any gain, and should take none of the reserve.
    return np.where(stiffness > 0, stiffness, 1e-6 * stiffness.max(initial=0) or 1.0)
