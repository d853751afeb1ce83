"""What the gains are tuned for, on the linearised loops as they are sampled and delayed.

The loops are those of the centre and the corners of Θ, with the actuators a little off. The cost
adds the logarithms of three sums of squares: the quadratic cost from the starts, the same for a
step of each set point, and the targets' error after a step of each load. Time is weighted by
e^(2αt), so a finite cost means a decay of α. Penalties hold the peak sensitivity, the ripple and
the observer's poles.

A sum tr(CXCᵀ) with X = AXAᵀ + BBᵀ has the differential 2⟨PAX, dA⟩ + 2⟨PB, dB⟩ + 2⟨CX, dC⟩, where
P = AᵀPA + CᵀC. Only the cheap map from the gains to A, B and C is differenced.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uclf_model.numerics.digital import Loop, Plant, closed, gramian, held, peaks, waiting
from uclf_model.sampling import Array
from uclf_synth.observer.gains import Structure

ACTUATOR_GAINS = (0.9, 1.1)
# The ripple that is allowed, as a share of an input's half-range, and the price of more.
RIPPLE, RIPPLE_PRICE = 0.01, 5.0
# The least decay and damping of the observer's own poles, and the most that they turn in a sample.
OBSERVER_DECAY, OBSERVER_DAMPING, OBSERVER_SPEED, POLE_PRICE = 0.3, 0.6, 1.5, 3.0
# Swapping the observer's poles with the feedback's leaves the linear loop alone. Under saturation
# the smaller K does far better, so its size has this price.
GAIN_PRICE = 0.03
# A load on each input, as a share of its half-range, beside those that the parameters make.
INPUT_LOAD = 0.02
# The proof is in continuous time, so the corners are also tuned at a period this much shorter.
FINER = 16
STEP = 1e-7


class Timing(NamedTuple):
    """In scaled time. `noise` multiplies the sensors' own, and is at least `floor`."""

    period: float
    delay: float
    noise: float = 1.0
    floor: float = 0.0


@dataclass(frozen=True)
class Aim:
    """The decay of the central loop and of the others, the limit on the peak with the price of
    passing it, and the weights of the loads and of the input."""

    decay: float
    corner_decay: float
    peak: float
    peak_price: float
    loads: float
    effort: float


class Loops:
    """The held plants at these rows of (p, s), each with an actuator's gain and a timing."""

    def __init__(self, structure: Structure, cases: list[tuple[Array, float, Timing]]) -> None:
        self.structure, sensed = structure, structure.sensed
        known, depth = np.array([c[0] for c in cases]), max(waiting(*c[2][:2]) for c in cases)
        plants = [
            held(Plant(A, gain * B, C), timing.period, timing.delay, depth)
            for (A, B, C), (_, gain, timing) in zip(sensed.linearised(known), cases, strict=True)
        ]
        self.plant = Plant(*map(np.array, zip(*plants, strict=True)))
        self.periods = np.array([timing.period for *_, timing in cases])
        self.noise = np.maximum(sensed.noise * cases[0][2].noise, cases[0][2].floor)
        self.misses = sensed.misses(known)
        self.size = self.plant.A.shape[-1] + sensed.n + len(structure.T)
        self.states = np.eye(sensed.n, self.size)

    def at(self, vectors: Array) -> tuple[Loop, list[Array]]:
        """The loops, and ξ(0) for the starts, the steps and the loads, a column for each.

        The axes are the vectors of gains, the cases, and each matrix's two.
        """
        structure, sensed, n = self.structure, self.structure.sensed, self.structure.sensed.n
        gains = structure.split(vectors[:, None])
        feedback = structure.feedback(gains)
        loop = closed(self.plant, feedback, self.periods[:, None, None])
        # The controller's rest, for a rest of the outputs and inputs.
        rest = -np.linalg.solve(feedback.A, np.concatenate([feedback.B, feedback.E], axis=-1))
        first = structure.first_gain(gains) @ self.plant.C[..., :n]
        (loads, steps), middle = sensed.moves, sensed.starts[0][:, None]
        loads = np.vstack([loads, INPUT_LOAD * np.eye(loads.shape[1])[-sensed.m :]]).T
        spread, misses = np.diag(sensed.spread / np.sqrt(3)), self.misses[:, :, None]
        guess = first @ middle
        guess[..., :n, :] = middle

        def stacked(x: Array, z: Array) -> Array:
            columns = np.zeros((*loop.A.shape[:-1], x.shape[-1]))
            columns[..., :n, :], columns[..., self.size - z.shape[-2] :, :] = x, z
            return columns

        centre = stacked(middle - misses[:, :n], guess - rest @ misses[:, n:])
        moved = np.broadcast_to(steps.T[:n], (len(vectors), 1, n, len(steps)))
        return loop, [
            np.concatenate([centre, stacked(spread, first @ spread)], axis=-1),
            stacked(steps.T[:n], np.concatenate([moved, gains.N], axis=-2)),
            stacked(loads[:n], rest @ loads[n:]),
        ]

    def decays(self, vector: Array) -> Array:
        return _decays(self.at(vector[None])[0].A[0], self.periods)


class Cost(Loops):
    def __init__(self, structure: Structure, timing: Timing) -> None:
        corners, finer = structure.sensed.corners, Timing(timing.period / FINER, 0.0)
        cases = [(corners[0], 1.0, timing)]
        others = corners[1:] if len(corners) > 1 else corners
        cases += [(corner, gain, timing) for corner in others for gain in ACTUATOR_GAINS]
        self.sampled = np.arange(len(cases) + len(others)) < len(cases)
        super().__init__(structure, cases + [(corner, 1.0, finer) for corner in others])
        shares = np.where(self.sampled, 0.45 / (len(cases) - 1), 0.05 / len(others))
        self.shares = np.append(0.5, shares[1:])
        poles = np.linalg.eigvals(structure.sensed.nominal.A)
        self.fastest = max(OBSERVER_SPEED / timing.period, 1.2 * np.abs(poles).max())
        self.ringing = OBSERVER_DAMPING * poles.imag.max()

    def shifts(self, aim: Aim) -> Array:
        """The α of each loop."""
        others = np.where(self.sampled, 1, 0.5)[1:] * aim.corner_decay
        return np.append(aim.decay, others)

    def __call__(self, vector: Array, steps: Array, aim: Aim, shifts: Array) -> tuple[float, Array]:
        """The cost, and its slope along each row of `steps`."""
        vectors = np.vstack([vector, vector + STEP * steps])
        if not (self.decays(vector) > shifts).all():
            return np.inf, np.zeros(len(steps))
        loop, (starts, moves, loads) = self.at(vectors)
        (states, inputs), targets = self.structure.sensed.weights, self.structure.targets
        lead = loop.U.shape[:-2]
        weighted = np.broadcast_to(states[:, None] * self.states, (*lead, *self.states.shape))
        outputs = np.concatenate([weighted, aim.effort * inputs[:, None] * loop.U], axis=-2)
        errors = targets @ self.plant.C @ np.eye(self.plant.A.shape[-1], self.size)
        A = loop.A * np.exp(shifts * self.periods)[:, None, None]
        terms = [
            (1.0, starts, outputs),
            (0.5 * bool(moves.any()), moves, outputs),
            (aim.loads * bool(targets.any()), loads, errors[None]),
        ]
        K = self.structure.split(vectors).K
        # Each part is a row of values: the cost itself, and then its tangent at each step.
        total = self._poles(vectors) + GAIN_PRICE * np.log1p(np.sum(K**2, axis=(1, 2)))
        for weight, B, C in terms:
            total += weight * np.log(_squares(A, B, C)) @ self.shares if weight else 0
        if shifts.min() >= 0:
            total += self._ripple(loop) + aim.peak_price * self._peak(loop, aim.peak)
        return float(total[0]), (total[1:] - total[0]) / STEP

    def _ripple(self, loop: Loop) -> Array:
        A, _, N, U, D = (M[..., self.sampled, :, :] for M in loop)
        spread = self.noise / np.sqrt(3)
        power = _squares(A, N * spread, U) + np.sum((D * spread) ** 2, axis=(2, 3))
        excess = np.log(power.mean(axis=1) / (RIPPLE**2 * U.shape[-2]))
        return np.asarray(RIPPLE_PRICE * np.maximum(excess, 0) ** 2)

    def _peak(self, loop: Loop, limit: float) -> Array:
        A, B, _, U, _ = (M[..., self.sampled, :, :] for M in loop)
        heights, z = peaks(A[0], B, U[0])
        if heights.max() <= limit:
            return np.zeros(len(A))
        R = np.linalg.inv(z[:, None, None] * np.eye(self.size) - A[0])
        left, _, right = np.linalg.svd(U[0] @ R @ B + np.eye(B.shape[-1]))
        a, b = left[:, :, :1].conj().mT, R @ B @ right[:, :1].conj().mT
        tangent = _dot(((a @ U[0] @ R).mT * b.mT).real, A) + _dot((a.mT * b.mT).real, U)
        return np.asarray(np.mean(np.maximum(np.log((heights + tangent) / limit), 0) ** 2, axis=1))

    def _poles(self, vectors: Array) -> Array:
        A, _, C = self.structure.sensed.nominal
        poles = np.linalg.eigvals(A - self.structure.split(vectors).L @ C)
        slow = np.maximum(1 + poles.real / OBSERVER_DECAY, 0)
        fast = np.log(np.maximum(np.abs(poles) / self.fastest, 1))
        # A pole may ring as fast as the plant's own do, but above that it must be well damped.
        damping = (self.ringing - poles.real) / (np.abs(poles) + 1e-9)
        ringing = np.maximum(1 - damping / OBSERVER_DAMPING, 0)
        return np.asarray(POLE_PRICE * np.sum(slow**2 + fast**2 + ringing**2, axis=1))


def _decays(A: Array, periods: Array) -> Array:
    if not np.isfinite(A).all():
        return np.full(len(A), -np.inf)
    return np.asarray(-np.log(np.abs(np.linalg.eigvals(A)).max(axis=1)) / periods)


def _dot(weights: Array, matrices: Array) -> Array:
    """The inner product with each matrix's change from the first."""
    return np.asarray(np.einsum("sij,bsij->bs", weights, matrices - matrices[0]))


def _squares(A: Array, B: Array, C: Array) -> Array:
    """Σ‖CAᵏB‖² for the first vector of gains, and its tangent at the others."""
    X, P = gramian(A[0], B[0]), gramian(A[0].mT, C[0].mT)
    tangent = _dot(P @ A[0] @ X, A) + _dot(P @ B[0], B) + _dot(C[0] @ X, C)
    return np.asarray(np.sum(C[0] @ X * C[0], axis=(1, 2)) + 2 * tangent)
