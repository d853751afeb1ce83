"""Writing a refutation file, and opening one whose problem is spelled as it was typed."""

import json
from typing import Any

from flint import fmpq

from uclf_checker.algebra.expression import Expr
from uclf_checker.errors import InputError
from uclf_checker.files.refutation import FORMAT as FORMAT
from uclf_checker.files.refutation import KEYS, read_obstruction
from uclf_checker.files.refutation import VERSION as VERSION
from uclf_checker.theorems.obstruction import Reason
from uclf_checker.theorems.site import Site
from uclf_model.problem import Problem
from uclf_model.reading.problem_file import problem_from_table

Parts = tuple[Problem, Site, Reason, tuple[str, ...], bool]


def refutation_to_json(
    problem: Problem, site: Site, reason: Reason, advice: tuple[str, ...], local: bool
) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, Expr):
            return value.text(problem.statement.scope)
        return str(value) if isinstance(value, fmpq) else vars(value)

    lacking = ("disturbances", "setpoints") if local else ()
    content = {
        "format": FORMAT,
        "version": 1 if local else VERSION,
        "problem": problem.table if local else problem.statement.table,
        "site": {key: value for key, value in vars(site).items() if key not in lacking},
        KEYS[type(reason)]: reason,
        "advice": advice,
    }
    return json.dumps(content, default=plain, ensure_ascii=False, indent=1) + "\n"


def refutation_from_object(data: dict[str, Any]) -> Parts:
    if data.get("version") not in range(1, VERSION + 1):
        read_obstruction(data)  # This names the version, before its problem can be misread.
    try:
        problem = problem_from_table(data.get("problem", {}))
    except InputError as error:
        raise InputError(f"its problem: {error}") from None
    _, site, reason, advice, local = read_obstruction({**data, "problem": problem.statement.table})
    return problem, site, reason, advice, local
