"""Many short sampled runs, to find the few in which a period is too long for a large transient.

A polynomial feedback's gain grows with the state, so a period that suits the rest point can throw
the state out within a few samples. No one period suits every start of a global design. The usual
starts must all pass; a large one that needs far less than the others is reported instead.
"""

from dataclasses import dataclass, replace

from uclf_control.analysis.bench import Bench
from uclf_control.analysis.cases import large_starts, paired, usual_starts
from uclf_control.analysis.loop import Case

# A run has this many samples at the first period, and lasts as long at each half of it.
SAMPLES = 25
# The halvings that a large start may ask for, and that a usual one may.
FOR_LARGE, FOR_USUAL = 3, 7
# The work of the first round, in the units of `cost_of`, and the most runs of each kind.
WORK, FEWEST_RUNS, MOST_RUNS = 100_000_000, 2, 40


@dataclass(frozen=True)
class Screening:
    """Every run passed at `period` or a longer one, but for those like `beyond`, if there is one.

    That is a case with a period that was too long for it.
    """

    period: float
    beyond: tuple[Case, float] | None = None


def screen(bench: Bench, longest: float, gains: tuple[float, float], delayed: bool) -> Screening:
    plant, found = bench.plant, Screening(longest)
    if len(plant.problem.limits) == plant.m:
        return found
    count = min(max(WORK // (2 * SAMPLES * bench.step_cost(longest)), FEWEST_RUNS), MOST_RUNS)
    usual = paired(usual_starts(plant, bench.controller), bench.truths, count // 2)
    large = paired(large_starts(plant, bench.controller), bench.truths, count)
    cases = [(case, gain, FOR_USUAL) for case in usual for gain in gains]
    cases += [(case, gains[k // 2 % 2], FOR_LARGE) for k, case in enumerate(large)]

    def fails(case: Case, period: float) -> bool:
        return bench.run_sampled(case, period, round(SAMPLES * longest / period)).diverged

    for nominal, gain, halvings in cases:
        case = replace(nominal, actuator_gain=gain, delayed=delayed)
        period = min(found.period, longest / 2)
        if not fails(case, longest):
            continue
        while (failed := fails(case, period)) and period > longest / 2**halvings:
            period /= 2
        if not failed:
            found = replace(found, period=period)
        elif found.beyond is None and not bench.run(case).trace.diverged:
            found = replace(found, beyond=(case, period))
    return found
