"""What to tell a user whose search found nothing."""

from collections.abc import Sequence
from enum import Enum

from uclf_model.problem import Problem
from uclf_model.symbols import TIME
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.schedule.case import Case
from uclf_synth.schedule.rounds import Schedule
from uclf_synth.schedule.row import End, Outcome
from uclf_synth.settings import Settings
from uclf_synth.sos.cones import Status


class Ending(Enum):
    """Why a search stopped before it had tried everything."""

    CLOCK = "the time limit of {limit:g} s was reached"
    BUDGET = "the search's budget of work was spent"
    INTERRUPT = "the search was interrupted"
    ARITHMETIC = "floating-point arithmetic broke down"


def own_function_failure(case: Case) -> Inconclusive | None:
    """A point at which the user's own V fails, if sampling finds one."""
    if not (failure := case.given and case.given.failure(case.framer, case.settings.global_only)):
        return None
    point, reason = failure
    advice = ("Change V, or leave it out and let the search find one.",)
    return Inconclusive(case.problem, reason, advice, point)


def inconclusive(
    schedule: Schedule, ending: Ending | None, cause: str, hints: Sequence[str] = ()
) -> Inconclusive:
    """Say what stopped the search, and how each method ended. `cause` puts `ending` in words."""
    case, solver = schedule.case, schedule.solver
    if not ending and any(end.outcome is Outcome.OUT_OF_WORK for end in schedule.ends.values()):
        ending, cause = Ending.BUDGET, Ending.BUDGET.value
    reason = f"{cause} before a certificate was found" if ending else "no certificate was found"
    if schedule.rejections:
        reasons = "; ".join(text.rstrip(".") for text in dict.fromkeys(schedule.rejections))
        reason = f"the search found a design, but the checker rejected it: {reasons}"
        reason += f"; and {cause}" if ending else ""
    counts = solver.statuses
    failures = [
        f"{s.value} on {counts[s]}" for s in (Status.GAVE_UP, Status.BROKE_DOWN) if counts[s]
    ]
    if failures:
        reason += f" (of {counts.total()} programs, the solver {' and '.join(failures)})"
    ends: dict[str, object] = dict(schedule.ends)
    for proposal in schedule.ranking.proposals:
        unproved = f", but not its loop: {proposal.failure}" if proposal.failure else ""
        if unproved or isinstance(ends.get(proposal.method), End):
            ends[proposal.method] = f"it found a set{unproved}"
    reason += "".join(f". With {name}, {end}" for name, end in ends.items())
    remedies = _remedies(case.problem, case.settings, ending, bool(failures))
    return Inconclusive(case.problem, reason, (*hints, *solver.unavailable.values(), *remedies))


def _remedies(
    problem: Problem, settings: Settings, ending: Ending | None, solver_failed: bool
) -> list[str]:
    rough = not all(F.is_polynomial(*problem.plant.states) for F in problem.plant.dynamics)
    options = {
        "Allow more time with --time-limit.": ending is Ending.CLOCK
        or (ending is Ending.BUDGET and settings.time_limit is not None),
        "Allow more work, such as with --effort 4.": ending is Ending.BUDGET,
        "Try another --solver.": solver_failed,
        "Leave out --global, to get a certificate on a region.": settings.global_only,
        "A global certificate cannot use a limited input. Give a [region] instead.": (
            settings.global_only and bool(problem.limits)
        ),
        "Leave out --method, so that every method is tried.": settings.method != "auto",
        "Ask for a lower --decay, or for none.": bool(settings.decay),
        "Raise or leave out --degree and --parameter-degree.": (
            (settings.degree, settings.parameter_degree) != (None, None)
        ),
        "Leave out --closed-loop, to see whether the plant itself certifies.": settings.closed_loop,
        "Leave out your V, and let the search find one.": settings.V is not None,
        "Give a smaller [region], to tighten the bounds on terms that are not polynomial.": rough,
        "Make sure that every function of t is bounded.": any(
            F.has(TIME) for F in problem.plant.dynamics
        ),
        "Narrow the intervals in [parameters].": bool(problem.plant.parameters),
        "Try a higher degree, such as --degree 10.": settings.degree is None and not settings.V,
    }
    return [text for text, apt in options.items() if apt]
