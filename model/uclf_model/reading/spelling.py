"""Text as people type it: typographic operators, names in any script, and near misses."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable

from uclf_checker.algebra.syntax import NAME, TOKEN
from uclf_checker.algebra.syntax import quoted as quoted

MINUSES = "−–‐‑‒﹣－"
INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"

_OPERATORS = str.maketrans(
    dict.fromkeys(MINUSES, "-")
    | dict.fromkeys("·⋅∙•×∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys(INVISIBLE, " ")
    | {"ˆ": "^", "≤": "<=", "≥": ">=", "½": "(1/2)", "¼": "(1/4)", "¾": "(3/4)"}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_TWINS = str.maketrans("₀₁₂₃₄₅₆₇₈₉µ", "0123456789μ")


def plain(text: str) -> str:
    """The expression with ASCII operators, so that `−2·x²` is `-2*x^(2)`."""
    if text.isascii():
        return text
    text = text.translate(_OPERATORS)
    return re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda run: f"^({run[0].translate(_RAISED)})", text)


def folded(name: str) -> str:
    """One spelling for those that a reader takes as the same name, such as x₁ and x1."""
    return unicodedata.normalize("NFC", name).translate(_TWINS)


def respelled(text: str, names: Collection[str]) -> str:
    """The expression in the checker's strict spelling, for a problem that declares `names`."""
    if text.isascii() and all(map(str.isascii, names)):
        return text
    twins = {"π": "@pi" if "pi" in names else "pi"} | {folded(name): name for name in names}
    return TOKEN.sub(
        lambda word: word[0] if word[0] in names else twins.get(folded(word[0]), word[0]),
        plain(text),
    )


def is_name(text: str) -> bool:
    return plain(text) == text and folded(text).isidentifier() and bool(re.fullmatch(NAME, text))


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a slip for."""
    lowered = {k.lower(): k for k in known}
    matches = difflib.get_close_matches(word[:100].lower(), lowered, n=1, cutoff=cutoff)
    return lowered[matches[0]] if matches else None


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
