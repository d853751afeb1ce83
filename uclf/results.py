"""Any result of a search, summarised. A certificate's proved facts are joined by measured ones."""

import math
from typing import TYPE_CHECKING, Any

from uclf import fitness, wording
from uclf.as_run import claims_as_run
from uclf.claims import Claims
from uclf.specification import NEVER, analysed, requirements
from uclf.summary import Facts, Summary, proved, with_requirements
from uclf_model.certificate import Certificate
from uclf_model.geometry import SetSize, measure
from uclf_model.margins import WIDEST_GAIN
from uclf_model.refutation import Refutation
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.clock import Deadline, TimeLimitReached

if TYPE_CHECKING:
    from uclf_control.analysis import Analysis

PROVED = "Proved"
MEASURED = "Measured, not proved"
MOST_POLES = 6
# The volume is quick to sample, so it gets this long even when the time is up.
SIZING_SECONDS = 1.0
UNMEASURED = (
    "The time limit, or a signal, came before the loop was measured. `uclf report` measures it."
)


def summarise(
    result: Certificate | Refutation | Inconclusive,
    measured: bool = True,
    deadline: Deadline = NEVER,
    **controller: Any,
) -> Summary:
    """What is `measured` takes some sampling and simulation, which `verify` goes without."""
    if isinstance(result, Certificate):
        claims = claims_as_run(result, **controller)
        return _with_figures(result, claims, deadline, controller) if measured else proved(claims)
    title = wording.title(result.problem)
    data: dict[str, Any] = {"verdict": result.verdict, "scope": None, "name": result.problem.name}
    facts = [("Try", advice) for advice in result.advice]
    data["advice"] = list(result.advice)
    if isinstance(result, Refutation):
        data |= {"witness": result.witness, "statement": result.statement}
        return Summary("Refuted", title, result.statement, facts, data)
    point = result.counterexample and dict(result.counterexample)
    if point:
        facts.insert(0, ("V fails at", wording.point(point)))
    data |= {"reason": result.reason, "counterexample": point, "nearest": None}
    if result.nearest is None:
        return Summary("Inconclusive", title, result.reason, facts, data)
    nearest = summarise(result.nearest, measured, deadline)
    data |= {"specification": nearest.data["specification"], "nearest": nearest.data}
    data["warnings"] = nearest.data["warnings"]
    sections = {f"The nearest design, {nearest.headline.lower()}": nearest.facts}
    sections |= nearest.sections
    headline = "Specification not met" + ", and UNSTABLE" * (nearest.headline == fitness.UNSTABLE)
    return Summary(headline, title, result.reason, facts, data, sections)


def analysis_facts(found: "Analysis", band: str = "2 %") -> Facts:
    facts = []
    if found.poles:
        poles = [_pole(pole) for pole in found.poles if pole.imag >= 0]
        more = ", and faster ones" if len(poles) > MOST_POLES else ""
        at = f" at {wording.point(found.worst_parameters, 4)}" if found.worst_parameters else ""
        frozen = ", with time frozen at 0" if found.time_varying else ""
        facts += [("Poles", f"{', '.join(poles[:MOST_POLES])}{more}{at}{frozen}")]
    if (peak := found.peak_sensitivity) and found.gain_margin and found.delay_margin:
        low, high = found.gain_margin
        least = f"×{wording.up(low, 2)}" if low else f"under ×{1 / WIDEST_GAIN:g}"
        most = f"×{wording.down(high, 3)}" if high < math.inf else f"over ×{WIDEST_GAIN:g}"
        gain = f"{least} to {most}"
        delay = "any" if found.delay_margin == math.inf else wording.down(found.delay_margin, 2)
        text = f"peak sensitivity {peak:.3g}, actuator gain {gain}, delay {delay}"
        if found.phase_margin and found.phase_margin < math.inf:
            text += f", phase {found.phase_margin:.0f}°"
        lag = f", after the lag of {found.lag:.3g} that the specification implies"
        facts += [("Margins", text + lag * bool(found.lag))]
    if found.settling_time is not None and found.overshoot is not None:
        settles = f"settles to {band} in {found.settling_time:.3g}"
        parts = ["not every run had settled" if found.settling_time == math.inf else settles]
        parts += [f"overshoot {100 * found.overshoot:.0f} %"]
        parts += [f"peak |{name}| {u:.3g}" for name, u in (found.peak_input or {}).items()]
        runs = "one run" if found.runs == 1 else f"the worst of {found.runs} runs"
        facts += [("Response", f"{', '.join(parts)} ({runs})")]
    if found.sample_period:
        advice = f"{found.sample_period:g} or less is advised, tried on the sampled loop"
        facts += [("Sample period", advice)]
    if found.noise and found.noise.ripple:
        ripple = ", ".join(f"{name} {rms:.2g}" for name, rms in found.noise.ripple.items())
        facts += [("Ripple", f"{ripple} rms, at rest under the specified noise")]
    return facts + [("Warning", warning) for warning in found.warnings]


def _with_figures(
    certificate: Certificate, claims: Claims, deadline: Deadline, controller: dict[str, Any]
) -> Summary:
    from uclf_control.analysis import Analysis

    summary = with_requirements(proved(claims), requirements(certificate, deadline, claims))
    facts, data = _sizes(certificate, claims, summary.data, deadline)
    found = analysed(certificate, deadline, **controller) or Analysis(warnings=(UNMEASURED,))
    data |= {
        key: getattr(found, key) for key in ("sample_period", "peak_sensitivity", "settling_time")
    }
    data["warnings"] = [*data["warnings"], *found.warnings]
    band = "2 %, or the ultimate box," if claims.ultimate_box and not claims.observer else "2 %"
    costs = found.costs and found.costs.summary()
    data |= {"unstable": found.unstable, "costs": costs, "analysis": found.summary()}
    rows = [("Claim", summary.meaning), *summary.facts]
    measured = facts + _composite_facts(certificate, claims, found) + analysis_facts(found, band)
    box = dict(facts).get("Box of starts" if claims.loop else "Box inside the set")
    first = fitness.starts(claims, rows, box) + fitness.cost_facts(claims, found.costs)
    first += [row for row in rows + measured if row[0] == "Warning"]
    sections = {
        heading: [row for row in table if row not in first and row[0] != "Box of starts"]
        for heading, table in ((PROVED, rows), (MEASURED, measured))
    }
    return Summary(
        fitness.UNSTABLE if found.unstable else summary.headline,
        summary.title,
        fitness.fitness(claims, found, warned=bool(data["warnings"])),
        first,
        data,
        sections | summary.sections,
    )


def _composite_facts(certificate: Certificate, claims: Claims, found: "Analysis") -> Facts:
    """The proof covers the law with or without that term, so only the figures depend on it."""
    from uclf_control.adaptive.defaults import defaults_of
    from uclf_control.uclfs.sources import as_uclf

    if not (claims.loop and found.peak_sensitivity) or claims.learns or claims.controller:
        return []
    if claims.observer or not (rate := defaults_of(as_uclf(certificate, None)).prediction_rate):
        return []
    text = (
        f"it also learns from the prediction error, at the rate {rate:.3g}, which the proof covers"
    )
    return [("Default law", f"{text}; --composite 0 turns that off")]


def _sizes(
    certificate: Certificate, claims: Claims, data: dict[str, Any], deadline: Deadline
) -> tuple[Facts, dict[str, Any]]:
    level, facts = claims.loop and claims.loop.start_level, []
    deadline = Deadline(max(deadline.moment, Deadline.after(SIZING_SECONDS).moment))
    try:
        whole = deadline.run(lambda: measure(certificate))
        starts = deadline.run(lambda: measure(certificate, float(level))) if level else None
    except TimeLimitReached:
        whole = starts = None
    except Exception as error:
        # A proof must not be lost to a figure that is only sampled.
        whole = starts = None
        facts += [("Warning", f"The volume could not be measured ({type(error).__name__}).")]
    # The set of V's own feedback says nothing of an observer's starts.
    if whole is not None and not claims.observer:
        used = {name: value for name, value in whole.worst.items() if name in claims.depends_on}
        worst = f" at the worst θ: {wording.point(used)}" if used else ""
        share = f"; the proved starts, about {starts.volume:.4g}" if starts else ""
        facts += [("Volume", f"about {whole.volume:.4g}{worst}{share}")]
        if whole.box and not data["starts"] and not starts:
            facts += [("Box inside the set", wording.box(whole.box))]
    data = data | _size_data(whole)
    if claims.loop is not None:
        data["closed_loop"] |= _size_data(starts)
        if starts and starts.box and not data["starts"]:
            facts += [("Box of starts", wording.box(starts.box))]
    return facts, data


def _size_data(size: SetSize | None) -> dict[str, Any]:
    if size is None:
        return dict.fromkeys(("volume", "worst_parameters", "safe_box"))
    box = {name: list(side) for name, side in size.box.items()} if size.box else None
    return {"volume": size.volume, "worst_parameters": dict(size.worst), "safe_box": box}


def _pole(pole: complex) -> str:
    ringing = pole.imag > 1e-2 * abs(pole)
    return f"{pole.real:.3g}" + (f" ± {pole.imag:.3g}j" if ringing else "")
