"""Which controller runs: the certificate's learner, unless the settings ask for another law."""

from collections.abc import Mapping
from typing import Any

from uclf_checker.errors import InputError
from uclf_control.adaptive.equations import GradientEquations
from uclf_control.adaptive.settings import merged
from uclf_control.adaptive.tuning import LEAST_SQUARES
from uclf_control.equations import Equations
from uclf_control.learning.equations import LearningEquations
from uclf_control.uclfs.base import Uclf


def equations_for(uclf: Uclf, adaptation: Mapping[str, Any]) -> Equations:
    given = merged(uclf.problem, adaptation)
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
