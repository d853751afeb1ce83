"""Default gains. A gain has meaning only relative to the scale of V, so V is sampled for them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from uclf_checker.errors import InputError
from uclf_control.adaptive.feedback import control, gradient
from uclf_control.adaptive.settings import merged
from uclf_control.adaptive.tuning import Defaults, tune
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.parameter_set import Array
from uclf_model.problem import Problem

SAMPLES = 64
# At a typical state an estimate would cross its interval this often in the loop's time constant.
BRISKNESS = 1.0
# The multiples of that gain that are tried for an estimate that acts as an integrator.
MULTIPLES = np.geomspace(0.01, 100, 49)


@lru_cache(maxsize=8)
def defaults_of(uclf: Uclf) -> Defaults:
    survey = _Survey(uclf.fork())
    typical_V, *pull = survey.typical_sizes()
    if loop := uclf.certificate and uclf.certificate.loop:
        gain = np.array(loop.gains, dtype=float)
        return Defaults("constant", survey.feedback, gain, _rounded(typical_V), uclf.rate)
    spans = np.ptp(uclf.plant.Theta.box, axis=1)
    gain = np.array(
        [
            BRISKNESS * uclf.rate * span / g if span * g else 1.0
            for span, g in zip(spans, pull, strict=True)
        ]
    )
    gain = np.array(list(map(_rounded, survey.damped(gain))))
    return Defaults("tight", survey.feedback, gain, _rounded(typical_V), uclf.rate)


def check_adaptation(problem: Problem) -> None:
    """Raise InputError if the `[adaptation]` table is bad, before any time goes into a search."""
    given = merged(problem, {})
    # Which parameters count as matched depends on V, so the size of Γ must wait for it.
    given.pop("matched_gain", None)
    ones = np.ones(len(problem.plant.parameters))
    tune(problem, problem.plant.matched, given, Defaults("tight", "certified", ones, 1.0, 1.0))


class _Survey:
    """The loop at seeded samples of θ and t, with the estimate right."""

    def __init__(self, uclf: Uclf) -> None:
        self.uclf, self.sets, plant = uclf, LevelSets(uclf), uclf.plant
        self.feedback = "min-norm" if uclf.values.u is None else "certified"
        u = control(uclf, self.feedback)
        applied = dict(zip(plant.inputs, u, strict=True))
        g = gradient(uclf, u)
        self._sizes = uclf.kernel([uclf.values.V, *g])
        self._loop = uclf.kernel(
            uclf.let("flow", (f.xreplace(applied) for f in plant.dynamics)) + g
        )
        self._regressor = uclf.kernel(uclf.let("regressor", plant.regressor.xreplace(applied)))
        self.rng = np.random.default_rng(0)
        times = self.rng.uniform(0, 20 / uclf.rate, SAMPLES)
        self.cases = [(plant.Theta.sample(self.rng), t) for t in times]

    def typical_sizes(self) -> Array:
        """The mean of V and of each |gᵢ| over the certified set, where dθ̂/dt = −γ·g."""
        uclf, sets, rows = self.uclf, self.sets, []
        level = None if uclf.target.reference else uclf.level
        for theta, t in self.cases:
            x = sets.sample(self.rng, theta, level) - sets.target(theta) + sets.target(theta, t)
            rows.append(self._sizes(x, theta, (t,), uclf.target.internal_start))
        table = np.array([row for row in rows if np.isfinite(row).all()])
        if not len(table) or np.median(table[:, 0]) <= 0:
            raise InputError(
                "V must be defined and positive around the equilibrium, and it is not."
            )
        return np.asarray(np.abs(table).mean(axis=0))

    def damped(self, gain: Array) -> Array:
        """Reset the gain of each parameter whose regressor does not vanish on the target.

        Its estimate is an integrator in the linearised loop: slow with too little gain, and
        ringing with too much. It gets the least gain that nearly gives the fastest decay.
        """
        linear = [case for case in map(self._linearised, self.cases[:16]) if case]
        # The minimum-norm input has no linearisation.
        if not linear or self.feedback != "certified":
            return gain
        A, c, r, s = map(np.array, zip(*linear, strict=True))
        n, spans = len(self.uclf.x), np.ptp(self.uclf.plant.Theta.box, axis=1)
        push = np.abs(r / self.uclf.scale).max(axis=(0, 2)) * spans / self.uclf.rate
        gain, persistent = gain.copy(), np.flatnonzero(push > 1e-6)
        for i in persistent:
            decays = []
            for trial in gain[i] * MULTIPLES:
                J = np.zeros((len(A), n + 1, n + 1))
                J[:, :n, :n] = A + trial * s[:, i, :, None] * c[:, i, None, :]
                J[:, :n, n], J[:, n, :n] = r[:, i], -trial * c[:, i]
                decays.append(-np.linalg.eigvals(J).real.max(axis=1).mean())
            if max(decays) > 0:
                gain[i] *= MULTIPLES[np.argmax(np.array(decays) >= 0.9 * max(decays))]
        return gain

    def _linearised(self, case: tuple[Array, float]) -> tuple[Array, ...] | None:
        """A, c, r and s in de/dt = Ae + rᵀθ̃ − sᵀ·dθ̂/dt and g = ce, for the error e."""
        (theta, t), uclf = case, self.uclf
        rest, n = self.sets.target(theta, t), len(uclf.x)
        when = (t,), uclf.target.internal_start
        slopes = _slopes(lambda x: self._loop(x, theta, *when), rest, uclf.scale).T
        s = _slopes(lambda p: self.sets.target(p, t), theta, np.abs(theta) + 1e-3)
        r = self._regressor(rest, theta, *when).reshape(-1, n)
        found = slopes[:n], slopes[n:], r, s
        return found if len(theta) and all(np.isfinite(part).all() for part in found) else None


def _slopes(function: Callable[[Array], Array], point: Array, sizes: Array) -> Array:
    steps = np.diag(1e-5 * sizes)
    return np.array([(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps])


def _rounded(number: float) -> float:
    """Two digits are easier to read and to copy, and the rules have no more in them."""
    return float(f"{number:.2g}")
