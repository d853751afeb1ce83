"""Nearly minimax polynomials for a function on a box, from samples. Nothing is proved here."""

import itertools
from collections.abc import Sequence

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import Expr
from uclf_checker.algebra.polynomial import Poly, product, total
from uclf_checker.frames.chart import Chart
from uclf_model.numeric import floats
from uclf_model.sampling import Array, Sampler
from uclf_synth.sos.terms import monomials, significant

SAMPLES = 6000
# The bound's slack, over the function's size. Each variable multiplies the boxes that it takes.
SLACKS = (2e-4, 1e-2, 4e-2, 8e-2)
# A function that is straighter than this is quicker to bound, and gets down to this much of it.
BENT, LEAST_SLACK = 0.1, 1e-3
# Each degree in a parameter multiplies the Gram blocks, so it has to pay for itself.
PRICES = (1, 1.5, 6)
# The feedback adds nothing to the degree in a hidden parameter, so that is cheaper.
HIDDEN_PRICES = (1, 1.2, 1.8)
Fit = tuple[Poly, fmpq]


class Unbounded(Exception):
    """A term has no polynomial bound on the region."""


def best_fit(chart: Chart, function: Expr, degree: int, anchored: bool) -> Fit:
    """A polynomial of at most this degree in e and v, and a little more than its sampled error."""
    states, parameters = (
        [x for x in names if function.has(f"@{x}")]
        for names in (chart.e + chart.v, chart.known + chart.d)
    )
    names, samples = states + parameters, _samples(chart, function)
    points = np.column_stack([samples[f"@{x}"] for x in names])
    distance = np.abs(points[:, : len(states)]).sum(axis=1) if anchored else 1 + 0 * points[:, 0]
    # At rest the quotient is only rounding error.
    kept = distance > 1e-6
    points, distance = points[kept], distance[kept]
    values = floats(function, samples)[kept] / distance
    if not (len(values) and np.all(np.isfinite(values))):
        raise Unbounded
    size = np.abs(values).max()
    slack = SLACKS[min(len(names), len(SLACKS)) - 1] * size / (1 if states else 8) + 1e-100
    if anchored and len(names) > 1:
        tangent = points[:, : len(states)] / distance[:, None]
        bend = np.abs(values - tangent @ np.linalg.lstsq(tangent, values)[0]).max()
        slack *= np.clip(bend / (BENT * size + 1e-100), LEAST_SLACK, 1)
    monotone = anchored and len(states) == 1 and np.abs(values).min() > 0.05 * size

    prices = HIDDEN_PRICES if set(parameters) <= set(chart.d) else PRICES

    def priced(order: int, top: int) -> tuple[float, Poly, float]:
        # A product of different parameters costs no more Gram blocks than each does alone.
        groups = [[p] for p in parameters] if len(parameters) < 3 else [parameters]
        factors = (monomials(chart.ring, group, 0, order) for group in groups)
        moving = monomials(chart.ring, states, int(anchored), top)
        terms = [product(*parts) for parts in itertools.product(moving, *factors)]
        design = Sampler.of(terms, names)(points) / distance[:, None]
        coefficients = _short(_minimax(design, values), design, size)
        fitted = design @ np.array(list(map(float, coefficients)))
        error = np.abs(values - fitted).max()
        # A fit that is no use will be given up, so its bound may as well be quick to prove.
        error += (error if error > 0.6 * size else min(0.15 * error, 0.03 * size)) + slack
        # A slope that keeps its sign may be all that makes a state stable.
        spoilt = monotone and np.abs(fitted).min() < error
        price = (error + 0.01 * size) * prices[order] * (1 + 9 * spoilt) * (1 + 0.1 * (top > 1))
        return price, total(chart.ring, map(Poly.__mul__, terms, coefficients)), error

    orders = (0,) if not parameters else (0, 1) if anchored else (0, 1, 2)
    choices = itertools.product(
        orders, sorted({min(degree, 1), degree}) if parameters else [degree]
    )
    _, polynomial, error = min(itertools.starmap(priced, choices), key=lambda fit: fit[0])
    if len(names) > 1 and degree > 1 and error > 1.2 * size:
        # A narrower box will be needed, and in several variables this bound is slow to prove.
        raise Unbounded
    return polynomial, significant(error)


def _short(fitted: Array, design: Array, size: float) -> Sequence[fmpq]:
    negligible = np.abs(fitted * np.abs(design).max(axis=0, initial=0)) < 1e-7 * size
    return [significant(c, 20) for c in np.where(negligible, 0, fitted)]


def _samples(chart: Chart, function: Expr) -> dict[str, Array]:
    """A grid on the function's box, kept symmetric so that odd and even fits stay so."""
    names = sorted(function.variables)
    count = 2 * max(1, min(100, int(SAMPLES ** (1 / len(names)) / 2)))
    sides = (chart.box[name] for name in names)
    nodes = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    axes = [float(s.low) + (float(s.high - s.low) if s.bounded else 99) * nodes for s in sides]
    samples = {s: axis.ravel() for s, axis in zip(names, np.meshgrid(*axes), strict=True)}
    for x, state in () if chart.frame.narrow else chart.moving_states.items():
        if state.variables <= set(names):
            values, side = floats(state, samples), chart.box[x]
            inside = (float(side.low) <= values) & (values <= float(side.high))
            samples = {s: column[inside] for s, column in samples.items()}
    return samples


def _minimax(design: Array, values: Array) -> Array:
    """Lawson's iteration: least squares, with ever more weight where the error is large."""
    weights: Array = np.ones(len(values))
    fitted: Array = np.zeros(design.shape[1])
    for _ in range(15 if len(fitted) else 0):
        root = np.sqrt(weights)
        fitted = np.linalg.lstsq(design * root[:, None], values * root)[0].astype(float)
        weights = weights * (np.abs(values - design @ fitted) + 1e-300)
        weights = weights / weights.max() + 1e-9
    return fitted
