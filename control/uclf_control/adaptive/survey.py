"""The loop at seeded samples of θ and t: its typical sizes, and its modes about the target.

With the estimate right, the error e and the estimate's error θ̃ obey, to first order,

    de/dt = Ae + rᵀθ̃ − sᵀ·dθ̃/dt,      dθ̃/dt = −Γce,

where r is the regressor on the target, s is the target's slope in θ, and g = ce.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from uclf_checker.errors import InputError
from uclf_control.adaptive.feedback import control, gradient
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets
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
        g, flow = gradient(uclf, u), uclf.flow(u, theta)
        self._sizes, self._loop = uclf.kernel([uclf.values.V, *g]), uclf.kernel(flow + g)
        self._regressor = uclf.kernel([r for row in flow for r in program.gradient(-row, theta)])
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
        for i in self._integrators:
            modes = (self._modes([i], np.array([trial])) for trial in gain[i] * MULTIPLES)
            decays = np.array([-poles.real.max(axis=1).mean() for poles in modes])
            if decays.max() > 0:
                gain[i] *= MULTIPLES[np.argmax(decays >= 0.9 * decays.max())]
        return gain

    def slowest(self, gain: Array) -> float:
        """The least rate of decay in the whole loop. Modes that no state shows are left out."""
        if not self._linear:
            return np.inf
        decays = -self._modes(self._integrators, gain[self._integrators]).real
        least = np.where(decays > 1e-5 * self.uclf.rate, decays, np.inf).min(axis=1)
        # Along a reference each case is a passing instant, so the worst of them means little.
        return float(np.median(least) if self.uclf.target.reference else least.min())

    def _modes(self, places: Sequence[int], gain: Array) -> Array:
        """A row of poles for each case, with the estimates at `places` adapting."""
        A, (c, r, s) = self._linear[0], (part[:, places] for part in self._linear[1:])
        learning = -gain[:, None] * c
        top = np.concatenate([A - s.mT @ learning, r.mT], axis=2)
        bottom = np.concatenate([learning, np.zeros((len(A), len(gain), len(gain)))], axis=2)
        return np.asarray(np.linalg.eigvals(np.concatenate([top, bottom], axis=1)))

    @cached_property
    def _integrators(self) -> list[int]:
        if not self._linear:
            return []
        spans = np.ptp(self.uclf.plant.Theta.box, axis=1)
        push = np.abs(self._linear[2] / self.uclf.scale).max(axis=(0, 2)) * spans / self.uclf.rate
        return list(map(int, np.flatnonzero(push > 1e-6)))

    @cached_property
    def _linear(self) -> list[Array]:
        """A, c, r and s, each stacked over the cases. The minimum-norm input has none."""
        cases = self.cases[: LINEARISED if self.feedback == "certified" else 0]
        found = [self._linearised(*case) for case in cases]
        finite = [parts for parts in found if all(np.isfinite(part).all() for part in parts)]
        return list(map(np.array, zip(*finite, strict=True)))

    def _linearised(self, theta: Array, t: float) -> tuple[Array, ...]:
        uclf = self.uclf
        rest, n, when = self.sets.target(theta, t), len(uclf.x), ((t,), uclf.known)
        slopes = _slopes(lambda x: self._loop(x, theta, *when), rest, uclf.scale).T
        spans = np.ptp(uclf.plant.Theta.box, axis=1)
        s = _slopes(lambda p: self.sets.target(p, t), theta, np.where(spans, spans, 1))
        r = self._regressor(rest, theta, *when).reshape(n, len(theta)).T
        return slopes[:n], slopes[n:], r, s.reshape(len(theta), n)


@lru_cache(maxsize=8)
def survey_of(uclf: Uclf) -> Survey:
    return Survey(uclf.fork())


def _slopes(function: Callable[[Array], Array], point: Array, sizes: Array) -> Array:
    steps = np.diag(1e-5 * sizes)
    return np.array([(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps])
