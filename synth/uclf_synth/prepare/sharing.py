"""Sharing the effort of holding the plant among redundant inputs.

The equations of rest leave some unknowns s free, and give each bounded input or state as y(θ, s).
Its *load* is its distance from the middle of its interval, over the half-width. The choice of s
makes the largest load least, on samples of θ. Where y is affine in s, so that y = y₀(θ) + N(θ)·s,
the choice s = s₀ + K·y₀(θ) is a linear program in s₀ and K. Otherwise s is a constant.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from flint import fmpq

from uclf_checker.algebra.expression import TIME, Expr, add, number, symbol
from uclf_checker.algebra.interval import Box
from uclf_checker.frames.chart import from_unit, to_unit
from uclf_checker.statement import Statement
from uclf_model.numeric import floats
from uclf_model.numerics.values import jacobian
from uclf_model.sampling import Array
from uclf_synth.prepare.formulas import simple_fraction
from uclf_synth.prepare.rational_bounds import inside
from uclf_synth.prepare.samples import Samples, box_samples, column
from uclf_synth.prepare.structure import independent

SAMPLES, TRIALS, ROUNDS = 120, 200, 8
# The largest denominator of a share.
FINEST = 240


def shared_values(
    plant: Statement, solved: Mapping[str, Expr], free: Sequence[str], box: Box
) -> dict[str, Expr]:
    """Values for those of the `free` unknowns that trade one limited input against another."""
    values = {x: symbol(x) for x in free} | dict(solved)
    spare = [
        s
        for s in free
        for moved in [[u for u in plant.inputs if values[u].has(s)]]
        if len(moved) > 1 and not plant.limits.keys().isdisjoint(moved)
    ]
    sides = {x: inside(side) for x, side in {**plant.region, **plant.limits}.items()}
    units = {s: from_unit(symbol(s), sides[s]) for s in spare if s in sides}
    loads = [
        to_unit(values[x].substitute(units), side)
        for x, side in sides.items()
        if values[x].has(*spare)
    ]
    others = add(*loads).variables.intersection(free).difference(spare)
    if not spare or others:
        return {}
    samples = {x: part[:SAMPLES] for x, part in box_samples(box).items()}
    slopes = jacobian(loads, spare)
    if any(slope.has(*spare) for row in slopes for slope in row):
        chosen = _constants(loads, spare, samples)
    else:
        # A state that moved with time would need a rate that the equations of rest left out.
        timeless = any(values[x].has(*spare) for x in plant.states)
        chosen = _formulas(loads, slopes, spare, samples, timeless)
    return {s: units.get(s, symbol(s)).substitute({s: x}) for s, x in chosen.items()}


def _formulas(
    loads: list[Expr], slopes: list[list[Expr]], spare: list[str], samples: Samples, timeless: bool
) -> dict[str, Expr]:
    """The least sum of the worst load over all samples and the mean of each sample's worst."""
    from scipy.optimize import linprog

    idle = [y.substitute(dict.fromkeys(spare, 0)) for y in loads]
    terms = [number(1), *(y for y in idle if not (timeless and y.has(TIME)))]
    basis = np.column_stack([column(y, samples) for y in terms])
    terms, basis = [terms[j] for j in independent(basis)], basis[:, independent(basis)]
    offsets = np.concatenate([column(y, samples) for y in idle])
    moves = np.vstack(
        [np.hstack([column(n, samples)[:, None] * basis for n in row]) for row in slopes]
    )
    if not (np.isfinite(moves).all() and np.isfinite(offsets).all()):
        return {}
    # The unknowns are the weights, each sample's worst load, and the worst of all.
    count, eye, ones = moves.shape[1], np.eye(SAMPLES), np.ones((SAMPLES, 1))
    worst = np.tile(np.hstack([-eye, 0 * ones]), (len(loads), 1))
    rows = np.block([[moves, worst], [-moves, worst], [np.zeros((SAMPLES, count)), eye, -ones]])
    cost = np.concatenate([np.zeros(count), np.full(SAMPLES, 1 / SAMPLES), [SAMPLES]])
    sides = np.concatenate([-offsets, offsets, np.zeros(SAMPLES)])
    if not (result := linprog(cost, rows, sides, bounds=(None, None))).success:
        return {}
    weights = np.asarray(result.x)[:count].reshape(len(spare), -1)
    return {
        s: add(*(_short(k) * y for k, y in zip(row, terms, strict=True)))
        for s, row in zip(spare, weights, strict=True)
    }


def _constants(loads: list[Expr], spare: list[str], samples: Samples) -> dict[str, Expr]:
    """A random search that narrows about its best point, since a load may be undefined."""
    rng, best, least = np.random.default_rng(0), np.zeros(len(spare)), np.inf
    for step in 0.5 ** np.arange(ROUNDS):
        trials: Array = best + step * rng.uniform(-1, 1, (TRIALS, len(spare)))
        at = samples | dict(zip(spare, trials.T[:, :, None], strict=True))
        each = (np.abs(floats(y, at)) + np.zeros((TRIALS, SAMPLES)) for y in loads)
        worst = np.nan_to_num(np.max(list(each), axis=(0, 2)), nan=np.inf, posinf=np.inf)
        if worst.min() < least:
            best, least = trials[worst.argmin()], worst.min()
    return {s: number(_short(x)) for s, x in zip(spare, best, strict=True) if least < np.inf}


def _short(value: float) -> fmpq:
    return simple_fraction(value, FINEST)
