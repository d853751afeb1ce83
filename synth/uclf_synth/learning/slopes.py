"""Samples of the entries in the claim of `uclf_checker.theorems.quadratic`, and its matrix."""

import numpy as np
from scipy import linalg

from uclf_checker.algebra.expression import add
from uclf_checker.theorems.quadratic import ELSEWHERE, claimed_entries, implicit_rows
from uclf_model.numerics.lqr import inverse, on_sphere
from uclf_model.numerics.plant import Points, ScaledPlant
from uclf_model.sampling import Array
from uclf_synth.learning.estimator import loose_roots
from uclf_synth.methods.quadratic.lmi import transposed

# Samples lie this far beyond the set, since cells at its edge do too.
OVERHANG = 1.03


class Slopes:
    """A sample is [J −E]. The `rows` that have a mass matrix are divided by its central value,
    `inertia`, so that E is near the identity. `limits` are as in `Aim`."""

    def __init__(self, plant: ScaledPlant, limits: Array, paired: bool) -> None:
        self.plant, self.limits, self.rows = plant, limits, implicit_rows(plant.chart)
        entries, self._directions = claimed_entries(plant.chart, self.rows, paired)
        self._entries = [a for row in entries for a in row]
        used = add(*self._entries)
        self.curved = [k for k, x in enumerate(plant.names) if used.has(x, x + ELSEWHERE)]
        central = plant.at(plant.corners[:1]) | dict.fromkeys(self._directions, np.zeros(1))
        masses = self._values(central, np.zeros((1, len(plant.names))))[0, :, len(plant.names) :]
        self.inertia = -masses[self.rows]

    def sampled(self, joint: Array | None, count: int, margin: float) -> Array:
        """From the ellipsoid `joint` in (e, v), or at rest, with varying entries a little off."""
        plant, rng, k = self.plant, np.random.default_rng(count), self.curved
        offsets, elsewhere = np.zeros((2, count, len(plant.names)))
        if joint is not None and k:
            values, vectors = np.linalg.eigh(joint[np.ix_(k, k)])
            radii = OVERHANG * np.minimum(rng.uniform(0, 2, (count, 1)), 1)
            offsets[:, k] = (
                radii * on_sphere(count, len(k), rng) @ (vectors * np.sqrt(np.abs(values))).T
            )
            held = self.limits[~np.delete(self.limits, k, axis=1).any(axis=1)]
            offsets /= np.maximum(np.abs(offsets @ held.T).max(axis=1, initial=0) / OVERHANG, 1)[
                :, None
            ]
            elsewhere = np.sqrt(np.diag(joint)) * rng.choice((-1, -0.5, 0, 0.5, 1), offsets.shape)
        points = plant.at(plant.drawn(count, rng), offsets) | loose_roots(plant, count, rng)
        points |= {name: rng.choice((-1.0, 1.0, 0.3), count) for name in self._directions}
        F = self._values(points, elsewhere)
        if np.isfinite(F).all():
            spans = np.ptp(F, axis=0)
            F += (
                margin
                * rng.choice((-1.0, 1.0), F.shape)
                * np.minimum(spans, np.abs(F) + 0.1 * spans)
            )
            F[:, self.rows] = inverse(self.inertia) @ F[:, self.rows]
        return F

    def rise(self, F: Array, WY: Array, Z: Array, margin: Array) -> Array:
        """The matrix that must be negative definite, for WY = [W; KW] and the margin 2λW + G."""
        n, r, lifted = self.plant.n, len(self.rows), len(self.plant.names)
        moved = F[..., lifted:] @ Z
        moved[..., :n] += F[..., :lifted] @ WY
        half = np.zeros((*moved.shape[:-2], n + r, n + r))
        half[..., [n + self.rows.index(k) if k in self.rows else k for k in range(n)], :] = moved
        half[..., self.rows, :] += Z
        half[..., :n, :n] += margin / 2
        return half + transposed(half)

    def whitening(self, W: Array) -> Array:
        """A congruence under which the claim's matrix is of about unit size."""
        reaches = np.diag(np.diag(W)[self.rows] ** -0.5)
        return np.asarray(
            linalg.block_diag(inverse(np.asarray(np.linalg.cholesky(W), float)), reaches), float
        )

    def multiplier(self, Z: Array, ratios: Array) -> Array:
        """Z as the checker takes it, in a frame whose scales are these multiples of the plant's."""
        change = linalg.block_diag(np.diag(1 / ratios), self.inertia.T)
        return np.asarray(Z @ change / ratios[self.rows, None])

    def _values(self, points: Points, elsewhere: Array) -> Array:
        marked = {
            x + ELSEWHERE: column for x, column in zip(self.plant.names, elsewhere.T, strict=True)
        }
        return self.plant.values(self._entries, points | marked).reshape(
            len(elsewhere), self.plant.n, -1
        )
