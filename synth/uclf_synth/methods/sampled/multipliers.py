"""The S-procedure's weights for many cells at once.

For each cell: maximise t over weights μ ≥ 0 that sum to 1, with Σ μₖ·Aₖᵥ ≽ t·I at every vertex v.
Each program has a few unknowns, and there are thousands of them, so one barrier method (Boyd and
Vandenberghe, Convex Optimization, chapter 11) runs on all of them together, and drops each as soon
as the sign of its t is known.
"""

from dataclasses import dataclass

import numpy as np

from uclf_model.sampling import Array

NEWTON_STEPS, SHARPENING = 40, 8.0
_LENGTHS = np.array([0.99, 0.95, 0.9, 0.8, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01, 1e-3, 1e-4])


@dataclass(frozen=True)
class Weighing:
    """For each cell the `weights`, their `margin` t, and the `dual` matrix of each vertex.

    The weights are scaled so that rounding them to integers costs less than half the margin.
    """

    weights: Array
    margin: Array
    dual: Array


def weigh(forms: Array) -> Weighing:
    """`forms` is indexed by cell, weight, vertex, row and column."""
    cells, count, vertices, n, _ = forms.shape
    norms = np.linalg.norm(forms, axis=(3, 4)).max(axis=2) + 1e-150
    minus_one = np.broadcast_to(-np.eye(n), (cells, 1, vertices, n, n))
    A = np.concatenate([forms / norms[..., None, None, None], minus_one], axis=1)
    x = np.full((cells, count + 1), 1 / count)
    x[:, -1] = np.linalg.eigvalsh(A[:, :-1].mean(axis=1)).min(axis=(1, 2)) - 0.1
    terms, dual = vertices * n + count, np.zeros((cells, vertices, n, n))
    sharpness, live = np.full(cells, 4.0 * terms), np.arange(cells)
    for _ in range(NEWTON_STEPS):
        x[live], dual[live], centred = _newton_step(A[live], x[live], sharpness[live])
        # At the centre, the best margin is within terms/sharpness of this one.
        t, gap = x[live, -1], np.where(centred, 1.2 * terms / sharpness[live], np.inf)
        sharpness[live[centred > 0]] *= SHARPENING
        if not len(live := live[(t <= 0) & (t + gap > 0) & (gap > 1e-8)]):
            break
    unit = count * norms.max(axis=1) / np.maximum(x[:, -1], 1e-12)
    return Weighing(unit[:, None] * x[:, :-1] / norms, x[:, -1], dual)


def _newton_step(A: Array, x: Array, sharpness: Array) -> tuple[Array, Array, Array]:
    """One step on −sharpness·t − Σ log det(Σ xₖAₖᵥ) − Σ log μₖ, with Σ μ fixed."""
    cells, size = x.shape
    root = np.linalg.inv(np.linalg.cholesky(np.einsum("ck,ckvij->cvij", x, A)))
    scaled = root[:, None] @ A @ root.swapaxes(2, 3)[:, None]
    flat, weights = scaled.reshape(cells, size, -1), np.arange(size - 1)
    system, descent = np.zeros((cells, size + 1, size + 1)), np.zeros((cells, size + 1))
    system[:, :size, :size] = flat @ flat.swapaxes(1, 2)
    system[:, weights, weights] += x[:, :-1] ** -2
    system[:, weights, size] = system[:, size, weights] = 1
    descent[:, :size] = np.einsum("ckvii->ck", scaled)
    descent[:, :size] += np.column_stack([1 / x[:, :-1], sharpness])
    system[:, range(size), range(size)] *= 1 + 1e-13
    step = np.linalg.solve(system, descent[..., None])[:, :size, 0]
    spectrum = np.linalg.eigvalsh(np.einsum("ck,ckvij->cvij", step, scaled)).reshape(cells, -1)
    spectrum = np.column_stack([spectrum, step[:, :-1] / x[:, :-1]])
    lengths = _LENGTHS / np.maximum(-spectrum.min(axis=1, keepdims=True), 0.5)
    gains = np.log1p(lengths[..., None] * spectrum[:, None]).sum(axis=2)
    gains += lengths * (sharpness * step[:, -1])[:, None]
    length = np.take_along_axis(lengths, gains.argmax(axis=1)[:, None], axis=1)
    centred = np.sum(step * descent[:, :size], axis=1) < 1
    return x + length * step, root.swapaxes(2, 3) @ root, centred
