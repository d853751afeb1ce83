"""The search as a whole: refute, or certify globally, or certify the largest set that it can."""

import time
from collections.abc import Callable

import numpy as np

from uclf_checker.design import Design
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.refutation import Refutation
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.advice.narrowing import mend
from uclf_synth.advice.suggestions import inconclusive
from uclf_synth.methods.strategy import Strategy
from uclf_synth.prepare.framing import Framer
from uclf_synth.prepare.size import refuse_oversize, too_large
from uclf_synth.refute.witness import obstruction
from uclf_synth.settings import Settings
from uclf_synth.sos.basis import TooLarge
from uclf_synth.sos.solver import OutOfTime, Solver

Say = Callable[[str], None]


def search(
    problem: Problem, settings: Settings | None = None, progress: Say = lambda _: None
) -> Certificate | Refutation | Inconclusive:
    """At the time limit, or on Ctrl-C, the answer is the best certificate so far."""
    settings = settings or Settings()
    limit = settings.time_limit or default_time_limit(problem)
    solver = Solver(settings.solver, time.monotonic() + limit)
    refuse_oversize(problem)
    framer = Framer(problem, solver.keep_time)
    strategy = Strategy(framer, settings, solver, progress)
    designs: list[Design] = []
    stopped = None
    try:
        if evidence := obstruction(problem, framer.rest):
            return Refutation(problem, *evidence, (mend(Refutation(problem, *evidence), strategy),))
        for design in strategy.designs():
            designs.append(design)
    except OutOfTime:
        stopped = f"the time limit of {limit:g} s was reached"
    except KeyboardInterrupt:
        stopped = "the search was interrupted"
    except (ArithmeticError, np.linalg.LinAlgError):
        stopped = "floating-point arithmetic broke down"
    except TooLarge as size:
        if not designs:
            raise too_large(problem, str(size)) from None
    return strategy.first_accepted(reversed(designs)) or inconclusive(strategy, stopped)


def default_time_limit(problem: Problem) -> float:
    """Seconds. A search ends sooner if a higher degree stops paying."""
    n = max(len(problem.plant.states), len(problem.plant.parameters))
    return 90.0 if n < 4 else 200.0 if n < 6 else 480.0
