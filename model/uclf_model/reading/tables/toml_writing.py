"""A problem's table as the text of a problem file."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from uclf_model.reading.spelling import printable

WIDTH = 100
# Reading keeps a decimal as its text, so these need no quotes.
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+([eE][+-]?[0-9]+)?|[eE][+-]?[0-9]+)")


def as_toml(
    table: Mapping[str, Any], comments: Mapping[tuple[str, ...], Sequence[str]] | None = None
) -> str:
    """`comments` stand above the entry that their keys lead to, or at the top for no key."""

    def above(*place: str) -> list[str]:
        return [f"# {printable(line)}" for line in (comments or {}).get(place, ())]

    tables = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    blocks = [[*above(), *(_line(key, value) for key, value in table.items() if key not in tables)]]
    for name, entries in tables.items():
        blocks.append([f"[{name}]"])
        for key, value in entries.items():
            if (remarks := above(name, key)) and len(blocks[-1]) > 1:
                blocks.append([])
            blocks[-1] += [*remarks, _line(key, value)]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _line(key: str, value: Any) -> str:
    """A vector or a matrix that is too wide takes a line for each row."""
    if len(line := _entry(key, value)) <= WIDTH or not isinstance(value, list):
        return line
    return "\n".join([_entry(key, [])[:-1], *(f"    {_value(row)}," for row in value), "]"])


def _entry(key: str, value: Any) -> str:
    return (
        f"{key if re.fullmatch('[A-Za-z_][A-Za-z0-9_]*', key) else _string(key)} = {_value(value)}"
    )


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entry(*entry) for entry in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        return value if _DECIMAL.fullmatch(value) else _string(value)
    return json.dumps(value)


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
