"""The claims that hold for the controller that actually runs.

`[adaptation]` and the flags can make another controller than the one whose loop is proved.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from uclf import wording
from uclf.claims import Claims
from uclf.read_claims import claims_of
from uclf_model.certificate import Certificate

if TYPE_CHECKING:
    from uclf_control import Controller


def claims_as_run(certificate: Certificate, **settings: Any) -> Claims:
    """The certificate's claims, less any that `Controller` with these settings does not keep."""
    claims = claims_of(certificate)
    own = certificate.problem.adaptation or any(value is not None for value in settings.values())
    if not (own and claims.inputs):
        return claims
    from uclf_control import Controller

    controller = Controller(certificate, **settings)
    claims = replace(claims, controller=described(controller))
    if claims.loop is None or not controller.outside_proof:
        return claims
    gains = f", with the gains {wording.gains(claims.loop)}" if claims.loop.floors else ""
    if claims.learns:
        gains = ": the law least-squares" + f", from {wording.first_estimate(claims.loop)}" * bool(
            claims.estimates
        )
    return replace(
        claims,
        loop=None,
        meets_starts=False,
        other_proof=f"another controller{gains}",
        outside_proof=controller.outside_proof,
    )


def described(controller: "Controller") -> str:
    tuning = controller.tuning
    if tuning.law == "observer":
        return "an observer with fixed gains"
    if tuning.law == "least-squares":
        return "law least-squares, with the LQR of its estimate and an integrator"
    gains = wording.point(dict(zip(tuning.names, tuning.gain, strict=True)), 4) or "none"
    law = tuning.law + " with the prediction error" * tuning.predicts
    return f"law {law}, feedback {tuning.feedback}, nominal gains {gains}"
