"""How near the linearised plant comes to an unstable mode that no input reaches."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.prepare.equilibrium import Rest
from uclf_synth.prepare.numeric import value_of

SUSPICIOUS = 1e-5


class Reachability:
    """A numerical screen. What it finds is only a place to look for an exact witness."""

    def __init__(self, problem: Problem, rest: Rest) -> None:
        self.problem, plant = problem, problem.plant
        at = dict(zip(plant.states + plant.inputs, rest.states + rest.inputs, strict=True))
        self.A = sp.Matrix(plant.dynamics).jacobian(plant.states).xreplace(at)
        self.B = plant.B.xreplace(at)

    def unstabilisable(self, box: Array) -> Array | None:
        """A θ of Θ within the box at which Hautus's test nearly fails, if one is found."""
        Theta, rng = self.problem.plant.Theta, np.random.default_rng(0)
        low, high = box.T
        corners = np.where(rng.random((32, len(low))) < 0.5, low, high)
        points = np.vstack([(low + high) / 2, corners, rng.uniform(low, high, (200, len(low)))])
        points = points[[Theta.contains(theta) for theta in points]] if len(low) else points[:1]
        if not len(points):
            return None
        weights = self._weights(points)
        gaps = self._gaps(points, weights)
        points, gaps = points[(best := np.argsort(gaps, kind="stable")[:6])], gaps[best]
        # The gap is a cone about a bad θ, which a shrinking random search finds with ease.
        for step in np.geomspace(0.2, 1e-9, 70) if len(low) and 1e-12 < gaps[0] < 1 else ():
            shifts = step * (high - low) * rng.normal(size=(len(points), 8, len(low)))
            trials = np.clip(points[:, None] + shifts, low, high)
            values = self._gaps(trials.reshape(-1, len(low)), weights).reshape(len(points), -1)
            for i, j in enumerate(values.argmin(axis=1)):
                if values[i, j] < gaps[i] and Theta.contains(trials[i, j]):
                    points[i], gaps[i] = trials[i, j], values[i, j]
            if gaps.min() > 300 * step:
                break
        return points[gaps.argmin()] if gaps.min() < SUSPICIOUS else None

    def sound_boxes(self, bad: Array) -> Iterator[Array]:
        """Large parts of Θ's box, each with one interval cut short, that pass the screen."""
        box = self.problem.plant.Theta.box
        width = box[:, 1] - box[:, 0]
        cuts = [
            (
                abs(end - (new := bad[i] + (2 * side - 1) * share * width[i])) / width[i],
                i,
                side,
                new,
            )
            for share in (0.1, 0.2, 0.35, 0.5, 0.7)
            for i in range(len(box))
            for side, end in enumerate(box[i])
            if (end - bad[i]) * (2 * side - 1) > (share + 0.02) * width[i]
        ]
        for _, i, side, new in sorted(cuts, reverse=True):
            part = box.copy()
            part[i, 1 - side] = round(new, 2 - int(np.floor(np.log10(width[i]))))
            if self.unstabilisable(part) is None:
                yield part

    def _matrices(self, points: Array) -> Array:
        values = dict(zip(self.problem.plant.parameters, points.T, strict=True))
        both = sp.Matrix.hstack(self.A, self.B)
        entries = [value_of(entry, values) + np.zeros(len(points)) for entry in both]
        return np.asarray(np.nan_to_num(np.array(entries).T.reshape(len(points), *both.shape)))

    def _weights(self, points: Array) -> Array:
        """Factors for the entries of [A B] that undo the user's choice of units."""
        typical, n = np.abs(self._matrices(points)).max(axis=0), self.A.rows
        rows, columns = np.nonzero(typical)
        eye = np.eye(typical.shape[1] + 1)
        fit = np.linalg.lstsq(eye[columns] - eye[rows] - eye[-1], -np.log(typical[rows, columns]))[
            0
        ]
        weights: Array = np.exp(fit[None, :-1] - fit[:n, None] - fit[-1])
        return weights

    def _gaps(self, points: Array, weights: Array) -> Array:
        """The least singular value of [A − λI, B] over the unstable eigenvalues λ, or 1."""
        both, n = self._matrices(points) * weights, self.A.rows
        eigenvalues = np.linalg.eigvals(both[:, :, :n])
        owners, which = np.nonzero(eigenvalues.real > 1e-7)
        shifted = both[owners] - eigenvalues[owners, which, None, None] * np.eye(*both.shape[1:])
        gaps = np.ones(len(points))
        np.minimum.at(gaps, owners, np.linalg.svd(shifted, compute_uv=False)[:, -1] / 4)
        return gaps
