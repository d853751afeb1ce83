"""Sampled values of the parameters, time and roots, for measuring a rest point and for refusals.

An interval bound may be far too wide, so a plant is only ever refused with a sampled point.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from uclf_checker.algebra.expression import TIME, Expr, add, symbol
from uclf_checker.algebra.interval import Box
from uclf_checker.frames.chart import Chart, box_around, to_unit
from uclf_model.numeric import floats
from uclf_model.numerics.roots import rest_values
from uclf_model.sampling import Array

COUNT = 3000
Samples = dict[str, Array]


def box_samples(box: Box, seed: int = 0) -> Samples:
    """Points of the box: a third inside it, a third at corners, and a third on faces.

    Times are spread over twelve decades, since the plant's own time scale is not yet known.
    """
    rng, samples = np.random.default_rng(seed), {}
    for name, side in box.items():
        shares = rng.random(COUNT)
        if name == TIME:
            samples[name] = np.where(shares < 0.02, 0, 10 ** (12 * shares - 6))
            continue
        rounded = rng.random(COUNT) < np.arange(COUNT) % 3 / 2
        low, high = map(float, (side.low, side.high)) if side.bounded else (-1e3, 1e3)
        samples[name] = low + (high - low) * np.where(rounded, shares.round(), shares)
    return samples


def covered_samples(chart: Chart) -> Samples:
    """Points that the proof must cover: within the cuts, and with the roots at their values."""
    return _with_roots(chart, _within_cuts(box_samples(chart.surroundings), chart.plant.cuts))


def declared_samples(chart: Chart) -> Samples:
    """The same, but with only those values of the lumps that some declared parameters give."""
    problem, model = chart.problem, chart.frame.model
    box = {**chart.surroundings, **box_around(problem.parameters.items())}
    samples = _within_cuts(box_samples(box), problem.cuts)
    lumps = {name: column(h, samples) for name, h in model.lumps.items()} if model else {}
    return _with_roots(chart, samples | lumps)


def column(value: Expr, samples: Samples) -> Array:
    """The value at each sample, even if it is constant."""
    return np.asarray(floats(value, samples) + np.zeros(len(samples[TIME])))


def sample_at(samples: Samples, index: int) -> dict[str, float]:
    return {name: float(values[index]) for name, values in samples.items()}


def point_text(point: Mapping[str, float], names: Iterable[str]) -> str:
    """The named coordinates, as in "m = 1.1, t = 2"."""
    return ", ".join(f"{'t' if x == TIME else x} = {point[x] + 0:.6g}" for x in names)


def _within_cuts(samples: Samples, cuts: tuple[Expr, ...]) -> Samples:
    """Each sample that a cut excludes moves towards the mean of the others until it is inside."""

    def inside(points: Samples) -> np.ndarray:
        return np.asarray(np.all([column(g, points) >= 0 for g in cuts], axis=0))

    if not cuts:
        return samples
    slacks = np.array([column(g, samples) for g in cuts])
    depth = (slacks / (np.ptp(slacks, axis=1, keepdims=True) + 1e-300)).min(axis=0)
    kept = depth >= min(depth.max(), 0)
    middle = {x: samples[x][kept].mean() for x in add(*cuts).variables}

    def moved(share: Array) -> Samples:
        return samples | {x: at + share * (samples[x] - at) for x, at in middle.items()}

    share = kept.astype(float)
    for step in 0.5 ** np.arange(1, 16):
        share += step * (~kept & inside(moved(share + step)))
    return moved(share)


def _with_roots(chart: Chart, samples: Samples) -> Samples:
    if not (chart.c and chart.imbalances):
        return samples
    samples = samples | {
        f"@{p}": column(to_unit(symbol(x), side), samples) for x, (p, side) in chart.ranges.items()
    }
    return samples | rest_values(chart, samples, COUNT)
