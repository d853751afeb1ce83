"""Whether a certificate meets the problem's `[specification]`. One that does not is no success."""

import math
from typing import TypeVar

from uclf.read_claims import claims_of
from uclf.summary import Requirement, proved_requirements
from uclf_model.certificate import Certificate
from uclf_synth.advice.inconclusive import Inconclusive

Other = TypeVar("Other")

NO_DEAD_ZONE = "no dead zone is proved"
ADVICE = {
    "starts": "Narrow `starts` or the parameters' intervals, or widen the region or the limits.",
    "cost": "Give `starts` in the specification, or narrow them: the cost is bounded from there.",
    "settling_time": "Allow a longer settling_time, or narrow `starts`, or widen the input limits.",
    "sample_period": "Sample faster, or allow a longer settling_time.",
    "noise": "Give a smaller noise, or a wider region, so that the dead zone fits in the set.",
}


def enforce(result: Certificate | Other) -> Certificate | Inconclusive | Other:
    """The result, unless it is a certificate that misses a line. That becomes `nearest`."""
    if not isinstance(result, Certificate):
        return result
    try:
        missed = [line for line in requirements(result) if not line.met]
    except KeyboardInterrupt:
        reason = "The plant is certified, but the check of the specification was interrupted."
        return Inconclusive(result.problem, reason, ("Certify again.",), nearest=result)
    if not missed:
        return result
    lines = "; ".join(f"{line.key}: {line.achieved}" for line in missed)
    reason = f"The plant is certified, but the specification is not met. {lines}."
    return Inconclusive(
        result.problem, reason, tuple(ADVICE[m.key] for m in missed), nearest=result
    )


def requirements(certificate: Certificate) -> list[Requirement]:
    """Every line of the specification, with what was achieved."""
    wanted = certificate.problem.specification
    if wanted == type(wanted)():
        return []
    claims = claims_of(certificate)
    found = proved_requirements(claims)
    if wanted.noise:
        idle, sized = not (claims.estimates and claims.inputs), claims.ultimate_box is not None
        text = "it sizes the dead zone; the proof does not cover noise" if sized else NO_DEAD_ZONE
        text = "nothing adapts, so nothing can drift" if idle else text
        found += [Requirement("noise", idle or sized, False, text)]
    if wanted.settling_time:
        found += [_settling(certificate, wanted.settling_time)]
    if wanted.sample_period and claims.inputs:
        found += [_sampling(certificate, wanted.sample_period)]
    return found


def _settling(certificate: Certificate, wanted: float) -> Requirement:
    from uclf_control.analysis import analyse

    time = analyse(certificate).settling_time
    text = "it could not be measured" if time is None else f"measured {time:.3g}"
    text = "a run did not settle" if time == math.inf else text
    met = time is not None and time <= wanted
    return Requirement("settling_time", met, False, f"{text}, where {wanted:g} was asked")


def _sampling(certificate: Certificate, wanted: float) -> Requirement:
    from uclf_control.analysis import analyse

    found = analyse(certificate)
    if found.specified_period_works:
        return Requirement("sample_period", True, False, f"{wanted:g} works, as measured")
    fate = "could not be tried" if found.specified_period_works is None else "was tried, and fails"
    nearest = f"; {found.sample_period:g} works" if found.sample_period else ""
    return Requirement("sample_period", False, False, f"{wanted:g} {fate}{nearest}")
