"""The gains of Slotine and Li's law. The proof holds for any, so they are chosen from samples."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from flint import fmpq

from uclf_checker.algebra.arithmetic import Matrix, entries
from uclf_checker.algebra.expression import TIME, Expr
from uclf_checker.design import Bounds
from uclf_checker.theorems.passivity import joints, path_of
from uclf_model.numeric import values_of
from uclf_model.problem import Problem
from uclf_model.sampling import Array
from uclf_synth.methods.global_.gains import SETTLING
from uclf_synth.prepare.rational_bounds import covering
from uclf_synth.sos.terms import significant

SAMPLES = 200
# The gains suit errors of about this many radians.
TYPICAL_ERROR = 0.5

Suits = Callable[[Array, float, Array], bool]


class Tuner:
    """Seeded times, set points and lumps, with states near the path. `box` bounds the lumps."""

    def __init__(self, problem: Problem, box: Mapping[str, Bounds]) -> None:
        statement, rng = problem.statement, np.random.default_rng(0)
        self.path, self.joints = path_of(statement), joints(statement)
        self.settling_time = problem.specification.settling_time
        box = {**box, **{s: covering(side) for s, side in statement.setpoints.items()}}
        self.known = {p: rng.uniform(float(a), float(b), SAMPLES) for p, (a, b) in box.items()}
        self.known[TIME] = rng.uniform(0, 100, SAMPLES)
        self.errors = {x: TYPICAL_ERROR * rng.uniform(-1, 1, SAMPLES) for x in self.path}

    def feedback_gains(
        self, M: Matrix, bias: Sequence[Expr], suits: Suits = lambda *_: True
    ) -> tuple[fmpq, tuple[fmpq, ...]]:
        """λ and K. Without a settling time, λ matches the plant's modes and twice the reference.

        It is then lowered until it `suits` the masses that were sampled and its K.
        """
        masses = self._values(entries(M)).reshape(SAMPLES, len(M), len(M))
        inertia = np.einsum("sjj->j", masses) / SAMPLES
        spring, damper = (
            np.abs(self._values(list(map(Expr.derivative, bias, names)))).max(axis=0)
            for names in (self.joints, self.joints.values())
        )
        least = max(2 * self._frequency(), 2.0)
        rate = max(np.sqrt(spring / inertia).max(), least)
        if self.settling_time:
            rate = least = SETTLING / self.settling_time
        while True:
            slope = significant(rate, 3)
            # K outweighs the friction and gravity that the law cancels, which keeps the margins.
            K = 2 * float(slope) * inertia + damper + spring / float(slope)
            if rate <= least or suits(masses, float(slope), K):
                return slope, tuple(significant(k, 4) for k in K)
            rate = max(0.9 * rate, least)

    def adaptation_gains(
        self, Y: Sequence[Sequence[Expr]], slope: fmpq, stiffness: Sequence[fmpq]
    ) -> tuple[fmpq, ...]:
        """Once s has settled, the estimates' errors decay at the rates of ΓYᵀK⁻¹Y.

        Each gain gives the rate 2λ at typical errors. But on the path itself the estimates are
        integrators, so all are lowered until together they are slower there than λ.
        """
        if not Y:
            return ()
        rate, K = float(slope), np.array(list(map(float, stiffness)))
        typical, on_path = (
            self._values([a for row in Y for a in row], *scales).reshape(SAMPLES, len(Y), len(K))
            for scales in ((1, rate), (0, 0))
        )
        pull = (typical**2 / K).sum(axis=2).mean(axis=0)
        gains = np.divide(2 * rate, pull, out=np.ones(len(pull)), where=pull > 0)
        fastest = np.linalg.norm(on_path * np.sqrt(gains[:, None] / K), 2, axis=(1, 2)).max() ** 2
        return tuple(significant(g, 4) for g in gains * rate / max(1.5 * fastest, rate))

    def _values(self, parts: Sequence[Expr], reach: float = 1, speed: float = 0) -> Array:
        """A row for each sample, with the errors of positions and velocities scaled by these."""
        path = zip(self.path, values_of(list(self.path.values()), self.known), strict=True)
        states = {x: r + self.errors[x] * (reach if x in self.joints else speed) for x, r in path}
        return np.array([a + np.zeros(SAMPLES) for a in values_of(parts, self.known | states)]).T

    def _frequency(self) -> float:
        """The highest ratio of a reference's acceleration to its velocity."""
        speeds = [self.path[w] for w in self.joints.values()]
        a, v = (
            np.linalg.norm(self._values(parts), axis=0)
            for parts in ([r.derivative(TIME) for r in speeds], speeds)
        )
        return float((a[v > 0] / v[v > 0]).max(initial=0))
