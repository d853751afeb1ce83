"""Constant adaptation gains for a closed-loop certificate."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from uclf_checker.algebra.polynomial import Poly, moved
from uclf_checker.design import Design, Loop, Lyapunov
from uclf_checker.frames.chart import Chart
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.loop import moving_parameters
from uclf_checker.theorems.lyapunov import lyapunov_claims
from uclf_model.rays import sphere
from uclf_model.sampling import Array, Sampler
from uclf_model.symbols import TIME, internal
from uclf_synth.methods.coordinates import Coordinates
from uclf_synth.methods.regional.problem import Candidate, RoaProblem
from uclf_synth.methods.regional.sublevel_set import SublevelSet
from uclf_synth.prepare.framing import with_rows
from uclf_synth.prepare.numeric import value_of
from uclf_synth.sos.program import prove
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import significant

# The share of the level that is kept back for the estimates' errors, in the plane. In n states
# the set of starts then has about (1 − RESERVE)^(n/2) of the volume, so the share falls with n.
RESERVE = 0.2


def loop_roa(roa: RoaProblem, seed: Candidate) -> RoaProblem:
    """The roa with the gains that spend the reserve and make adaptation as slow as that allows."""
    rows, chart = roa.rows, roa.rows.chart
    stiffness = _stiffness(rows, seed, SublevelSet(roa, seed.V).boundary)
    widths = np.array([float(high - low) for low, high in chart.frame.parameters])
    share = RESERVE * min(1, 2.5 / len(chart.e))
    gains = np.sum(widths**2 * stiffness) / (2 * share * stiffness)
    # Rows for every parameter that a later, richer V may come to depend on.
    unmatched = (
        p
        for p, q in zip(chart.p, chart.plant.parameters, strict=True)
        if q in chart.plant.unmatched
    )
    rows = _with_regressors(rows, {*moving_parameters(rows, seed.V), *unmatched})
    return replace(roa, rows=rows, gains=tuple(significant(gain, 6) for gain in gains))


def global_loop(design: Design, rows: Rows, solver: Solver) -> Design | None:
    """A global design with gains at which the estimates move about as fast as the loop does.

    If no estimate moves V, any gains are safe. Otherwise half of Q must absorb the transient,
    and the gains that cause one are lowered until it does.
    """
    f = design.function
    assert isinstance(f, Lyapunov)
    stiffness = _stiffness(rows, Candidate(f.V, f.feedback), _unit_points(design))
    gains = [significant(gain, 4) for gain in float(design.frame.rate) ** 2 / stiffness]
    if not (moving := moving_parameters(rows, f.V)):
        return replace(design, loop=Loop(tuple(gains), None))
    if design.problem.plant.Theta.inequalities:
        return None
    rows = _with_regressors(rows, moving)
    function = replace(f, decay=f.decay / 2, dissipation=f.dissipation / 2)
    z = Coordinates(
        {e: moved(z, rows.ring) for e, z in zip(rows.chart.e, f.coordinates, strict=True)}
    )
    for k in range(8):
        lowered = (g / 2**k if p in moving else g for p, g in zip(rows.chart.p, gains, strict=True))
        loop = Loop(tuple(lowered), None)
        claim = lyapunov_claims(rows, function, None, loop)["decrease"]
        if (proof := prove(z.claim(claim), solver)) is not None:
            proofs = {**design.proofs, "decrease": z.proof_out_of(proof)}
            return replace(
                design, frame=rows.chart.frame, function=function, proofs=proofs, loop=loop
            )
    return None


def with_speed_note(design: Design) -> Design:
    """The design with a note of how fast its gains, if it has any, make the estimates move."""
    f, loop = design.function, design.loop
    if loop is None or not loop.gains or not isinstance(f, Lyapunov):
        return design
    rows, points = Rows(Chart(design.problem, design.frame)), _unit_points(design)
    if loop.start_level is not None:
        points = SublevelSet(
            RoaProblem(rows, f.decay, f.decay), f.V, float(loop.start_level)
        ).boundary
    stiffness = _stiffness(rows, Candidate(f.V, f.feedback), points)
    speed = np.sqrt(stiffness @ np.array(list(map(float, loop.gains))))
    note = (
        f"At these gains the estimates swing at about {speed:.2g} rad per unit of time. The "
        f"proof is for continuous time; sample with a period well under {1 / speed:.2g}."
    )
    return replace(design, notes=(note,))


def _unit_points(design: Design) -> Array:
    """Typical starts, when the certificate allows any."""
    return sphere(len(design.frame.scale), 400) / 2


def _with_regressors(rows: Rows, parameters: Collection[str]) -> Rows:
    for kind in ("regressor", "drift"):
        names = [f"{kind} {p} {e}" for p in sorted(parameters) for e in rows.chart.e]
        rows = with_rows(rows, kind, names)
    return rows


def _stiffness(rows: Rows, candidate: Candidate, points: Array) -> Array:
    """The mean of Δᵢ·∂²V/∂x²·Δᵢᵀ at the points. Estimate i swings at the root of γᵢ times it."""
    chart, n = rows.chart, len(rows.chart.e)
    names = chart.e + chart.p + chart.w
    points = np.column_stack([points, np.zeros((len(points), len(names) - n))])
    second: list[Poly] = [candidate.V.derivative(a).derivative(b) for a in chart.e for b in chart.e]
    hessians = Sampler.of(second, names)(points).reshape(-1, n, n)
    values = {symbol: float(side.middle) for symbol, side in chart.surroundings.items()} | {
        TIME: 0.7
    }
    columns = np.column_stack([points, Sampler.of(candidate.feedback, names)(points)])
    values |= dict(zip(map(internal, names + chart.v), columns.T, strict=True))
    entries = [
        value_of(row, values) + np.zeros(len(points))
        for row in chart.meanings("regressor").values()
    ]
    regressors = np.reshape(entries, (len(chart.p), n, len(points))) * float(chart.frame.rate)
    stiffness = np.abs(np.einsum("pis,sij,pjs->ps", regressors, hessians, regressors)).mean(axis=1)
    # A parameter that appears nowhere may have any gain, and should take none of the reserve.
    return np.where(stiffness > 0, stiffness, 1e-6 * stiffness.max(initial=0) or 1.0)
