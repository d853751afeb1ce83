"""What the controller integrates.

A sum T·(y, u) may be integrated if its value at rest is the same for every θ, since the controller
then knows it. With one such sum for each input, the loop can rest only where the plant should,
whatever is wrong with the model.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import fmpq
from scipy.linalg import null_space

from uclf_model.sampling import Array
from uclf_synth.observer.sensed import Sensed

SAMPLES, STILL, SINGULAR = 40, 1e-9, 1e-6
Sum = tuple[fmpq, ...]


def integrated(sensed: Sensed) -> list[Sum]:
    """The rows of T in the user's units: at most one for each input, and each steerable."""
    rows: list[Sum] = []
    for row in _known_sums(sensed):
        if len(rows) < sensed.m and _is_steerable(sensed, scaled(sensed, [*rows, row])):
            rows.append(row)
    return rows


def scaled(sensed: Sensed, rows: list[Sum]) -> Array:
    """Those rows for outputs and inputs of unit size, each of unit length."""
    T = np.array(rows, float).reshape(-1, sensed.p + sensed.m) * _sizes(sensed)
    return np.asarray(T / np.linalg.norm(T, axis=1, keepdims=True))


def is_needless(sensed: Sensed) -> bool:
    """Whether the plant rests at one point under no input, so a wrong gain leaves no offset."""
    known = sensed.plant.drawn(SAMPLES, np.random.default_rng(0))
    inputs = sensed.rests(known)[:, sensed.n + sensed.p :]
    return bool(max(np.abs(sensed.misses(known)).max(), np.abs(inputs).max()) < STILL)


def _sizes(sensed: Sensed) -> Array:
    return np.append(sensed.output_scale, sensed.input_scale)


def _known_sums(sensed: Sensed) -> Iterator[Sum]:
    """Measured targets, other measurements, sums of measurements, and last any with an input."""
    problem, p = sensed.problem.statement, sensed.p
    misses = sensed.misses(sensed.plant.drawn(SAMPLES, np.random.default_rng(0)))[:, sensed.n :]
    still, unit = np.abs(misses).max(axis=0) < STILL, np.eye(p + sensed.m)
    outputs, targets = list(problem.measurements.values()), [h for h, _ in problem.targets.values()]
    asked = [h in targets or h.variables <= set(problem.fixed) for h in outputs]
    rows = [unit[k] for k in sorted(range(p), key=lambda k: not asked[k]) if still[k]]
    for width in (p, p + sensed.m):
        rows += [unit[k] for k in range(p, width) if still[k]]
        moving = np.flatnonzero(~still[:width])
        if len(moving) > 1:
            rows += list(_echelon(null_space(misses[:, moving], STILL).T) @ unit[moving])
    for row in rows:
        exact = row / _sizes(sensed)
        exact = np.where(np.abs(row) > 1e-7, exact / exact[np.abs(row).argmax()], 0)
        yield tuple(fmpq(*Fraction(x).limit_denominator(10**6).as_integer_ratio()) for x in exact)


def _echelon(rows: Array) -> Array:
    """The same span in reduced form, whose ratios are simple where the plant's constants are."""
    rows = rows.copy()
    for k, row in enumerate(rows):
        row /= row[pivot := np.abs(row).argmax()]
        others = np.arange(len(rows)) != k
        rows[others] -= np.outer(rows[others, pivot], row)
    return rows


def _is_steerable(sensed: Sensed, T: Array) -> bool:
    """Whether constant inputs can set these sums freely, at each corner."""
    for A, B, C in sensed.linearised(sensed.corners):
        pencil = np.block([[A, B], [T[:, : sensed.p] @ C, T[:, sensed.p :]]])
        pencil /= np.linalg.norm(pencil, axis=1, keepdims=True) + 1e-300
        if np.linalg.svd(pencil, compute_uv=False)[-1] < SINGULAR:
            return False
    return True
