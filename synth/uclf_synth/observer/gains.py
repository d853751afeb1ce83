"""The controller, about the rest point of the central θ and for that plant's A, B and C:

    dx̂/dt = Ax̂ + Bu + L(y − Cx̂),    dq/dt = T·(y, u) + W(u − v),    v = −Kx̂ − G(q − Ns),

and u = sat(v). The observer is given the saturated input, and W = −G⁺ unwinds the integrators q at
the loop's own rate. The gains K, G, L and N are one vector. Methods take a row for each of many.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uclf_model.numerics.digital import Feedback
from uclf_model.numerics.lqr import lqr
from uclf_model.sampling import Array
from uclf_synth.observer.sensed import Sensed

# The weights of the first guesses: on the input, on the integrators, and on the process's noise.
EFFORTS, INTEGRALS, SURPRISES = (0.1, 1, 10, 100), (0.2, 0.6), (1, 30, 1e3, 3e4)


class Gains(NamedTuple):
    K: Array
    G: Array
    L: Array
    N: Array


@dataclass
class Structure:
    """`T` has the integrated sums, for outputs and inputs of unit size."""

    sensed: Sensed
    T: Array
    unwinding: float = 1.0

    def __post_init__(self) -> None:
        sensed, k = self.sensed, len(self.T)
        setpoints = sensed.moves[1]
        self.shapes = (sensed.m, sensed.n), (sensed.m, k), (sensed.n, sensed.p), (k, len(setpoints))
        self.targets = self.T[:, : sensed.p]
        # The set points at which the plant would rest with a given output.
        self.resting = np.linalg.pinv(self.T @ setpoints[:, sensed.n :].T, 1e-6) @ self.targets

    def split(self, vectors: Array) -> Gains:
        parts = np.split(vectors, np.cumsum([a * b for a, b in self.shapes])[:-1], axis=-1)
        pairs = zip(parts, self.shapes, strict=True)
        return Gains(*(part.reshape(*vectors.shape[:-1], *shape) for part, shape in pairs))

    def sizes(self, vector: Array) -> Array:
        """A natural step for each gain."""
        K, G, L, N = (np.abs(part).ravel() for part in self.split(vector))
        usual = [part + 0.1 * part.sum() / max(len(part), 1) + 1e-9 for part in (K, G, L)]
        return np.concatenate([*usual, N + 0.5])

    def unwinder(self, gains: Gains) -> Array:
        """W."""
        return np.asarray(-self.unwinding * np.linalg.solve(gains.G.mT @ gains.G, gains.G.mT))

    def feedback(self, gains: Gains) -> Feedback:
        (K, G, L, _), W, (A, B, C) = gains, self.unwinder(gains), self.sensed.nominal
        lead, (k, n) = K.shape[:-2], (len(self.T), len(A))
        own = np.zeros((*lead, n + k, n + k))
        own[..., :n, :n], own[..., n:, :n], own[..., n:, n:] = A - L @ C, W @ K, W @ G
        targets, pushes = (np.broadcast_to(M, (*lead, *M.shape)) for M in (self.targets, B))
        return Feedback(
            own,
            np.concatenate([L, targets], axis=-2),
            np.concatenate([pushes, self.T[:, len(C) :] + W], axis=-2),
            -np.concatenate([K, G], axis=-1),
        )

    def first_gain(self, gains: Gains) -> Array:
        """(x̂, q) for the first output. q is as if the loop had rested there, so nothing jumps."""
        guess = self.sensed.first_gain
        estimates = np.broadcast_to(guess, (*gains.K.shape[:-2], *guess.shape))
        return np.concatenate([estimates, gains.N @ self.resting], axis=-2)

    def guesses(self) -> Iterator[Array]:
        """LQG designs with integral action, from gentle to brisk."""
        (A, B, C), k, (states, inputs) = self.sensed.nominal, len(self.T), self.sensed.weights
        n, p = len(A), len(C)
        wide = np.block([[A, np.zeros((n, k))], [self.targets @ C, np.zeros((k, k))]])
        pushes, noise = np.vstack([B, self.T[:, p:]]), B @ B.T / np.sum(B**2) + 0.01 * np.eye(n)
        for effort, integral, surprise in itertools.product(
            EFFORTS, INTEGRALS[: 1 + bool(k)], SURPRISES
        ):
            with suppress(np.linalg.LinAlgError):
                Q = np.diag(np.append(states, np.full(k, integral)) ** 2)
                K = lqr(wide, pushes, Q, effort * np.diag(inputs**2)).K
                L = lqr(A.T, C.T, surprise * noise, np.eye(p)).K.T
                parts = K[:, :n], K[:, n:], L, np.zeros(self.shapes[3])
                yield np.concatenate([part.ravel() for part in parts])
