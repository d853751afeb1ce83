"""Templates, and users' text made inert within them."""

import re
import unicodedata

import jinja2

_SIGNS = {"≤": "<=", "≥": ">=", "−": "-", "·": "*", "⁻¹": "^-1", "–": "-", "…": "..."}
_SIGNS |= {"×": "x", "±": "+-", "→": "->", "∈": "in", "∫": "the integral of ", "²": "^2", "’": "'"}


def greek_name(letter: str) -> str | None:
    """`theta` for θ and `Theta` for Θ."""
    name = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "")
    if not (found := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name)):
        return None
    word = found[2].lower().replace("lamda", "lambda")
    return word if found[1] == "SMALL" else word.title()


def in_ascii(text: str) -> str:
    """The text on one line of printable ASCII, which every compiler reads alike."""
    for sign, spelled in _SIGNS.items():
        text = text.replace(sign, spelled)
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spaced = (c if c.isprintable() else " " for c in letters)
    return "".join(c if c.isascii() else greek_name(c) or f"U+{ord(c):04X}" for c in spaced)


def in_c_comment(text: str) -> str:
    """A space breaks each pair that would end a comment, start one, or begin a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", in_ascii(text))


def in_latex(text: str) -> str:
    words = {"\\": "textbackslash", "^": "textasciicircum", "~": "textasciitilde"}
    words |= {"<": "textless", ">": "textgreater", "|": "textbar", "`": "textquotesingle"}
    special = {c: f"\\{word}{{}}" for c, word in words.items()} | {c: f"\\{c}" for c in "#$%&_{}"}
    signs = {"≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "·": r"$\cdot$", "⁻¹": "$^{-1}$"}
    signs |= {"--": "-{}-", "θ": r"$\theta$", "Θ": r"$\Theta$"}
    parts = re.split(f"({'|'.join(signs)})", text)
    return "".join(signs.get(p) or in_ascii(p).translate(str.maketrans(special)) for p in parts)


def render(template: str, /, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("uclf.exports"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"ascii": in_ascii, "c_comment": in_c_comment, "latex": in_latex}
    return environment.get_template(f"{template}.jinja").render(values)
