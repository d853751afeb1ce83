"""A first guess at what can be held: the best of some saturated LQR designs, by simulation."""

from dataclasses import dataclass

import numpy as np

from uclf_model.numerics.lqr import unit_lqr
from uclf_model.sampling import Array
from uclf_synth.methods.sampled.plant import SampledPlant

DESIGNS, TRIAL_STARTS, STEPS = 24, 250, 700
# The first step, over the plant's fastest time scale. The last is this many times as long.
FIRST_STEP, LENGTHENING = 0.1, 5.0
# A run has converged within this share of the region.
NEAR = 0.03


@dataclass(frozen=True)
class Trial:
    """Under v = clip(Ke), `farthest` is the share of the region that each start's run needs.

    It is infinite for a run that does not converge.
    """

    K: Array
    starts: Array
    farthest: Array


def best_trial(plant: SampledPlant, count: int, rng: np.random.Generator) -> Trial:
    (A, B), n = plant.linearised(plant.scenarios[0]), len(plant.states)
    weights = 10 ** rng.uniform(0, 3, (DESIGNS, n))
    gains = np.array([unit_lqr(A, B, q)[1] for q in weights])
    starts = plant.anywhere(count, rng)
    few = starts[: TRIAL_STARTS * (n - 1)]
    runs = _farthest(plant, gains.repeat(len(few), axis=0), np.tile(few, (DESIGNS, 1)))
    held = np.sum(runs.reshape(DESIGNS, -1) < 1, axis=1)
    K = gains[np.argmax(held / [3 if _rests_elsewhere(plant, K, few) else 1 for K in gains])]
    return Trial(K, starts, _farthest(plant, np.tile(K, (count, 1, 1)), starts))


def _closed_loop(plant: SampledPlant, gains: Array, x: Array) -> Array:
    assert plant.input_bounds is not None
    v = np.clip((gains @ x[..., None])[..., 0], *plant.input_bounds.T)
    return plant.field.values(np.hstack([x, v, np.tile(plant.scenarios[0], (len(x), 1))]))


def _rests_elsewhere(plant: SampledPlant, K: Array, starts: Array) -> bool:
    """Whether Newton's method finds another equilibrium. Runs miss a saddle, but V cannot."""
    x, steps = starts[:60] - starts[:60] @ np.linalg.pinv(K) @ K, 1e-6 * np.eye(K.shape[1])
    for _ in range(12):
        flow = _closed_loop(plant, K, x)
        J = np.stack([_closed_loop(plant, K, x + step) - flow for step in steps], axis=2) * 1e6
        move = np.linalg.pinv(np.nan_to_num(J)) @ np.nan_to_num(flow)[..., None]
        x = np.clip(x - move[..., 0], *plant.inner.T)
    still = np.abs(_closed_loop(plant, K, x)).max(axis=1) < 1e-6
    return bool(np.any(still & (np.abs(x).max(axis=1) > NEAR)))


def _farthest(plant: SampledPlant, gains: Array, x: Array) -> Array:
    """By the midpoint rule, with short steps where a run moves fast. Ended runs are dropped."""
    low, high = plant.inner.T
    result, farthest, live = np.full(len(x), np.inf), np.zeros(len(x)), np.arange(len(x))
    for longest in FIRST_STEP / plant.fastest * np.geomspace(1, LENGTHENING, STEPS):
        size = np.maximum(x / low, x / high).max(axis=1)
        farthest = np.maximum(farthest, size)
        result[live[size < NEAR]] = farthest[size < NEAR]
        going = (size >= NEAR) & (size < 1)
        if not going.any():
            break
        x, gains, farthest, live = x[going], gains[going], farthest[going], live[going]
        rates = _closed_loop(plant, gains, x)
        h = longest / np.maximum(1, 10 * longest * np.abs(rates).max(axis=1, keepdims=True))
        x = x + h * _closed_loop(plant, gains, x + h / 2 * rates)
    return result
