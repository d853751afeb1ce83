"""A problem's table as the text of a problem file."""

import json
import re
from collections.abc import Mapping
from typing import Any

# Reading keeps a decimal as its text, so these need no quotes.
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+([eE][+-]?[0-9]+)?|[eE][+-]?[0-9]+)")


def as_toml(table: Mapping[str, Any]) -> str:
    tables = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    top = [_entry(key, value) for key, value in table.items() if key not in tables]
    blocks = [[f"[{key}]", *(_entry(*e) for e in value.items())] for key, value in tables.items()]
    return "\n\n".join("\n".join(block) for block in (top, *blocks) if block) + "\n"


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
