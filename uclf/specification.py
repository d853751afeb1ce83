"""Whether a certificate meets the problem's `[specification]`. One that does not is no success."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from uclf.as_run import claims_as_run
from uclf.claims import Claims
from uclf.summary import Requirement, proved_requirements
from uclf_model.certificate import Certificate
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.clock import Deadline, TimeLimitReached

if TYPE_CHECKING:
    from uclf_control.analysis import Analysis

Other = TypeVar("Other")

# The most seconds past a time limit in which the loop may still be measured.
MEASURING_GRACE = 3.5
NEVER = Deadline()
NO_DEAD_ZONE = "no dead zone is proved"
OUT_OF_TIME = "the time limit came before it was measured"
MORE_TIME = "Give a longer --time-limit, or none."
ADVICE = {
    "constraints": "An observer's proof keeps only to a box. State the constraints as [region].",
    "starts": "Narrow `starts` or the parameters' intervals, or widen the region or the limits.",
    "cost": "Give `starts` in the specification, or narrow them: the cost is bounded from there.",
    "settling_time": "Allow a longer settling_time, or narrow `starts`, or widen the input limits.",
    "sample_period": "Sample faster, or allow a longer settling_time.",
    "noise": "Give a smaller noise, or a wider region.",
    "delay": "Shorten the delay or the sample_period, or allow a longer settling_time.",
    "peak_sensitivity": "Allow a higher peak_sensitivity, or shorten the delay or the period.",
}


def measuring_deadline(start: float, time_limit: float | None) -> Deadline:
    """When measurements must end, if the user's time limit runs from the moment `start`."""
    if time_limit is None:
        return NEVER
    return Deadline(start + time_limit + min(MEASURING_GRACE, time_limit / 2))


def enforce(
    result: Certificate | Other, deadline: Deadline = NEVER
) -> Certificate | Inconclusive | Other:
    """The result, unless it is a certificate that misses a line. That becomes `nearest`."""
    if not isinstance(result, Certificate):
        return result
    try:
        missed = [line for line in requirements(result, deadline) if not line.met]
    except KeyboardInterrupt:
        reason = "The plant is certified, but the check of the specification was interrupted."
        return Inconclusive(result.problem, reason, ("Certify again.",), nearest=result)
    if not missed:
        return result
    lines = "; ".join(f"{line.key}: {line.achieved}" for line in missed)
    reason = f"The plant is certified, but the specification is not met. {lines}."
    advice = [MORE_TIME if m.achieved == OUT_OF_TIME else ADVICE[m.key] for m in missed]
    if result.problem.adaptation and not result.design.learner:
        advice.insert(0, "Leave out [adaptation]: the design is made for its own gains.")
    return Inconclusive(result.problem, reason, tuple(dict.fromkeys(advice)), nearest=result)


def requirements(
    certificate: Certificate, deadline: Deadline = NEVER, claims: Claims | None = None
) -> list[Requirement]:
    """Every line of the specification, with what was achieved."""
    wanted = certificate.problem.specification
    if wanted == type(wanted)():
        return []
    claims = claims or claims_as_run(certificate)
    found = proved_requirements(claims)
    # Least squares has no dead zone, so whether it drifts is measured.
    measured = claims.learns and bool(claims.estimates and claims.inputs) and not claims.other_proof
    measured = measured or claims.observer is not None
    if wanted.noise and not measured:
        idle, sized = not (claims.estimates and claims.inputs), claims.ultimate_box is not None
        text = "it sizes the dead zone; the proof does not cover noise" if sized else NO_DEAD_ZONE
        text = "nothing adapts, so nothing can drift" if idle else text
        found += [Requirement("noise", idle or sized, False, text)]
    lines: dict[str, tuple[Callable[[Analysis, Any], Requirement], Any]] = {
        "noise": (_noise, wanted.noise if measured else None),
        "settling_time": (_settling, wanted.settling_time),
        "sample_period": (_sampling, wanted.sample_period if claims.inputs else None),
        "delay": (_delay, wanted.delay if claims.inputs else None),
        "peak_sensitivity": (_peak, wanted.peak_sensitivity if claims.inputs else None),
    }
    for key, (judge, value) in lines.items():
        if value and (analysis := analysed(certificate, deadline)):
            found += [judge(analysis, value)]
        elif value:
            found += [Requirement(key, False, False, OUT_OF_TIME)]
    return found


def analysed(certificate: Certificate, deadline: Deadline, **controller: Any) -> "Analysis | None":
    """The loop's measurements, or None if the deadline comes before they are made."""
    from uclf_control.analysis.analyse import DEFAULTS, analyse

    if not controller and certificate in DEFAULTS:
        return DEFAULTS[certificate]
    try:
        return deadline.run(lambda: analyse(certificate, **controller))
    except TimeLimitReached:
        return None


def _settling(found: "Analysis", wanted: float) -> Requirement:
    time = found.settling_time
    text = "it could not be measured" if time is None else f"measured {time:.3g}"
    text = "a run had not settled" if time == math.inf else text
    met = time is not None and time <= wanted
    return Requirement("settling_time", met, False, f"{text}, where {wanted:g} was asked")


def _sampling(found: "Analysis", wanted: float) -> Requirement:
    if found.specified_period_works:
        return Requirement("sample_period", True, False, f"{wanted:g} works, as measured")
    fate = "could not be tried" if found.specified_period_works is None else "was tried, and fails"
    nearest = f"; {found.sample_period:g} works" if found.sample_period else ""
    return Requirement("sample_period", False, False, f"{wanted:g} {fate}{nearest}")


def _noise(found: "Analysis", wanted: object) -> Requirement:
    if (run := found.noise) is None or run.diverged:
        fate = "could not be made" if run is None else "diverged"
        return Requirement("noise", False, False, f"a run under it {fate}")
    fate = f"the estimate of {', '.join(run.drifting)} drifts" if run.drifting else "nothing drifts"
    text = f"{fate} in a run at rest to t = {run.duration:.3g}; the proof does not cover noise"
    return Requirement("noise", not run.drifting, False, text)


def _delay(found: "Analysis", wanted: float) -> Requirement:
    if not found.delay_margin:
        fate = "could not be tried" if found.delay_margin is None else "makes the loop unstable"
        return Requirement("delay", False, False, f"{wanted:g} {fate}")
    more = "any more" if found.delay_margin == math.inf else f"{found.delay_margin:.2g} more"
    return Requirement("delay", True, False, f"the linearised loop stands {wanted:g}, and {more}")


def _peak(found: "Analysis", wanted: float) -> Requirement:
    peak = found.peak_sensitivity
    text = "it could not be measured" if peak is None else f"measured {peak:.3g}"
    text = "the loop is unstable" if peak == math.inf else text
    met = peak is not None and peak <= wanted
    return Requirement("peak_sensitivity", met, False, f"{text}, where {wanted:g} was asked")
