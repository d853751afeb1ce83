"""Stability margins of a linear loop, broken at the plant's input. Floating point; not proved.

The plant is dx/dt = Ax + Bu and the feedback u = −Kx. A controller's own states, such as
estimates, are further rows of x. The loop gain is L(s) = K(sI − A)⁻¹B and the sensitivity

    S(s) = (I + L(s))⁻¹ = I − K(sI − A + BK)⁻¹B,

as in Åström and Murray, Feedback Systems. Its peak is the largest singular value of S(jω) over
all ω: at most 1 for LQR, and poor above 2. With several inputs it depends on their units, so
scale them alike first. A pole at zero is let pass: an estimate that nothing excites has one.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uclf_model.parameter_set import Array
from uclf_model.problem import Problem

Complex = NDArray[np.complexfloating[Any, Any]]

# A peak of 2 still leaves a gain margin of 2 and a phase margin of 29°. A higher one is poor.
POOR_PEAK = 2.0
# A pole this much slower than the fastest is at zero, but for rounding.
NEUTRAL = 1e-7
POINTS_PER_DECADE = 12
# Gain margins are sought within this factor either way.
WIDEST_GAIN = 100.0


def input_units(problem: Problem) -> Array:
    """The half-widths of the limits, if every input has them, and otherwise ones."""
    sides = [problem.limits.get(u, (-math.inf, math.inf)) for u in problem.plant.inputs]
    halves = np.array([float(high - low) / 2 for low, high in sides])
    return halves if np.isfinite(halves).all() else np.ones(len(halves))


def moving_poles(closed: Array) -> Complex:
    """The eigenvalues of a closed loop's matrix, less those at zero."""
    poles = np.linalg.eigvals(closed).astype(complex)
    return np.asarray(poles[np.abs(poles) > NEUTRAL * np.abs(poles).max(initial=0)])


def is_stable(closed: Array) -> bool:
    return bool(np.all(moving_poles(closed).real < 0))


def sensitivity(A: Array, B: Array, K: Array, frequencies: Array) -> Complex:
    """S(jω), one m × m matrix for each frequency."""
    pencils = 1j * frequencies[:, None, None] * np.eye(len(A)) - (A - B @ K)
    return np.asarray(np.eye(len(K)) - K @ np.linalg.solve(pencils, B[None].astype(complex)))


def frequency_grid(closed: Array, density: int = POINTS_PER_DECADE) -> Array:
    """Frequencies that span the loop's poles, with one on each resonance."""
    poles = moving_poles(closed)
    sizes = np.abs(poles) if len(poles) else np.ones(1)
    low, high = sizes.min() / 30, sizes.max() * 30
    grid = np.geomspace(low, high, math.ceil(density * math.log10(high / low)))
    return np.union1d(grid, poles.imag[poles.imag > low])


def peak_sensitivity(A: Array, B: Array, K: Array) -> float:
    """The peak of S, which is 1 or more. It is infinite if the loop is unstable."""
    if not is_stable(A - B @ K):
        return math.inf
    grid, peak = frequency_grid(A - B @ K), 1.0
    for _ in range(3 if len(K) else 0):
        sizes = np.linalg.svd(sensitivity(A, B, K, grid), compute_uv=False)[:, 0]
        top, peak = int(sizes.argmax()), max(peak, float(sizes.max()))
        grid = np.geomspace(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)], 9)
    return peak


def gain_margins(A: Array, B: Array, K: Array) -> tuple[float, float]:
    """The factors on the actuators' gain, (low, high), between which the loop stays stable.

    They hold for all inputs together and for each alone. 0 and infinity mean that no limit lies
    within `WIDEST_GAIN`, and (1, 1) that the loop is unstable as it is.
    """
    closed = A - B @ K
    if not is_stable(closed):
        return 1.0, 1.0
    alone = [np.outer(b, k) for b, k in zip(B.T, K, strict=True)] if len(K) > 1 else []
    low, high = 1 / WIDEST_GAIN, WIDEST_GAIN
    for loop in (B @ K, *alone):
        low, high = _last_stable(closed, loop, low), _last_stable(closed, loop, high)
    return (0.0 if low == 1 / WIDEST_GAIN else low), (math.inf if high == WIDEST_GAIN else high)


def delay_margin(A: Array, B: Array, K: Array) -> float:
    """The least delay, common to all inputs, that makes the loop unstable.

    That is the least phase margin over ω where an eigenvalue of L(jω) has the modulus 1.
    """
    if not is_stable(A - B @ K):
        return 0.0

    def loci(frequencies: Array) -> Complex:
        values = 1 / np.linalg.eigvals(sensitivity(A, B, K, frequencies)) - 1
        return np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1)

    grid, least = frequency_grid(A - B @ K), math.inf
    above = np.abs(loci(grid)) > 1
    for i, j in np.argwhere(above[:-1] != above[1:]):
        fine = grid[i : i + 2]
        for _ in range(2):
            fine = np.geomspace(fine[0], fine[1], 17)
            locus = loci(fine)[:, j]
            k = min(max(int(np.argmax((np.abs(locus) > 1) != above[i, j])), 1), 16)
            fine, crossing = fine[k - 1 : k + 1], locus[k]
        least = min(least, float(np.angle(-crossing) % (2 * np.pi) / fine[1]))
    return least


def _last_stable(closed: Array, loop: Array, end: float) -> float:
    """The last factor on `loop`, from 1 towards `end`, before the first that is unstable."""
    good = 1.0
    for bad in np.geomspace(1, end, 9)[1:].tolist():
        if not is_stable(closed - (bad - 1) * loop):
            for _ in range(9):
                middle = math.sqrt(good * bad)
                stable = is_stable(closed - (middle - 1) * loop)
                good, bad = (middle, bad) if stable else (good, middle)
            return good
        good = bad
    return end
