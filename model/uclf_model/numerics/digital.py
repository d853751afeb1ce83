"""A linear plant under a linear output feedback that is sampled, held and delayed.

The controller dz/dt = Az + By + Eu, u = Cz moves on at each sample by z ← z + Φ·dz/dt, where
Φ = h·(I − hA/2)⁻¹, and then gives its input. That is the trapezoidal rule with y and u held, so the
observer is stable at any period h. Every matrix here may have leading axes, for many loops at once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from uclf_model.margins import Complex
from uclf_model.sampling import Array

FREQUENCIES, MOST_DOUBLINGS = 90, 45


class Plant(NamedTuple):
    """dx/dt, or the next x, is Ax + Bu, and y = Cx."""

    A: Array
    B: Array
    C: Array


class Feedback(NamedTuple):
    A: Array
    B: Array
    E: Array
    C: Array


class Loop(NamedTuple):
    """The next ξ = (x, z) is Aξ + B·load + N·noise, and the input is Uξ + D·noise."""

    A: Array
    B: Array
    N: Array
    U: Array
    D: Array


def waiting(period: float, delay: float) -> int:
    """How many inputs are on their way to the plant at once."""
    return math.ceil(delay / period - 1e-9)


def held(plant: Plant, period: float, delay: float, depth: int) -> Plant:
    """One plant from sample to sample. Its state ends in the last `depth` inputs, newest first."""
    (n, m), late = plant.B.shape, waiting(period, delay)
    generator = np.block([[plant.A, plant.B], [np.zeros((m, n + m))]])
    # The older of two inputs acts for the first part of the period, and the newer for the rest.
    whole, second = (expm(generator * time)[:n] for time in (period, late * period - delay))
    size = n + depth * m
    inputs = np.zeros((size, depth + 1, m))
    inputs[:n, late] = whole[:, n:] - second[:, n:]
    inputs[:n, max(late - 1, 0)] += second[:, n:]
    inputs[n:] = np.eye(depth * m, (depth + 1) * m).reshape(depth * m, depth + 1, m)
    A = np.hstack([np.eye(size, n) @ whole[:, :n], inputs[:, 1:].reshape(size, depth * m)])
    return Plant(A, inputs[:, 0], plant.C @ np.eye(n, size))


def closed(plant: Plant, feedback: Feedback, period: Array | float) -> Loop:
    """The loop of a held plant."""
    A, B, E, C = feedback
    n, unit = plant.A.shape[-1], np.eye(A.shape[-1])
    step = period * np.linalg.inv(unit - period / 2 * A)
    G = step @ B
    lead = np.broadcast_shapes(G.shape[:-2], plant.A.shape[:-2])
    loop = np.zeros((*lead, n + len(unit), n + len(unit)))
    loop[..., n:, :n], loop[..., n:, n:] = G @ plant.C, unit + step @ (A + E @ C)
    U, D = C @ loop[..., n:, :], C @ G
    loop[..., :n, :n] = plant.A
    loop[..., :n, :] += plant.B @ U
    N = np.concatenate([plant.B @ D, np.broadcast_to(G, (*lead, *G.shape[-2:]))], axis=-2)
    return Loop(loop, np.eye(n + len(unit), n) @ plant.B, N, U, D)


def gramian(A: Array, B: Array) -> Array:
    """Σ AᵏBBᵀAᵏᵀ for a stable A, by Smith's doubling."""
    total = B @ B.mT
    for _ in range(MOST_DOUBLINGS):
        total, A = total + A @ total @ A.mT, A @ A
        if np.abs(A).max() < 1e-6:
            break
    return np.asarray(total)


def peaks(A: Array, B: Array, U: Array) -> tuple[Array, Complex]:
    """For each loop, the peak of the sensitivity at the plant's input, and the e^jωh of it."""
    poles, modes = np.linalg.eig(A)
    slowest = np.clip(np.abs(np.log(poles + 0j + 1e-300)).min(axis=1) / 5, 1e-9, 0.1)
    angles = np.hstack([np.geomspace(slowest, np.pi, FREQUENCIES, axis=1), np.abs(np.angle(poles))])
    left, right, rows = U @ modes, np.linalg.solve(modes, B), np.arange(len(A))
    for _ in range(2):
        z = np.exp(1j * angles)
        S = (left[:, None] / (z[:, :, None, None] - poles[:, None, None])) @ right[:, None]
        S += np.eye(S.shape[-1])
        single = S.shape[-1] == 1
        sizes = np.abs(S[..., 0, 0]) if single else np.linalg.svd(S, compute_uv=False)[..., 0]
        top = rows, sizes.argmax(axis=1)
        angles = np.outer(angles[top], np.geomspace(1 / 1.08, 1.08, 17))
    return sizes[top], z[top]


def ripples(loop: Loop, noise: Array) -> Array:
    """Each input's rms, under independent noise that is uniform within these bounds."""
    spread = noise / np.sqrt(3)
    carried = np.sum(loop.U @ gramian(loop.A, loop.N * spread) * loop.U, axis=-1)
    return np.asarray(np.sqrt(carried + np.sum((loop.D * spread) ** 2, axis=-1)))
