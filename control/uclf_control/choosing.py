"""Which controller runs: the certificate's observer or learner, or a law that is asked for."""

from collections.abc import Mapping
from typing import Any

from uclf_checker.errors import InputError
from uclf_control.adaptive.equations import GradientEquations
from uclf_control.adaptive.settings import merged
from uclf_control.adaptive.tuning import LEAST_SQUARES, OBSERVER
from uclf_control.equations import Equations
from uclf_control.learning.equations import LearningEquations
from uclf_control.observer.equations import ObserverEquations
from uclf_control.uclfs.base import Uclf


def equations_for(uclf: Uclf, adaptation: Mapping[str, Any]) -> Equations:
    given = merged(uclf.problem, adaptation)
    if uclf.observer is not None:
        if others := sorted(key for key in given if given[key] != OBSERVER):
            raise InputError(
                "with [measurements] the controller is an observer, which takes all of its numbers "
                f"from the certificate. Leave out {', '.join(others)}."
            )
        return ObserverEquations(uclf, uclf.observer)
    if given.get("law") == LEAST_SQUARES:
        if not uclf.learns:
            raise InputError(
                f"the law {LEAST_SQUARES} needs a certificate that was designed for it. Certify a "
                "problem that has a [region], with the default objective."
            )
        if others := sorted(given.keys() - {"law"}):
            raise InputError(
                f"the law {LEAST_SQUARES} takes all of its numbers from the certificate. Leave "
                f"out {', '.join(others)}, or choose another law."
            )
    elif given or not uclf.learns:
        return GradientEquations(uclf, adaptation)
    return LearningEquations(uclf)
