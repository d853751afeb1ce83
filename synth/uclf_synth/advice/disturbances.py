"""What to tell a user whose disturbances are too large: a size of them that does certify."""

from dataclasses import replace
from functools import partial

from uclf_model.problem import Problem
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.advice.narrowing import Intervals, certifies, intervals_text
from uclf_synth.schedule.rounds import Schedule

# The shares of the disturbances' ranges that are tried in turn, each with this share of the work.
SHARES, WORK_SHARE = (1 / 2, 1 / 4, 1 / 10, 1 / 40, 1 / 200), 0.4


def smaller_disturbances(schedule: Schedule) -> Inconclusive | None:
    """The answer for a plant that was not certified, if it is with smaller disturbances."""
    problem = schedule.case.problem
    for share in SHARES if problem.plant.disturbances else ():
        change, solver = _shrunk(problem, share), schedule.solver.sharing(WORK_SHARE)
        schedule.say(f"trying {intervals_text(change)}")
        settings = replace(schedule.case.settings, degree=schedule.case.settings.degree or 2)
        if solver.attempt(partial(certifies, problem, change, settings, solver)):
            room = "the input limits and the region" if problem.limits else "the region"
            reason = f"the disturbances are too large for {room}, as far as the search can tell"
            advice = (f"With {intervals_text(change)}, the plant certifies.", f"Or widen {room}.")
            return Inconclusive(problem, reason, advice)
    return None


def _shrunk(problem: Problem, share: float) -> Intervals:
    """Towards 0 if that is in range, or else towards the middle."""
    change = {}
    for name, side in problem.plant.disturbances.items():
        low, high = map(float, side)
        centre = 0 if low <= 0 <= high else (low + high) / 2
        change[str(name)] = [f"{centre + share * (end - centre):.6g}" for end in (low, high)]
    return {"disturbances": change}
