"""How near the linearised plant comes to an unstable mode that no input reaches.

Hautus's test: (A, B) can be stabilised just if [A − λI, B] has full rank at each eigenvalue λ
that is not stable. The same test of (Aᵀ, Cᵀ) finds a mode that no measurement sees.
"""

from collections.abc import Iterator

import numpy as np

from uclf_checker.algebra.bounds import sign_on
from uclf_checker.algebra.expression import ZERO
from uclf_checker.algebra.identity import cancels
from uclf_checker.algebra.polynomial import numbered
from uclf_model.conversion import to_expr
from uclf_model.numerics.values import columns
from uclf_model.parameter_set import ParameterSet
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.prepare.equilibrium import Rest

SUSPICIOUS = 1e-5


class Reachability:
    """A numerical screen. What it finds is only a place to look for an exact witness.

    Here θ is a point of `uncertain`: the parameters, the set points, and the disturbances that
    vanish at rest. `rest` holds the states, the inputs, and the other disturbances at 0, or at
    their middles. `jacobian` is [A B] there or, for the `dual`, [Aᵀ Cᵀ]. The dual also looks for
    modes that neither grow nor decay.
    """

    def __init__(self, problem: Problem, rest: Rest, dual: bool = False) -> None:
        self._given, self.dual = rest, dual
        self.problem, plant, statement = problem, problem.plant, problem.statement
        names, rows = statement.states + statement.inputs, statement.dynamics.values()
        self.rest = dict(zip(names, map(to_expr, rest.states + rest.inputs), strict=True))
        roots = zip(numbered("@c", len(rest.roots)), rest.roots, strict=True)
        middles = {c: sum(side) / 2 for c, side in roots}
        self.rest = {name: value.substitute(middles) for name, value in self.rest.items()}
        resting = [F.substitute(self.rest) for F in rows]
        for d, (low, high) in statement.disturbances.items():
            if not all(cancels(F.derivative(d)) for F in resting):
                self.rest[d] = (low + high) / 2 if sign_on(low * high) > 0 else ZERO
        if dual:
            outputs = (*rows, *statement.measurements.values())
            slopes = [[F.derivative(x) for F in outputs] for x in statement.states]
        else:
            slopes = [[F.derivative(z) for z in names] for F in rows]
        self.jacobian = [[slope.substitute(self.rest) for slope in row] for row in slopes]
        sides = dict(zip(plant.parameters, plant.Theta.bounds, strict=True)) | dict(plant.setpoints)
        sides |= {d: side for d, side in plant.disturbances.items() if d.name not in self.rest}
        self.uncertain = ParameterSet(tuple(sides), tuple(sides.values()), plant.Theta.inequalities)

    def unstabilisable(self, box: Array) -> Array | None:
        """A θ of Θ within the box at which Hautus's test nearly fails, if one is found."""
        Theta, rng = self.uncertain, np.random.default_rng(0)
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
        box = self.uncertain.box
        width, screens = box[:, 1] - box[:, 0], [self]
        if self.problem.statement.measurements:
            screens.append(Reachability(self.problem, self._given, not self.dual))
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
            if all(screen.unstabilisable(part) is None for screen in screens):
                yield part

    def nearest_mode(self, theta: Array) -> tuple[complex, Array]:
        """The eigenvalue at which the test comes nearest to failing, and each state's share."""
        weights, n = self._weights(theta[None]), len(self.jacobian)
        both, eye = self._matrices(theta[None])[0] * weights, np.eye(*weights.shape)
        poles = [s for s in np.linalg.eigvals(both[:, :n]) if s.real > self._least_growth]
        s = min(poles, key=lambda s: np.linalg.svd(both - s * eye)[1][-1], default=0j)
        shares = np.abs(np.linalg.svd(both - s * eye)[0][:, -1])
        return complex(np.round(s, 6) / weights[0, 0]), shares

    @property
    def _least_growth(self) -> float:
        return -1e-7 if self.dual else 1e-7

    def _matrices(self, points: Array) -> Array:
        at = {s.name: column for s, column in zip(self.uncertain.symbols, points.T, strict=True)}
        entries = columns([a for row in self.jacobian for a in row], at, len(points))
        matrices = entries.reshape(len(points), len(self.jacobian), -1)
        return np.asarray(np.nan_to_num(matrices, posinf=0, neginf=0))

    def _weights(self, points: Array) -> Array:
        """Factors for the entries of [A B] that undo the user's choice of units."""
        typical, n = np.abs(self._matrices(points)).max(axis=0), len(self.jacobian)
        rows, places = np.nonzero(typical)
        eye = np.eye(typical.shape[1] + 1)
        logarithms = -np.log(typical[rows, places])
        fit = np.linalg.lstsq(eye[places] - eye[rows] - eye[-1], logarithms)[0]
        weights: Array = np.exp(fit[None, :-1] - fit[:n, None] - fit[-1])
        return weights

    def _gaps(self, points: Array, weights: Array) -> Array:
        """The least singular value of [A − λI, B] over the unstable eigenvalues λ, or 1."""
        both, n = self._matrices(points) * weights, len(self.jacobian)
        eigenvalues = np.linalg.eigvals(both[:, :, :n])
        owners, which = np.nonzero(eigenvalues.real > self._least_growth)
        shifted = both[owners] - eigenvalues[owners, which, None, None] * np.eye(*both.shape[1:])
        gaps = np.ones(len(points))
        np.minimum.at(gaps, owners, np.linalg.svd(shifted, compute_uv=False)[:, -1] / 4)
        return gaps
