"""Default gains. A gain has meaning only relative to the scale of V, so V is sampled for them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from uclf_checker.errors import InputError
from uclf_control.adaptive.settings import merged
from uclf_control.adaptive.survey import survey_of
from uclf_control.adaptive.tune import tune
from uclf_control.adaptive.tuning import LEAST_SQUARES, Defaults
from uclf_control.uclfs.base import Uclf
from uclf_model.problem import Problem

# At a typical state an estimate would cross its interval this often in the loop's time constant.
BRISKNESS = 1.0


@lru_cache(maxsize=8)
def defaults_of(uclf: Uclf) -> Defaults:
    survey, loop = survey_of(uclf), None if uclf.learns else uclf.loop
    typical_V, *pull = survey.typical_sizes
    zone = float(uclf.ultimate.level) if uclf.ultimate else 0.0 if loop else survey.noise_level()
    plain = Defaults("tight", survey.feedback, np.empty(0), _rounded(typical_V), uclf.rate, zone)
    if loop is not None:
        floors = np.array(loop.gains, dtype=float)
        nominal = floors if loop.nominal is None else np.array(loop.nominal, dtype=float)
        if uclf.composite_obstacle is None:
            rate = survey.prediction_rate(nominal)
            plain = replace(plain, proves_composite=True, prediction_rate=rate)
        if loop.eta is None:
            return replace(plain, law="constant", gain=floors)
        return replace(plain, gain=nominal, floors=floors, eta=np.array(loop.eta, dtype=float))
    spans = np.ptp(uclf.plant.Theta.box, axis=1)
    gain = np.array(
        [
            BRISKNESS * uclf.rate * span / g if span * g else 1.0
            for span, g in zip(spans, pull, strict=True)
        ]
    )
    gain = survey.damped(gain)
    # A version 1 certificate keeps the controller that it had.
    if uclf.certificate and uclf.certificate.version > 1:
        gain = survey.calmed(gain)
    return replace(plain, gain=np.array(list(map(_rounded, gain))))


def check_adaptation(problem: Problem) -> None:
    """Raise InputError if the `[adaptation]` table is bad, before any time goes into a search."""
    if not (given := merged(problem, {})):
        return
    if problem.measurements and not problem.reference:
        raise InputError(
            "with [measurements] the controller is an observer, which takes no settings. Leave "
            "out [adaptation]."
        )
    if given == {"law": LEAST_SQUARES}:
        return
    if given.get("law") == LEAST_SQUARES:
        raise InputError(
            f"the law {LEAST_SQUARES} takes no settings. Leave out the rest of [adaptation]."
        )
    # Which parameters count as matched depends on V, so the size of Γ must wait for it.
    given.pop("matched_gain", None)
    plant = problem.plant
    if lumped := plant.regressor.has(*plant.parameters):
        # So must all that is given by parameter, if the search is yet to choose the lumps.
        waiting = ("gain", "floor", "eta", "leak", "sigma", "matched_law")
        given = {key: value for key, value in given.items() if key not in waiting}
    ones = np.ones(len(plant.parameters))
    tune(
        problem, () if lumped else plant.matched, given, Defaults("tight", "certified", ones, 1, 1)
    )


def _rounded(number: float) -> float:
    """Two digits are easier to read and to copy, and the rules have no more in them."""
    return float(f"{number:.2g}")
