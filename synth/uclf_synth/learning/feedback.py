"""The feedback that the learner uses while V is safely low: the LQR of its current estimate.

The weights are the specification's, or else Bryson's. His rule weighs each quantity by the most
that it may be, and an unstable mode may be no more than the limited inputs can bring back. That
weight is added where LQR would let such a mode escape, in its haste to correct the other states.

A settling time shifts the poles, and a sample period or a delay makes the input dearer until the
loop keeps its margins. The integrator is a disturbance observer: on the linear model it sees only
what is added to the input, so it costs nothing while the model is right.
"""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from scipy.linalg import expm

from uclf_checker.algebra.expression import symbol
from uclf_checker.algebra.polynomial import Poly, ring_of
from uclf_model.margins import POOR_PEAK, is_stable, peak_sensitivity
from uclf_model.numerics.lqr import Regulator, lqr
from uclf_model.numerics.plant import ScaledPlant
from uclf_model.problem import Specification
from uclf_model.sampling import Array, Integers
from uclf_synth.learning.frames import rooms_of
from uclf_synth.sos.terms import exponents_up_to, significant

Table = tuple[tuple[Poly, ...], ...]

# The slowest pole times the settling time, which leaves room for saturation and for learning.
SETTLING = 6.0
# The linear loop must settle in this share of the time, which is simulated in so many steps.
SETTLING_SHARE, STEPS = 0.85, 50
# A state has settled within BAND of its peak, which counts as at least HARDLY of the largest.
BAND, HARDLY = 0.02, 0.05
# The share of the allowed peak above 1 that the feedback may take. The rest is the estimator's.
PEAK_SHARE = 0.6
DEARER, MOST_DEARER = 3.0, 14
# The most terms of a gain's polynomial, and the highest degree.
MOST_TERMS, MOST_DEGREE = 21, 4
# Unstable modes are weighed if, from this share of a state's half-width, LQR would add this share
# to one of them. The weight is then 1 at the last share. Both are of what can be brought back.
USUAL_START, RECKLESS, RECOVERABLE = 0.25, 0.5, 0.7
# A state that a stated cost leaves out has this share of the largest weight, so that it settles.
LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class Weights:
    """The cost is Σ states·e² + Σ effort·v², with the poles left of −shift in the user's time.

    If the inputs' `rooms` are given, the unstable modes are weighed too.
    """

    states: Array
    effort: Array | float = 1.0
    shift: float = 0.0
    rooms: Array | None = None

    def regulators(self, plant: ScaledPlant, known: Array) -> list[Regulator]:
        Q, R = np.diag(self.states), self.effort * np.eye(plant.m)
        shift = self.shift / float(plant.chart.frame.rate)
        found = []
        for A, B in zip(*plant.linearised(known), strict=True):
            Z = np.zeros((0, plant.n)) if self.rooms is None else _unstable_modes(A, B, self.rooms)
            found.append(lqr(A, B, Q + (Z.conj().T @ Z).real / RECOVERABLE**2, R, shift))
        return found


def _unstable_modes(A: Array, B: Array, rooms: Array) -> Array:
    """Rows that give each such mode, as a share of the most that the inputs can bring back.

    For dz/dτ = λz + b·v, that is Σ|b|·room/λ.
    """
    poles, columns = np.linalg.eig(A.T)
    reach = np.abs(columns.T @ B) @ rooms
    kept = poles.real * reach > 0
    return np.asarray(columns.T[kept] * (poles.real[kept] / reach[kept])[:, None])


def _is_reckless(plant: ScaledPlant, rooms: Array) -> bool:
    """Whether Bryson's LQR itself drives an unstable mode far, to correct some other state."""
    regulators = Weights(np.ones(plant.n)).regulators(plant, plant.corners)
    for A, B, regulator in zip(*plant.linearised(plant.corners), regulators, strict=True):
        if len(Z := _unstable_modes(A, B, rooms)):
            step = expm((A - B @ regulator.K) * SETTLING / (STEPS * -regulator.poles.real.max()))
            modes = np.abs(list(accumulate([step] * STEPS, np.matmul, initial=Z)))
            if USUAL_START * (modes - modes[0]).max() > RECKLESS:
                return True
    return False


def _first_weights(plant: ScaledPlant, wanted: Specification) -> Weights:
    """In scaled units. An input that a stated cost leaves out keeps Bryson's weight."""
    if not (wanted.state_cost or wanted.input_cost):
        rooms = rooms_of(plant)[plant.n :]
        return Weights(np.ones(plant.n), rooms=rooms if _is_reckless(plant, rooms) else None)
    chart = plant.chart
    stated = {x.name: float(q) for x, q in {**wanted.state_cost, **wanted.input_cost}.items()}
    costs = np.array([stated.get(x, 0.0) for x in (*chart.plant.states, *chart.plant.inputs)])
    states, inputs = np.split(costs * plant.sizes**2, [plant.n])
    inputs = np.where(inputs > 0, inputs, 1.0)
    states = np.maximum(states, LEAST_WEIGHT * (states.max() or inputs.max()))
    return Weights(states / inputs.max(), inputs / inputs.max())


def weights_for(plant: ScaledPlant, wanted: Specification) -> Weights:
    """The stated weights or Bryson's, changed no more than the specification needs."""
    rate, weights = float(plant.chart.frame.rate), _first_weights(plant, wanted)
    if wanted.settling_time:
        time = wanted.settling_time * rate
        for shift in np.linspace(0, 2 * SETTLING / wanted.settling_time, 21):
            weights = replace(weights, shift=float(shift))
            if _settles(plant, weights, time):
                break
    if lag := rate * ((wanted.sample_period or 0) / 2 + (wanted.delay or 0)):
        allowed = 1 + PEAK_SHARE * ((wanted.peak_sensitivity or POOR_PEAK) - 1)
        tries = [replace(weights, effort=weights.effort * DEARER**k) for k in range(MOST_DEARER)]
        peaks = []
        for trial in tries:
            peaks.append(_lagged_peak(plant, trial, lag))
            if peaks[-1] <= allowed:
                break
        weights = tries[int(np.argmin(peaks))]
    return weights


def _settles(plant: ScaledPlant, weights: Weights, time: float) -> bool:
    """Whether each corner's linear loop settles in time, from an offset of any one state.

    The slowest pole alone does not tell: a shift gathers the poles, and a cluster has a long tail.
    """
    regulators = weights.regulators(plant, plant.corners)
    if -max(r.poles.real.max() for r in regulators) * time < SETTLING:
        return False
    for A, B, regulator in zip(*plant.linearised(plant.corners), regulators, strict=True):
        step = expm((A - B @ regulator.K) * SETTLING_SHARE * time / STEPS)
        errors = np.abs(list(accumulate([step] * 2 * STEPS, np.matmul, initial=np.eye(plant.n))))
        peaks = errors.max(axis=0)
        if (errors[STEPS:] > BAND * np.maximum(peaks, HARDLY * peaks.max(axis=0))).any():
            return False
    return True


def _lagged_peak(plant: ScaledPlant, weights: Weights, lag: float) -> float:
    """The worst peak sensitivity, with the lag as its first Padé approximation."""
    peaks, unit, n = [], np.eye(plant.m), plant.n
    regulators = weights.regulators(plant, plant.corners)
    for A, B, regulator in zip(*plant.linearised(plant.corners), regulators, strict=True):
        slow = np.block([[A, 2 * B], [np.zeros((plant.m, n)), -2 / lag * unit]])
        drive, K = np.vstack([-B, 2 / lag * unit]), np.hstack([regulator.K, 0 * unit])
        peaks.append(peak_sensitivity(slow, drive, K) if is_stable(slow - drive @ K) else np.inf)
    return max(peaks)


def scheduled(plant: ScaledPlant, weights: Weights) -> tuple[Table, Table, Table]:
    """The gain, and the integrator's weights on the error and on its rate."""
    count = len(plant.known)
    degree = max(
        d
        for d in range(MOST_DEGREE + 1)
        if d < 2 or len(exponents_up_to(count, 0, d)) <= MOST_TERMS
    )
    exponents = exponents_up_to(count, 0, degree) if count else np.zeros((1, 0), int)
    angles = np.random.default_rng(0).uniform(0, np.pi, (3 * len(exponents), count))
    known = np.vstack([plant.corners, np.cos(angles)]) if count else plant.corners[:1]
    C, samples = _controlled(plant), []
    for A, B, r in zip(*plant.linearised(known), weights.regulators(plant, known), strict=True):
        settled = -C @ np.linalg.inv(A - B @ r.K)
        H = np.linalg.pinv(settled @ B, 1e-6)
        samples.append([r.K, H @ C, H @ settled])
    terms, values = np.prod(known[:, None] ** exponents, axis=2), np.array(samples)
    gain, on_error, on_rate = (_fitted(plant, terms, exponents, values[:, k]) for k in range(3))
    return gain, on_error, on_rate


def _controlled(plant: ScaledPlant) -> Array:
    """The slopes in e of all that `[equilibrium]` asks for, as rows of unit length."""
    chart = plant.chart
    targets = (value for value, _ in chart.problem.targets.values())
    outputs = [*map(symbol, chart.problem.fixed), *filter(chart.is_in_own_names, targets)]
    slopes = [chart.scaled(y).derivative(e) for y in outputs for e in plant.names[: plant.n]]
    C = plant.values(slopes, plant.at(plant.corners[:1])).reshape(-1, plant.n)
    return np.asarray(C / np.linalg.norm(C, axis=1, keepdims=True)) if len(C) else np.eye(plant.n)


def _fitted(plant: ScaledPlant, terms: Array, exponents: Integers, values: Array) -> Table:
    """Each entry's polynomial of least relative error, without the terms that do not matter."""
    ring, sizes = ring_of(["e1", *plant.chart.p, *plant.chart.s]), np.abs(values).max(axis=(1, 2))

    def polynomial(entry: Array) -> Poly:
        weights = 1 / (np.abs(entry) + 0.2 * np.abs(entry).max() + 1e-9 * sizes + 1e-300)
        found = np.linalg.lstsq(terms * weights[:, None], entry * weights, rcond=None)[0]
        least = max(1e-3 * np.abs(entry).max(), 1e-9 * sizes.max())
        pairs = zip(exponents.tolist(), found, strict=True)
        return ring.from_dict({(0, *k): significant(c, 14) for k, c in pairs if abs(c) > least})

    return tuple(tuple(map(polynomial, row)) for row in values.transpose(1, 2, 0))
