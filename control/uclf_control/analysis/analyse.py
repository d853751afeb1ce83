"""The figures that an engineer asks of a design, each at the worst θ that was tried."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Unpack
from weakref import WeakKeyDictionary

import numpy as np

from uclf_checker.errors import InputError
from uclf_control.adaptive.settings import Adaptation
from uclf_control.analysis.bench import Bench, bench_for
from uclf_control.analysis.cases import paired, steps, usual_starts
from uclf_control.analysis.costs import Contest
from uclf_control.analysis.figures import Analysis
from uclf_control.analysis.linear import sampled_peak, worst_margins
from uclf_control.analysis.noise import noise_trial
from uclf_control.analysis.period import ACTUATOR_GAINS, PeriodTrial
from uclf_control.analysis.response import Response, response
from uclf_control.analysis.review import phase_and_bandwidth
from uclf_control.analysis.runs import Trace
from uclf_control.results.response import WATCHED
from uclf_control.simulation.judge import why_diverged
from uclf_control.values import Each, Formulas
from uclf_model.certificate import Certificate
from uclf_model.margins import POOR_PEAK

# The work of the runs, in the units of `cost_of`. A specified settling time is worth more.
WORK, SPECIFIED_WORK, FEWEST_RUNS = 150_000_000, 1_000_000_000, 4
# The most samples of delay for which an observer's peak is taken from the sampled loop itself.
MOST_WAITING = 60


# The analysis of each certificate's default controller, once it has been made.
DEFAULTS = WeakKeyDictionary[Certificate, Analysis]()


def analyse(
    certificate: Certificate,
    *,
    estimate: Each | None = None,
    reference: Formulas | None = None,
    **adaptation: Unpack[Adaptation],
) -> Analysis:
    """Measure the loop under `Controller` with these arguments."""
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"expected a certificate, not {type(certificate).__name__}. Certify first."
        )
    given: dict[str, Any] = {"estimate": estimate, "reference": reference, **adaptation}
    if any(value is not None for value in given.values()):
        return _measured(bench_for(certificate, **given))
    if certificate not in DEFAULTS:
        DEFAULTS[certificate] = _by_default(certificate)
    return DEFAULTS[certificate]


def delayed_period(certificate: Certificate, **settings: Any) -> float | None:
    """The sample period to advise if each input comes one sample late. None if none works."""
    with np.errstate(all="ignore"):
        return PeriodTrial(bench_for(certificate, **settings), delayed=True).advice()


def _by_default(certificate: Certificate) -> Analysis:
    try:
        return _measured(bench_for(certificate))
    except Exception as error:
        return Analysis(warnings=(_unmeasured("The loop", error),))


def _measured(bench: Bench) -> Analysis:
    figures: dict[str, Any] = {"time_varying": bench.plant.time_varying}
    parts: dict[str, Callable[[], Iterator[str]]] = {
        "The margins": partial(_margins, bench, figures),
        "The settling time": partial(_responses, bench, figures),
        "The sample period": partial(_period, bench, figures),
        "The effect of noise": partial(_noise, bench, figures),
        "The cost": partial(_costs, bench, figures),
    }
    warnings: list[str] = []
    for name, part in parts.items():
        # A proof may have taken minutes, and must not be lost to a figure that is only measured.
        try:
            with np.errstate(all="ignore"):
                warnings += part()
        except Exception as error:
            warnings.append(_unmeasured(name, error))
    return Analysis(**figures, warnings=tuple(warnings))


def _margins(bench: Bench, figures: dict[str, Any]) -> Iterator[str]:
    """Each of the parts adds to `figures`, and yields its warnings."""
    plant, worst = bench.plant, bench.loops[0]
    if plant.m:
        found, lagged = worst_margins(bench.lagged), " with its delay and hold" * bool(bench.lag)
        peak, (low, high) = found.peak_sensitivity, found.gain
        period, delay = (wanted := plant.problem.specification).sample_period, wanted.delay or 0
        if bench.adaptive.own is not None and period and delay <= MOST_WAITING * period:
            peak = sampled_peak(bench.loops, period, delay)
        worst = bench.loops[bench.lagged.index(found.worst)]
        figures.update(peak_sensitivity=peak, gain_margin=found.gain, delay_margin=found.delay)
        figures["lag"] = bench.lag
        allowed = plant.problem.specification.peak_sensitivity or POOR_PEAK
        if math.isinf(peak):
            figures["unstable"] = not plant.time_varying
            frozen = ", frozen at t = 0," if plant.time_varying else ""
            yield f"The linearised loop{lagged}{frozen} is unstable at a corner of Θ."
        else:
            figures["phase_margin"], figures["bandwidth"] = phase_and_bandwidth(bench.lagged)
        if allowed < peak < math.inf:
            yield (
                f"The peak sensitivity is {peak:.3g}. Above {allowed:g}, small errors in the "
                f"model matter: the loop is stable for actuator gains {_between(low, high)}."
            )
    names = (p.name for p in plant.Theta.symbols)
    figures["worst_parameters"] = dict(zip(names, worst.truth.tolist(), strict=True))
    figures["poles"] = tuple(worst.poles.tolist())


def _responses(bench: Bench, figures: dict[str, Any]) -> Iterator[str]:
    plant, wanted = bench.plant, bench.plant.problem.specification
    count = max((SPECIFIED_WORK if wanted.settling_time else WORK) // bench.run_cost, FEWEST_RUNS)
    cases = paired(usual_starts(plant, bench.controller), bench.truths, count)
    found = sorted(map(bench.run_out, cases), key=lambda run: -run.settling_time)
    if wanted.sample_period and wanted.settling_time and plant.m:
        found += (_resampled(bench, run, wanted.sample_period) for run in found[:2])
    kept = [run for run in found if not run.trace.diverged]
    short = [run for run in kept if bench.is_too_short(run)]
    slowest = max((run.settling_time for run in found if run not in short), default=0.0)
    known = math.isinf(slowest) or not short
    figures.update(settling_time=slowest if known else None, runs=len(found))
    if kept:
        peaks = np.max([run.peak_input for run in kept], axis=0).tolist()
        figures["peak_input"] = dict(zip(map(str, plant.problem.plant.inputs), peaks, strict=True))
        stepped = {start.tobytes() for start in steps(plant, bench.controller)}
        passes = (run.overshoot for run in kept if run.trace.case.start.tobytes() in stepped)
        figures["overshoot"] = max(passes, default=max(run.overshoot for run in kept))
    escaped = Counter(_why_diverged(bench, run.trace) for run in found if run.trace.diverged)
    if any(run.trace.diverged and _is_ordinary(bench, run.trace) for run in found):
        figures["unstable"] = True
    for why, number in escaped.items():
        yield f"{number} of {len(found)} runs diverged. {why}"
    if late := [r.trace.t[-1] for r in kept if math.isinf(r.settling_time) and r not in short]:
        yield f"{len(late)} of {len(found)} runs had not settled by t = {WATCHED * min(late):.3g}."
    if not known:
        end = min(run.trace.t[-1] for run in short)
        yield (
            f"The settling time could not be measured: {len(short)} of {len(found)} runs are so "
            f"costly to integrate that they were cut, from t = {end:.3g}."
        )


def _is_ordinary(bench: Bench, trace: Trace) -> bool:
    """Whether a run starts in the certified set, and no proof says that it would come back."""
    equations, estimate = bench.controller.equations, bench.first_estimate
    level = equations.uclf.level
    inside = level is None or bench.plant.sets.holds(trace.case.start, estimate, level)
    return inside and equations.guarantee.kind != "closed-loop"


def _why_diverged(bench: Bench, trace: Trace) -> str:
    controller, case = bench.controller, trace.case
    proved, level = controller.equations.guarantee.kind, controller.equations.uclf.start_level
    outside = level is not None and not bench.plant.sets.holds(
        case.start, bench.first_estimate, level
    )
    if proved == "closed-loop" and outside:
        return "They start outside the proved starts."
    # A run is sampled at the specified period, or where it cannot be integrated otherwise.
    sampled = (
        [f"a sample period of {trace.period:.2g}"]
        if trace.period and proved == "closed-loop"
        else []
    )
    return why_diverged(proved, sampled)


def _resampled(bench: Bench, run: Response, period: float) -> Response:
    """The run at the specified period, unless that is too short to matter."""
    samples = 2 * run.settling_time / period
    if samples * bench.step_cost(period) > SPECIFIED_WORK:
        return run
    return response(bench.plant, bench.run_sampled(run.trace.case, period, math.ceil(samples) + 20))


def _period(bench: Bench, figures: dict[str, Any]) -> Iterator[str]:
    if not bench.plant.m:
        return
    trial = PeriodTrial(bench)
    figures["sample_period"] = trial.advice()
    if wanted := bench.plant.problem.specification.sample_period:
        figures["specified_period_works"] = trial.works(wanted)
    if figures["sample_period"] is None:
        yield "No sample period that was tried works."
    elif trial.screening.beyond:
        case, period = trial.screening.beyond
        states = zip(bench.plant.problem.plant.states, case.start.tolist(), strict=True)
        start = ", ".join(f"{x} = {value:.3g}" for x, value in states)
        yield (
            f"Large starts need faster sampling: from {start}, at a corner of Θ, a period of "
            f"{period:.2g} was too long."
        )
    for gain in sorted(ACTUATOR_GAINS):
        if failed := sum(case.actuator_gain == gain for case in trial.failures):
            yield (
                f"With the actuators' gain at {gain:g}, the loop diverged or ended far from rest "
                f"in {failed} of the runs tried, however short the period. The proof is for a gain "
                "of 1."
            )


def _noise(bench: Bench, figures: dict[str, Any]) -> Iterator[str]:
    wanted = bench.plant.problem.specification
    if not (wanted.noise and (period := wanted.sample_period or figures.get("sample_period"))):
        return
    if not bench.plant.m:
        return
    figures["noise"] = found = noise_trial(bench, period)
    if found.diverged:
        yield "A run from rest under the specified noise diverged."
    elif found.drifting:
        yield f"At rest under the specified noise, the estimate of {found.drifting[0]} drifts."


def _costs(bench: Bench, figures: dict[str, Any]) -> Iterator[str]:
    # A plant whose linearisation cannot be stabilised has no LQR to compare with.
    with contextlib.suppress(np.linalg.LinAlgError):
        figures["costs"] = Contest(bench).costs if bench.plant.m else None
    yield from ()


def _between(low: float, high: float) -> str:
    return f"above {low:.3g}" if math.isinf(high) else f"from {low:.3g} to {high:.3g}"


def _unmeasured(name: str, error: Exception) -> str:
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return f"{name} could not be measured ({cause.rstrip('.')})."
