"""The choice of format."""

from pathlib import Path
from typing import Any, Literal

from uclf.exports import data, latex
from uclf.opening import certificate_of
from uclf_checker.errors import InputError
from uclf_model.certificate import Certificate
from uclf_model.reading.files import PathLike, write_atomically

Format = Literal["json", "csv", "python", "c", "matlab", "latex"]
SUFFIXES: dict[str, Format] = {
    ".json": "json",
    ".csv": "csv",
    ".py": "python",
    ".c": "c",
    ".m": "matlab",
    ".tex": "latex",
}
_FORMULAS = {"json": data.as_json, "csv": data.as_csv, "latex": latex.as_latex}


def export(
    certificate: Certificate | PathLike,
    format: Format | None = None,
    path: PathLike | None = None,
    *,
    name: str | None = None,
    **controller: Any,
) -> str:
    """The certificate's V and controller as text, which is also saved if there is a `path`.

    The code formats hold the adaptive controller that `Controller(certificate, **controller)`
    is. `name` is the prefix of C's names, or the name of MATLAB's function.
    """
    kind, found = format_of(format, path), certificate_of(certificate)
    if kind in _FORMULAS:
        if unused := [*controller, *(["name"] if name else [])]:
            raise InputError(
                f"`{unused[0]}` has no effect on {kind}, which holds no adaptation law. Leave it "
                "out, or export python, c or matlab."
            )
        text = _FORMULAS[kind](found)
    else:
        from uclf.exports.code import as_code

        text = as_code(found, kind, name, path, controller)
    if path is not None:
        write_atomically(path, text)
    return text


def format_of(given: str | None, path: PathLike | None) -> Format:
    """The format that is given, or else the one that the file's suffix means."""
    if given is None and path is None:
        return "json"
    for suffix, kind in SUFFIXES.items():
        if kind == given or (given is None and Path(path or "").suffix.lower() == suffix):
            return kind
    cause = f"there is no format `{given}`" if given else f"the suffix of {path} names no format"
    raise InputError(f"{cause}. Give one of {', '.join(SUFFIXES.values())}.")
