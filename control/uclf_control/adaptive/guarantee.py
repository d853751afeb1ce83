"""The two guarantees that a certificate can give a controller."""

from typing import Literal

import numpy as np

from uclf_control.adaptive.equations import Equations

Guarantee = Literal["closed-loop", "plant", "uncertified"]

MEANINGS: dict[Guarantee, str] = {
    "closed-loop": "the adaptive loop itself is certified, for this law, these gains and starts",
    "plant": "the plant is certified; the adaptive loop is only monitored",
    "uncertified": "V is your own, and nothing about it is proved; the loop is only monitored",
}


def guarantee_of(equations: Equations) -> Guarantee:
    if equations.uclf.certificate is None:
        return "uncertified"
    return "closed-loop" if _is_certified_loop(equations) else "plant"


def _is_certified_loop(equations: Equations) -> bool:
    """Whether this is the very loop that the certificate proves."""
    uclf, tuning = equations.uclf, equations.tuning
    if uclf.certificate is None or (loop := uclf.certificate.loop) is None:
        return False
    # The proof covers projection onto a box. Any other mixes the transients, if there are any.
    transients = any(slope != 0 for slope in uclf.values.dtheta)
    return (
        (tuning.law, tuning.feedback) == ("constant", "certified")
        and np.allclose(tuning.Gamma, np.diag(np.array(loop.gains, float)), rtol=1e-12, atol=0)
        and not (tuning.composite or tuning.matched_law or uclf.target.reference)
        and not (uclf.plant.Theta.inequalities and transients)
    )
