"""The refutation file: a problem and its witness, as one versioned JSON object."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from uclf_checker.errors import InputError
from uclf_checker.files.values import MEND, expression, listed, opened, pair, record, sentence
from uclf_checker.statement import Statement
from uclf_checker.theorems.obstruction import (
    Driftless,
    Reason,
    Site,
    UnstableMode,
    check_obstruction,
)

FORMAT, VERSION = "uclf refutation", 2
MAX_SIZE = 64


class Obstruction(NamedTuple):
    """Version 1 is `local`: it rules out one rest point, and says that there may be others."""

    problem: Statement
    site: Site
    reason: Reason
    advice: tuple[str, ...]
    local: bool


def verify_refutation(data: Mapping[str, Any]) -> Obstruction:
    """Check the content of a refutation file."""
    found = read_obstruction(data)
    check_obstruction(found.problem, found.site, found.reason, found.local)
    return found


def read_obstruction(data: Mapping[str, Any]) -> Obstruction:
    local = data.get("version") == 1
    problem, fields = opened(data, FORMAT, 1 if local else VERSION)
    formula = expression(problem.scope, "@c1")
    vector = listed(formula, MAX_SIZE)
    matrix = listed(vector, MAX_SIZE)
    reasons = {
        "mode": record(UnstableMode, W=matrix, M=matrix, P=matrix, growth=formula),
        "driftless": record(Driftless, holding=vector),
    }
    if len(kinds := [kind for kind in reasons if kind in fields]) != 1:
        raise InputError(f"it must hold one of `mode` and `driftless`. {MEND}")
    names = ("parameters", "states", "inputs", *(() if local else ("disturbances", "setpoints")))
    site = record(Site, **dict.fromkeys(names, vector), equation=formula, bracket=pair)
    parts = record(dict, site=site, advice=listed(sentence), **{kinds[0]: reasons[kinds[0]]})(
        fields
    )
    return Obstruction(problem, parts["site"], parts[kinds[0]], parts["advice"], local)
