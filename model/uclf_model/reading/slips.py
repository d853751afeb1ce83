"""What to tell someone whose expression does not parse. The parser never guesses for them."""

import re
import unicodedata
from collections.abc import Collection

from uclf_checker.algebra.syntax import FUNCTIONS, NAME, Unexpected
from uclf_checker.errors import InputError
from uclf_model.reading.spelling import nearest, quoted

_WRITTEN_AS = {
    "e": "exp(…)",
    "ln": "log(…)",
    "log10": "log(…)/log(10)",
    "arctan": "atan(…)",
    "cot": "cos(…)/sin(…)",
    "sec": "1/cos(…)",
    "arcsin": "asin(…)",
    "arccos": "acos(…)",
    "arctan2": "atan2(y, x)",
    "sgn": "sign(…)",
    "hypot": "norm(a, b)",
    "clamp": "clip(x, low, high)",
    "inv": "solve(M, b) for the inverse of M times b",
    "\\": "solve(M, b)",
    **dict.fromkeys(("interp1", "interp1d", "lookup"), "interp(x, points, values)"),
    **dict.fromkeys(("interp2", "interp2d"), "interp(x, y, x_points, y_points, table)"),
    "delay": "the input alone, and give `delay` under [specification]",
    "pow": "base^exponent",
    "√": "sqrt(…)",
    "|": "abs(…)",
    "°": "an angle in radians, such as 30*pi/180",
} | dict.fromkeys("{}", "round brackets")


def explained(error: Unexpected, scope: Collection[str]) -> InputError:
    """The parser's error, with its likely cause and the mend."""
    text, before, token, after = error.text, error.before, error.token, error.after
    wants_value = not re.search(r"[\w)\].\u0300-\u036f]$", before)
    if wants_value and re.fullmatch(f"@?{NAME}", token):
        if token.removeprefix("@") in FUNCTIONS:
            return InputError(f"`{token}` needs brackets right after it, as in `{token}(x)^2`.")
        if after == "(" and len(token) > 1:
            return _unknown_function(token)
        return undeclared(token, scope)
    if not wants_value and token in ("^", "**"):
        return InputError(
            f"{quoted(text)} has a power of a power, which programs read in different ways. "
            "Write (a^b)^c or a^(b^c)."
        )
    if not wants_value and token == "[":
        return InputError(
            f"{quoted(text)} has an index, and there is no indexing. Give the entry a name of "
            "its own in [definitions]; for a product, write `*`."
        )
    if not wants_value and not token:
        opening, closing = "()" if text.count("(") > text.count(")") else "[]"
        return InputError(f"a `{opening}` is never closed in {quoted(text)}. Add its `{closing}`.")
    return _misplaced(before, token, after, text)


def undeclared(name: str, scope: Collection[str]) -> InputError:
    mend = "Add it to [constants], [parameters], [definitions], [dynamics] or inputs."
    splits = [(name[:i], name[i:]) for i in range(1, min(len(name), 40))]
    if pair := next(((a, b) for a, b in splits if a in scope and b in scope), None):
        mend = f"For a product, write `{pair[0]}*{pair[1]}`. {mend}"
    elif name in _WRITTEN_AS:
        mend = f"For the function, write {_WRITTEN_AS[name]}. {mend}"
    elif (narrow := unicodedata.normalize("NFKC", name)) in scope:
        mend = f"It is typed in wide or styled letters; write `{narrow}`."
    elif near := nearest(name, [*scope, "pi"]):
        mend = f"Did you mean `{near}`? If not: {mend[0].lower()}{mend[1:]}"
    return InputError(f"{quoted(name)} is not declared. {mend}")


def _unknown_function(name: str) -> InputError:
    mend = f"The functions are {', '.join(FUNCTIONS)}."
    if name in _WRITTEN_AS:
        mend = f"Write {_WRITTEN_AS[name]}."
    elif name.lower() in FUNCTIONS:
        mend = f"Write `{name.lower()}`."
    return InputError(f"there is no function {quoted(name)}. {mend}")


def _misplaced(before: str, token: str, after: str, text: str) -> InputError:
    """The error for a `token` that cannot follow `before`."""
    where = f"in {quoted(text)}"
    if not text.strip():
        return InputError("the expression is empty. Write 0 if that is what you mean.")
    if not token:
        return InputError(f"{quoted(text)} ends too soon. Complete it, or drop the last sign.")
    if token == "," and before[-1:].isdigit() and after[:1].isdigit():
        typed, mend = quoted(f"{before},{after}"), quoted(f"{before}.{after}")
        return InputError(f"{typed} looks like a decimal comma. Write {mend}, with a point.")
    if token in _WRITTEN_AS and not token.isalnum():
        return InputError(f"`{token}` has no meaning {where}. Write {_WRITTEN_AS[token]}.")
    if re.search(r"[\w).]$", before) and re.match(r"[\w(]|\.\d", token):
        return InputError(
            f"an operator is missing between {quoted(before)} and {quoted(token)} {where}. "
            f"For a product, write {quoted(f'{before}*{token}')}."
        )
    if token == ")" and text.count(")") > text.count("("):
        return InputError(f"a `)` closes nothing {where}. Drop it, or add its `(`.")
    shown = quoted(token) if token.isprintable() else f"the character U+{ord(token[0]):04X}"
    return InputError(f"{shown} is out of place {where}. Use numbers, names, + - * / ^ and ( ).")
