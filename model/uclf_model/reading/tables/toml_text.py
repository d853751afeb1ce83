"""TOML as people type it. Slips with one possible meaning are mended, line for line."""

import re
import tomllib
from typing import Any

from uclf_checker.algebra.syntax import DECIMAL
from uclf_checker.errors import InputError
from uclf_model.reading.limits import MAX_DIGITS, MAX_NESTING, within
from uclf_model.reading.spelling import INVISIBLE, MINUSES, quoted

_PIECE = re.compile(
    r'''(?P<kept>"""(?:\\.|[^\\])*?(?:"{3,5}|\Z)|\'\'\'.*?(?:'{3,5}|\Z)'''
    r"""|"(?:\\[^\n]|[^"\\\n])*"?|'[^'\n]*'?|\#[^\n]*)"""
    r"""|[“”„](?P<curly>[^“”"\n]{0,10000})[“”"]|‘(?P<single>[^‘’\n]{0,10000})’"""
    rf"|(?P<word>[\w\u0300-\u036f.+{MINUSES}-]+)|.",
    re.DOTALL,
)
_KEY = re.compile(r"""\s*(\[?)\s*["'“]?([^\]="'”#]*)["'”]?\s*[\]=]""")


def load_toml(text: str) -> dict[str, Any]:
    """The data, with each decimal kept as text, which keeps it exact."""
    mended = _mended(text)
    try:
        return tomllib.loads(mended, parse_float=_decimal)
    except tomllib.TOMLDecodeError as error:
        cause, _, position = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        found = re.match(r"line (\d+)", position)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()
        raise InputError(f"line {number}: {quoted(line)}: {_diagnosis(line, cause)}") from None


def line_of(text: str, place: tuple[str, ...]) -> int | None:
    """The number of the line that holds the most of the keys `place`."""
    lines: list[tuple[tuple[str, ...], int]] = []
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), 1):
        if found := _KEY.match(" ".join(line[:200].split())):
            keys = tuple(key.strip() for key in found[2].split("."))
            table = keys if found[1] else table
            lines.append((table if found[1] else table + keys, number))
    for length in range(len(place), 0, -1):
        for spell in (str, key_form):
            wanted = list(map(spell, place[:length]))
            for keys, number in lines:
                if list(map(spell, keys)) == wanted:
                    return number
    return None


def key_form(key: str) -> str:
    """The spelling in which `Input-Limits` and `input_limits` are the same key."""
    return re.sub("[- ]", "_", key.lower())


def _decimal(text: str) -> str | float:
    return float(text) if text.lstrip("+-") in ("inf", "nan") else text.replace("_", "")


def _mended(text: str) -> str:
    pieces: list[str] = []
    depth = dots = 0
    for piece in _PIECE.finditer(text):
        typed, kind = piece[0], piece.lastgroup
        if kind == "word":
            pieces.append(_word(typed))
        elif kind in ("curly", "single"):
            pieces.append(f'"{piece[kind]}"')
        elif kind is None and not typed.isascii() and (typed.isspace() or typed in INVISIBLE):
            pieces.append(" ")
        else:
            pieces.append(typed)
        # tomllib recurses on brackets, and takes quadratic time over a long dotted key.
        depth += (typed in ("[", "{")) - (typed in ("]", "}"))
        dots = 0 if typed in ("\n", ",", "=") else dots + (kind == "word") * typed.count(".")
        try:
            within(max(depth, dots), MAX_NESTING, "the nesting of brackets and keys")
            within(len(typed) * (kind == "word"), MAX_DIGITS, "the length of a number or key")
        except InputError as error:
            line = text.count("\n", 0, piece.start()) + 1
            raise InputError(f"line {line}: {error}") from None
    return "".join(pieces)


def _word(word: str) -> str:
    """A bare number or key in a form that TOML accepts: `−1`, `.5` and `θ1` are not."""
    word = re.sub(f"[{MINUSES}]", "-", word)
    if re.fullmatch(f"[+-]?{DECIMAL}", word) and re.search(r"(?<!\d)\.|\.(?!\d)", word):
        return f'"{word}"'
    return ".".join(part if part.isascii() else f'"{part}"' for part in word.split("."))


def _diagnosis(line: str, cause: str) -> str:
    key, equals, value = (part.strip() for part in line[:500].partition("="))
    if equals and (key == "0" or re.fullmatch(r"[\w\s.()]+([-+*^][\w\s.()]+)+", key)):
        return (
            "this looks like an algebraic equation, and a line must be `name = value`. Solve it "
            'for one name, and put that under [definitions], as in z = "1 - x". For a rate, the '
            "left side is the state's bare name."
        )
    if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        return "this is given twice. Keep one of the two."
    if line.startswith("```"):
        return "this is a Markdown code fence. Delete it, and the one that closes it."
    if "Unescaped" in cause or "hex value" in cause:
        return "a backslash has a special meaning in double quotes. Use single quotes."
    if value.count('"') % 2:
        return "a quotation mark is never closed. Add the closing one."
    if re.match(r'[^"\[]*\d,\d', value):
        return "this looks like a decimal comma. Write a point, as in 0.5."
    if equals and re.fullmatch(r"\w+(\s*,\s*\w+)+", key):
        return f'a key with several states needs quotes: "{key}".'
    if equals and re.search(r"[^\w\s.,\"-]", key):
        return "the left side must be a bare name. For dx/dt, write x alone."
    if re.match(r"[-+\w(.]", value) and '"' not in value:
        mend = f'{key} = "{value.partition("#")[0].strip()}"'
        return f"an expression needs quotes, and an interval square brackets: {quoted(mend)}."
    if value.startswith(("[", "{")) and "Invalid value" in cause:
        return 'names and expressions need quotes, as in ["u"] or ["-pi", "pi"].'
    return (
        f"this is not TOML ({cause[0].lower()}{cause[1:]}). Each line is `[table]` or "
        "`key = value`; check the brackets, commas and quotes on this line and the one before."
    )
