"""For a problem that states a cost: the learning controller, or a gradient law that bounds it."""

from collections.abc import Callable

import numpy as np

from uclf.specification import enforce
from uclf_model.certificate import Certificate
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.clock import Deadline, TimeLimitReached

# A proved bound on the cost is worth this many times the learner's measured cost.
WORTH = 1.1
KEPT = (
    "This is a gradient law, which proves a bound on the cost. The learning controller {why}. To "
    'have that instead, put law = "least-squares" under [adaptation].'
)
LEARNT = (
    "This is the learning controller, which proves no bound on the cost. The gradient law that "
    "proves one {why}. --objective volume {offer}."
)


def cheaper(
    learner: Certificate, gradient: Callable[[], object], deadline: Deadline
) -> Certificate | Inconclusive:
    """`gradient` makes the other design, which is kept unless the learner is clearly cheaper."""
    other, ours = enforce(gradient(), deadline), enforce(learner, deadline)
    if not isinstance(other, Certificate):
        note = LEARNT.format(why="was not found", offer="searches for it alone")
        return ours.with_notes(note) if isinstance(ours, Certificate) else ours
    if not isinstance(ours, Certificate):
        why = "misses the specification"
    elif ours.loop is None:
        why = "has no proof of its loop"
    elif (ratio := _cost_ratio(other, ours, deadline)) is None:
        why = "could not be compared with it"
    elif ratio <= WORTH:
        why = f"measures {1 / ratio:.2f} times its cost"
    else:
        why = f"measures {ratio:.3g} times the cost" if ratio < np.inf else "diverged in a run"
        return ours.with_notes(LEARNT.format(why=why, offer="gives it"))
    return other.with_notes(KEPT.format(why=why))


def _cost_ratio(one: Certificate, other: Certificate, deadline: Deadline) -> float | None:
    """On the runs that are reported for `other`. None if they cannot be made."""
    from uclf_control.analysis.bench import bench_for
    from uclf_control.analysis.costs import Contest

    def measured() -> float:
        contest, bench = Contest(bench_for(other)), bench_for(one)
        runs = (bench.trace(case, bench.adaptive, contest.times) for case in contest.cases)
        return float(np.mean(list(map(contest.cost, runs))) / contest.costs.ours)

    try:
        with np.errstate(all="ignore"):
            ratio = deadline.run(measured)
    except (TimeLimitReached, KeyboardInterrupt, ArithmeticError, ValueError):
        return None
    return ratio if ratio > 0 else None
