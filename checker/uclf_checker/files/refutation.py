"""The refutation file: a problem and its witness, as one versioned JSON object."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from uclf_checker.errors import InputError
from uclf_checker.files.values import MEND, expression, listed, opened, pair, record, sentence
from uclf_checker.statement import Statement
from uclf_checker.theorems.obstruction import (
    Driftless,
    Reason,
    UnstableMode,
    check_obstruction,
)
from uclf_checker.theorems.site import Site
from uclf_checker.theorems.unseen import UnseenMode, UnseenMotion

FORMAT, VERSION = "uclf refutation", 3
MAX_SIZE = 64
# The key under which each reason is stored. The last two are new in version 3.
KEYS = {
    UnstableMode: "mode",
    Driftless: "driftless",
    UnseenMode: "unseen_mode",
    UnseenMotion: "unseen_motion",
}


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
    version = next((old for old in (1, 2) if data.get("version") == old), VERSION)
    local = version == 1
    problem, fields = opened(data, FORMAT, version)
    formula = expression(problem.scope, "@c1")
    vector = listed(formula, MAX_SIZE)
    matrix = listed(vector, MAX_SIZE)
    reasons = {
        "mode": record(UnstableMode, W=matrix, M=matrix, P=matrix, growth=formula),
        "driftless": record(Driftless, holding=vector),
    }
    if version >= 3:
        reasons["unseen_mode"] = record(UnseenMode, V=matrix, M=matrix, P=matrix, growth=formula)
        reasons["unseen_motion"] = record(UnseenMotion, V=matrix, M=matrix)
    if len(kinds := [kind for kind in reasons if kind in fields]) != 1:
        raise InputError(f"it must hold one of {', '.join(f'`{k}`' for k in reasons)}. {MEND}")
    names = ("parameters", "states", "inputs", *(() if local else ("disturbances", "setpoints")))
    site = record(Site, **dict.fromkeys(names, vector), equation=formula, bracket=pair)
    parts = record(dict, site=site, advice=listed(sentence), **{kinds[0]: reasons[kinds[0]]})(
        fields
    )
    return Obstruction(problem, parts["site"], parts[kinds[0]], parts["advice"], local)
