"""The loop at seeded samples of θ and t: its typical sizes, and its modes about the target."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from uclf_checker.errors import InputError
from uclf_control.adaptive.feedback import control, gradient
from uclf_control.adaptive.linearised import Linearised, calmed
from uclf_control.adaptive.predicting import prediction_rate
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.margins import input_units
from uclf_model.parameter_set import Array

SAMPLES, LINEARISED = 64, 16
# The multiples of a gain that are tried for an estimate that acts as an integrator.
MULTIPLES = np.geomspace(0.01, 100, 49)
# A dead zone that no proof sizes holds measurements' errors of this many times the noise.
NOISE_MULTIPLE = 3


class Survey:
    def __init__(self, uclf: Uclf) -> None:
        self.uclf, self.sets, program = uclf, LevelSets(uclf), uclf.program
        self.feedback = "min-norm" if uclf.values.u is None else "certified"
        u, theta = control(uclf, self.feedback), program.copies("theta", uclf.estimate)
        g, inputs = gradient(uclf, u), program.copies("input", u)
        flow, causes = uclf.flow(inputs, theta), [*theta, *inputs]
        self._sizes, self._loop = uclf.kernel([uclf.values.V, *g]), uclf.kernel(flow + g + u)
        self._flow_slopes = uclf.kernel([a for row in flow for a in program.gradient(row, causes)])
        self.rng = np.random.default_rng(0)
        times = self.rng.uniform(0, 20 / uclf.rate, SAMPLES)
        self.cases = [(uclf.plant.Theta.sample(self.rng), t) for t in times]

    @cached_property
    def typical_sizes(self) -> Array:
        """The mean of V and of each |gᵢ| over the certified set, where dθ̂/dt = −γ·g."""
        uclf, sets, rows = self.uclf, self.sets, []
        for theta, t in self.cases:
            offset = sets.sample(self.rng, theta, uclf.level) - sets.target(theta)
            rows.append(self._sizes(offset + sets.target(theta, t), theta, (t,), uclf.known))
        table = np.array([row for row in rows if np.isfinite(row).all()])
        if not len(table) or np.median(table[:, 0]) <= 0:
            raise InputError(
                "V must be defined and positive around the equilibrium, and it is not."
            )
        return np.asarray(np.abs(table).mean(axis=0))

    def noise_level(self) -> float:
        """The level of V that the specification's noise seldom passes at rest."""
        noise = self.uclf.problem.specification.noise
        sizes = NOISE_MULTIPLE * np.array([noise.get(x, 0.0) for x in self.uclf.plant.states])
        if not sizes.any():
            return 0.0
        signs = np.random.default_rng(0).choice([-1, 1], (SAMPLES, len(sizes)))
        pairs = zip(signs * sizes, self.cases, strict=True)
        return max(self.sets.V(self.sets.target(theta) + e, theta) for e, (theta, _) in pairs)

    def damped(self, gain: Array) -> Array:
        """Reset the gain of each parameter whose regressor does not vanish on the target.

        Its estimate is an integrator in the linearised loop: slow with too little gain, and
        ringing with too much. It gets the least gain that nearly gives the fastest decay.
        """
        gain = gain.copy()
        for i in np.flatnonzero(self._integrators):
            trials = np.outer(gain[i] * MULTIPLES, np.eye(len(gain))[i])
            decays = np.array([-self._modes(trial).real.max(axis=1).mean() for trial in trials])
            if decays.max() > 0:
                gain[i] *= MULTIPLES[np.argmax(decays >= 0.9 * decays.max())]
        return gain

    def calmed(self, gain: Array) -> Array:
        """Integrators that are calm alone and on average may ring together, or at a corner of Θ."""
        if self.uclf.target.reference or not self._integrators.any():
            return gain
        lowered = calmed(self._corners, gain * self._integrators)
        return np.where(self._integrators, lowered, gain)

    @cached_property
    def excitation(self) -> Array:
        """The mean square of the regressor on the target, by parameter and equation."""
        squares = np.zeros((len(self.uclf.estimate), len(self.uclf.x)))
        squares += sum(loop.r**2 for loop in self._linear) / max(len(self._linear), 1)
        spans = np.ptp(self.uclf.plant.Theta.box, axis=1)
        shown = np.sqrt(squares) * np.outer(spans, 1 / self.uclf.scale) / self.uclf.rate > 1e-6
        return np.asarray(squares * shown)

    def prediction_rate(self, gain: Array) -> float:
        if not (sizes := gain @ self.excitation).any():
            return 0.0
        return prediction_rate(self.uclf, self._corners, gain * self._integrators, sizes)

    def slowest(self, gain: Array) -> float:
        """The least rate of decay in the whole loop. Modes that no state shows are left out."""
        if not self._linear:
            return np.inf
        decays = -self._modes(gain * self._integrators).real
        least = np.where(decays > 1e-5 * self.uclf.rate, decays, np.inf).min(axis=1)
        # Along a reference each case is a passing instant, so the worst of them means little.
        return float(np.median(least) if self.uclf.target.reference else least.min())

    def _modes(self, gain: Array) -> Array:
        """A row of poles for each case."""
        return np.asarray(np.linalg.eigvals([loop.closed(gain) for loop in self._linear]))

    @cached_property
    def _integrators(self) -> NDArray[np.bool_]:
        spans = np.ptp(self.uclf.plant.Theta.box, axis=1)
        pushes = [np.abs(loop.r / self.uclf.scale).max(axis=1) for loop in self._linear]
        return np.asarray(np.max([0 * spans, *pushes], axis=0) * spans / self.uclf.rate > 1e-6)

    @cached_property
    def _linear(self) -> list[Linearised]:
        """The minimum-norm input has no linearisation."""
        return self._loops(self.cases[: LINEARISED if self.feedback == "certified" else 0])

    @cached_property
    def _corners(self) -> list[Linearised]:
        grid = self.uclf.plant.Theta.grid(2, LINEARISED)
        return self._loops([(theta, 0.0) for theta in grid]) or self._linear

    def _loops(self, cases: Sequence[tuple[Array, float]]) -> list[Linearised]:
        found = (self._linearised(*case) for case in cases)
        return [loop for loop in found if all(np.isfinite(x).all() for x in astuple(loop))]

    def _linearised(self, theta: Array, t: float) -> Linearised:
        uclf, n, p = self.uclf, len(self.uclf.x), len(theta)
        rest, when = self.sets.target(theta, t), ((t,), uclf.known)
        slopes = _slopes(lambda x: self._loop(x, theta, *when), rest, uclf.scale).T

        def resting(theta: Array) -> Array:
            x = self.sets.target(theta, t)
            return np.append(x, self._loop(x, theta, *when)[n + p :])

        spans, units = np.ptp(uclf.plant.Theta.box, axis=1), input_units(uclf.problem)
        moves = _slopes(resting, theta, np.where(spans, spans, 1)).reshape(p, n + len(units))
        r, B = np.split(self._flow_slopes(rest, theta, *when).reshape(n, -1), [p], axis=1)
        (A, c, K), (s, U) = np.split(slopes, [n, n + p]), np.split(moves, [n], axis=1)
        return Linearised(A, c, -r.T, s, B * units, K / units[:, None], (U / units).T)


@lru_cache(maxsize=8)
def survey_of(uclf: Uclf) -> Survey:
    return Survey(uclf.fork())


def _slopes(function: Callable[[Array], Array], point: Array, sizes: Array) -> Array:
    steps = np.diag(1e-5 * sizes)
    return np.array([(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps])
