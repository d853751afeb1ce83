"""Default gains. A gain has meaning only relative to the scale of V, so V is sampled for them."""

from functools import lru_cache

import numpy as np

from uclf_control.adaptive.feedback import control, gradient
from uclf_control.adaptive.settings import merged
from uclf_control.adaptive.tuning import Defaults, tune
from uclf_control.uclfs.base import Uclf
from uclf_control.uclfs.level_sets import LevelSets
from uclf_model.errors import InputError
from uclf_model.problem import Problem

SAMPLES = 64
# At a typical state an estimate would cross its interval this often in the loop's time constant.
BRISKNESS = 1.0


@lru_cache(maxsize=8)
def defaults_of(uclf: Uclf) -> Defaults:
    """γ̄ᵢ = BRISKNESS·ϑᵢ·rate/|gᵢ|, where dθ̂/dt = −γ·g, unless the certificate fixes the gains."""
    uclf = uclf.fork()
    Theta, sets, rng = uclf.plant.Theta, LevelSets(uclf), np.random.default_rng(0)
    feedback = "min-norm" if uclf.values.u is None else "certified"
    kernel = uclf.kernel([uclf.values.V, *gradient(uclf, control(uclf, feedback))])
    level = None if uclf.target.reference else uclf.level
    rows = []
    for t in rng.uniform(0, 10 / uclf.rate, SAMPLES):
        theta = Theta.sample(rng)
        x = sets.sample(rng, theta, level) - sets.target(theta) + sets.target(theta, t)
        rows.append(kernel(x, theta, (t,), uclf.target.internal_start))
    table = np.array([row for row in rows if np.isfinite(row).all()])
    if not len(table) or np.median(table[:, 0]) <= 0:
        raise InputError("V must be defined and positive around the equilibrium, and it is not.")
    typical = np.abs(table).mean(axis=0)
    span = np.ptp(Theta.box, axis=1)
    idle = (typical[1:] == 0) | (span == 0)
    gain = np.where(idle, 1.0, BRISKNESS * span * uclf.rate / np.where(idle, 1.0, typical[1:]))
    if loop := uclf.certificate and uclf.certificate.loop:
        return Defaults("constant", feedback, np.array(loop.gains, float), typical[0], uclf.rate)
    # Two digits are easier to read and to copy, and the rule has no more in it.
    gain = np.array([float(f"{g:.2g}") for g in gain])
    return Defaults("tight", feedback, gain, float(f"{typical[0]:.2g}"), uclf.rate)


def check_adaptation(problem: Problem) -> None:
    """Raise InputError if the `[adaptation]` table is bad, before any time goes into a search."""
    given = merged(problem, {})
    # Which parameters count as matched depends on V, so the size of Γ must wait for it.
    given.pop("matched_gain", None)
    ones = np.ones(len(problem.plant.parameters))
    tune(problem, problem.plant.matched, given, Defaults("tight", "certified", ones, 1.0, 1.0))
