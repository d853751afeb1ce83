"""The search, with the problem's `[synthesis]` table under the caller's own settings."""

import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import sympy as sp

from uclf import opening
from uclf.cheaper import cheaper
from uclf.specification import enforce, measuring_deadline
from uclf_model.certificate import Certificate
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import synthesis_for
from uclf_model.refutation import Refutation
from uclf_synth.advice.inconclusive import Inconclusive
from uclf_synth.settings import Method, Objective, Settings

Result: TypeAlias = Certificate | Refutation | Inconclusive

# The most of a time limit that goes to a gradient law, once a learning controller is found.
RIVAL_SHARE = 0.7
NO_LEARNER = "[adaptation] asks for the law least-squares, but no learning design was found"
LEAVE_OUT_LAW = (
    "Leave out that law. It needs a [region], the default objective, no flag that chooses V, and "
    "no [reference], constraint, disturbance, dry friction or t."
)


def certify(
    problem: opening.ProblemLike,
    *,
    method: Method | None = None,
    global_only: bool | None = None,
    degree: int | None = None,
    parameter_degree: int | None = None,
    decay: float | Fraction | str | None = None,
    solver: str | None = None,
    time_limit: float | str | None = None,
    closed_loop: bool | None = None,
    V: str | sp.Expr | None = None,
    effort: float | str | None = None,
    objective: Objective | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Search for a uclf, or for a proof that there is none, and check the answer exactly.

    `problem` is a `Problem`, a path or a bundled name. A setting left out comes from its
    `[synthesis]` table, or else is the search's choice. `progress=print` shows each stage.
    `effort=4` searches up to four times as long, for a larger set. `objective="volume"` asks for
    the largest certified set, and `"performance"` for the least cost of the loop that runs.
    `workers` is the number of processes, which never changes the certificate.
    """
    found = opening.problem(problem)
    given = {
        "method": method,
        "global": global_only,
        "degree": degree,
        "parameter_degree": parameter_degree,
        "decay": decay,
        "solver": solver,
        "time_limit": time_limit,
        "closed_loop": closed_loop,
        "V": V,
        "effort": effort,
        "objective": objective,
        "workers": workers,
    }
    settings = settings_for(found, given)
    if found.adaptation:
        from uclf_control import check_adaptation

        check_adaptation(found)
    # The solvers take a second to import, and nothing but a search needs them.
    from uclf_synth.schedule.case import asks_to_learn
    from uclf_synth.search import search

    start, say = time.monotonic(), progress or (lambda stage: None)
    result = search(found, settings, progress=say)
    deadline = measuring_deadline(start, settings.time_limit)
    if not isinstance(result, Certificate):
        return result
    if asks_to_learn(found) and not result.design.learner:
        return Inconclusive(found, NO_LEARNER, (LEAVE_OUT_LAW,))
    wanted = found.specification
    if result.design.learner and (wanted.state_cost or wanted.input_cost) and not found.adaptation:
        limit = settings.time_limit
        if limit is not None:
            limit = max(min(RIVAL_SHARE * limit, start + limit - time.monotonic()), limit / 100)
        rival = replace(settings, objective="volume", time_limit=limit)
        return cheaper(result, lambda: search(found, rival, progress=say), deadline)
    return enforce(result, deadline)


def settings_for(problem: Problem, given: dict[str, Any]) -> Settings:
    values = synthesis_for(problem, {key: x for key, x in given.items() if x is not None})
    if "global" in values:
        values["global_only"] = values.pop("global")
    for key in values.keys() & {"time_limit", "effort"}:
        values[key] = float(values[key])
    if (decay := values.get("decay")) is not None:
        # An irrational rate is rounded up, so that what is proved implies what was asked.
        exact = decay if decay.is_Rational else sp.ceiling(decay * 10**9) / sp.Integer(10**9)
        values["decay"] = Fraction(int(exact.p), int(exact.q))
    return Settings(**values)
