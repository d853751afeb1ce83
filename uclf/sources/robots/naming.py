"""Names for a problem file, from a model's, which may be any text."""

import re

from uclf.sources.tables import unused
from uclf_checker.algebra.syntax import FUNCTIONS
from uclf_model.reading.spelling import folded, is_name

# This leaves room for a suffix within the limit on a name's length.
LONGEST = 40


def identifier(text: str) -> str:
    name = folded(text) if is_name(text) else re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")
    name = name if is_name(name) else f"q{name}"
    return name[:LONGEST]


class Names:
    """Hands out each name once, and none that would hide a function, `pi` or the time."""

    def __init__(self) -> None:
        self.taken = {*FUNCTIONS, "pi", "t", "inputs"}

    def fresh(self, wanted: str, suffix: str = "") -> str:
        """`wanted` if that is free, and else `wanted` with the suffix or with underscores."""
        name = unused(wanted + suffix * (wanted in self.taken), self.taken)
        self.taken.add(name)
        return name
