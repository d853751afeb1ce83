"""Adaptation gains for a certified set: the nominal ones, and floors that V's decrease absorbs.

Gains are measured here by the share of the level that they hold back, ρᵢ = ϑᵢ²/(2γᵢ·level). The
starts get what is left, so a high gain gives many starts, and it also makes the estimate swing
fast. An estimate that moves V has a transient in proportion to its gain, which bounds its floor.
"""

from dataclasses import dataclass, replace

import numpy as np

from uclf_checker.design import Design, Loop, Lyapunov
from uclf_checker.frames.rows import Rows
from uclf_checker.theorems.damping import may_damp
from uclf_checker.theorems.loop import moving_parameters
from uclf_model.margins import POOR_PEAK
from uclf_model.sampling import Array
from uclf_synth.methods.damping import NEARLY, PEAK, SAMPLED_BANDWIDTH, STIFFENING, least_damping
from uclf_synth.methods.linear_loop import LinearLoop, LinearPlant, sampled_rows
from uclf_synth.methods.loop.samples import Samples

# The starts get this share of the set's volume, where the margins allow.
START_VOLUME = 0.85
# The shares of the level that are tried for the estimates that act as integrators.
INTEGRATOR_SHARES = np.geomspace(0.002, 0.85, 19)
# An integrator that moves the rest point can unsettle the loop at a gain that the others bear. So
# beside them, its share is also tried at these multiples.
SLOWINGS = (1, 8, 64, 512)
# A peak sensitivity above this costs a design its merit, and steeply.
FAIR_PEAK, PEAK_PENALTY = 1.15 * PEAK, 6
# The tuning leaves out the lag of a sample and hold, so a sampled loop must leave room for it.
FAIR_SAMPLED_PEAK = 1.4
# A loop whose fastest pole is more than this many times its decay is sluggish.
STIFFEST = 60
# The tops that are tried for the loop's own set, as shares of the level.
TOPS = (0.97, 0.93, 0.87, 0.8, 0.7, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02)


@dataclass(frozen=True)
class Tuning:
    """The shares ρ at the nominal gains, and the linearised loop's slowest decay, peak
    sensitivity and fastest pole."""

    shares: Array
    decay: float
    peak: float
    pole: float
    fair_peak: float = FAIR_PEAK

    @property
    def is_fit(self) -> bool:
        return self.peak <= POOR_PEAK and self.pole <= STIFFEST * self.decay

    @property
    def quality(self) -> float:
        """A factor on the radius of the starts, so that a sluggish loop must earn its place."""
        calm = min(1, self.fair_peak / self.peak) ** PEAK_PENALTY
        return float(max(self.decay, 1e-12) ** 0.25 * calm)


def nominal_tuning(
    design: Design, samples: Samples, room: float, sample_period: float | None
) -> Tuning:
    """Shares that add up to less than `room`, and trade the starts against a brisk, calm loop."""
    rows, f = samples.rows, samples.function
    assert design.level is not None
    plant, n = LinearPlant(rows), len(rows.chart.e)
    loop, level = plant.closed_by(f.V, f.feedback), float(design.level)
    # In proportion to these, the shares make every estimate swing equally fast.
    weights = _stiffness(samples, loop) * plant.widths**2
    weights = np.maximum(weights, weights.max(initial=0) / 30 or 1.0)
    shares = weights / weights.sum() * min(1 - START_VOLUME ** (2 / n), room / 2)
    options, kept = [shares], plant.integrators
    if kept.any():
        moves = kept & np.isin(rows.chart.p, sorted(rows.chart.moving_rest))
        slowings = SLOWINGS if moves.any() and (kept & ~moves).any() else SLOWINGS[:1]
        splits = (weights * np.where(moves, slowing, 1) for slowing in slowings)
        spares = [(room - shares[~kept].sum()) * split / split[kept].sum() for split in splits]
        options = [np.where(kept, k * spare, shares) for spare in spares for k in INTEGRATOR_SHARES]
    fastest = most_bandwidth(rows, sample_period)
    trials, fair = [], FAIR_SAMPLED_PEAK if sample_period else FAIR_PEAK
    for damping in _dampings(design, rows, loop, fastest):
        for option in options:
            gains = plant.widths**2 / (2 * level * option)
            decay, pole = loop.rates(damping, gains)
            speed = loop.bandwidth(damping, gains) if sample_period else pole
            trials.append((Tuning(option, decay, 1.0, pole, fair), damping, gains, speed))
    # A fast pole asks for fast sampling. Unless a period is specified, few are worth it.
    fastest = fastest if sample_period else STIFFENING / 2 * min(trial[3] for trial in trials)
    trials = [
        (replace(hope, decay=hope.decay / max(1, pole / fastest) ** 2), damping, gains, pole)
        for hope, damping, gains, pole in trials
    ]
    enough = NEARLY * max(tuning.decay for tuning, *_ in trials)

    def merit(tuning: Tuning) -> float:
        modest = replace(tuning, decay=min(tuning.decay, enough))
        return float(modest.quality**2 * (1 - tuning.shares.sum()) ** 0.5)

    best = None
    for hope, damping, gains, _ in sorted(trials, key=lambda trial: -merit(trial[0])):
        if best and merit(best) >= merit(hope):
            break
        tuning = replace(hope, peak=loop.peak_sensitivity(damping, gains, best.peak if best else 9))
        best = tuning if not best or merit(tuning) > merit(best) else best
    assert best is not None
    return best


def most_bandwidth(rows: Rows, sample_period: float | None) -> float:
    """In scaled time."""
    rate = float(rows.chart.frame.rate)
    return SAMPLED_BANDWIDTH / (sample_period * rate) if sample_period else np.inf


def _dampings(design: Design, rows: Rows, loop: LinearLoop, fastest: float) -> list[Array]:
    """The damping that the design would get with its estimates held, and stiffer ones."""
    unit, chart = loop.unit_damping, rows.chart
    if not may_damp(rows, replace(design, loop=Loop((), None))) or chart.plant.input_cost:
        return [0 * unit]
    least = least_damping(loop, np.zeros(len(chart.p)), fastest)
    pole = loop.rates(least, np.zeros(len(chart.p)))[1]
    return [least + share * pole * unit for share in (0, 1, 3)[: 3 if loop.unit_gains.any() else 1]]


def _stiffness(samples: Samples, loop: LinearLoop) -> Array:
    """The mean of Δᵢᵀ·∂²V/∂e²·Δᵢ on the set. Estimate i swings at the root of γᵢ times it."""
    rows, chart = samples.rows, samples.rows.chart
    points = samples.points[::7]
    inputs = Samples(rows, samples.function, points, samples.shape).with_inputs
    columns = sampled_rows(rows, "regressor", chart.e + rows.system.domain.box + chart.v, inputs)
    regressors = np.nan_to_num(columns).reshape(len(points), len(chart.p), len(chart.e))
    return np.asarray(np.einsum("spi,ij,spj->p", regressors, loop.P.mean(axis=0), regressors))


def mixed_parameters(rows: Rows, function: Lyapunov) -> list[str]:
    """Those whose rates a cut of Θ can mix into the rate of an estimate that moves V."""
    return (
        list(rows.coupled) if set(moving_parameters(rows, function.V)) & set(rows.coupled) else []
    )


def floor_shares(
    samples: Samples, level: float, inner: float, nominal: Array, use: float
) -> tuple[Array, float]:
    """The shares at the floors, and the top that leaves the most to the starts.

    Between the levels `inner` and the top, the transient takes at most `use` of V's decrease.
    """
    rows, f = samples.rows, samples.function
    moving, mixed = moving_parameters(rows, f.V), mixed_parameters(rows, f)
    bounded = np.array([p in moving or p in mixed for p in rows.chart.p])

    def loads(points: Samples) -> Array:
        """Each estimate's transient at the share 1, over the decrease."""
        factors = {p: points.transient_factors(p) for p in {*moving, *mixed}}
        columns = np.zeros((len(points.V), len(nominal)))
        for i, p in enumerate(rows.chart.p):
            if p in mixed:
                # Mixed estimates share one floor, at which their transients add up so.
                slopes = sum(abs(factors[q][0]).max(axis=0) for q in mixed if q in moving)
                columns[:, i] = slopes * abs(factors[p][1]).max(axis=0)
            elif p in moving:
                columns[:, i] = np.maximum(factors[p][0][:, None] * factors[p][1], 0).max((0, 1))
        outside = inner <= points.V
        return np.asarray(
            columns * (outside / (2 * level * np.maximum(points.fall, 1e-12)))[:, None]
        )

    def lowest(load: Array) -> Array:
        direction = np.sqrt(load.max(axis=0, initial=1e-12))
        together = np.isin(rows.chart.p, mixed)
        direction[together] = direction[together].max(initial=0)
        least = np.where(together, nominal[together].max(initial=0), nominal)
        low, high = 1e-6, 1e12
        for _ in range(24):
            size = (low * high) ** 0.5
            fits = (load @ (1 / np.maximum(size * direction, least))).max(initial=0) <= use
            low, high = (low, size) if fits else (size, high)
        return np.where(bounded, np.maximum(high * direction, least), nominal)

    def best_top(points: Samples) -> tuple[Array, float]:
        load = loads(points)
        options = [(lowest(load[1.02 * top * level >= points.V]), top) for top in TOPS]
        return max(options, key=lambda option: option[1] - option[0].sum())

    shares, top = best_top(samples)
    return best_top(samples.worsened(lambda s: (top * level >= s.V) * (loads(s) @ (1 / shares))))
