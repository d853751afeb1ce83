"""The choice of format."""

import warnings
from pathlib import Path
from typing import Any, Literal, get_args

from uclf import wording
from uclf.as_run import claims_as_run
from uclf.exports import data, latex
from uclf.exports.code import contents
from uclf.exports.fmu import as_fmu
from uclf.exports.naming import name_for, require_unused
from uclf.exports.text import render
from uclf.opening import certificate_of
from uclf_checker.errors import InputError
from uclf_control.analysis import analyse
from uclf_model.certificate import Certificate
from uclf_model.reading.files import PathLike, forced, write_atomically

Format = Literal["json", "csv", "python", "c", "header", "matlab", "matlab-block", "fmu", "latex"]
SUFFIXES: dict[str, Format] = {
    ".json": "json",
    ".csv": "csv",
    ".py": "python",
    ".c": "c",
    ".h": "header",
    ".m": "matlab",
    ".fmu": "fmu",
    ".tex": "latex",
}
_FORMULAS = {"json": data.as_json, "csv": data.as_csv, "latex": latex.as_latex}


def export(
    certificate: Certificate | PathLike,
    format: Format | None = None,
    path: PathLike | None = None,
    *,
    name: str | None = None,
    precision: Literal["double", "single"] = "double",
    force: bool = False,
    **controller: Any,
) -> str:
    """The certificate's V and controller as text, which is also saved if there is a `path`.

    The code formats hold the adaptive controller that `Controller(certificate, **controller)`
    is. `name` is the prefix of C's names, or the name of MATLAB's function. An FMU is an archive,
    so it needs a `path`, and the text is its model description. Only with `force` does the file
    replace a problem, a certificate or a checkpoint.

    The loop is measured first. Each warning heads the text, and is raised as a `UserWarning`.
    """
    kind = format_of(format, path)
    if precision not in ("double", "single"):
        raise InputError(f"there is no precision `{precision}`. Give double or single.")
    if precision == "single" and kind not in ("c", "header"):
        raise InputError(f"single precision is for c and its header, not {kind}. Leave it out.")
    if kind == "fmu" and path is None:
        raise InputError("an FMU is an archive, not text. Name its file, as in -o controller.fmu.")
    found, archive = certificate_of(certificate), None
    if kind in _FORMULAS and (unused := [*controller, *(["name"] if name else [])]):
        raise InputError(
            f"`{unused[0]}` has no effect on {kind}, which holds no adaptation law. Leave it "
            "out, or export python, c or matlab."
        )
    name = name_for(kind, name, path)
    claims = claims_as_run(found, **controller)
    analysis = analyse(found, **controller)
    cautions = [*wording.warnings(claims), *analysis.warnings]
    if kind in _FORMULAS:
        text = _FORMULAS[kind](found, claims, cautions)
    else:
        parts = contents(found, claims, analysis, kind, name, precision == "single", controller)
        cautions = parts["warnings"]
        text, archive = as_fmu(parts) if kind == "fmu" else (render(kind, **parts), None)
    if kind.startswith("matlab"):
        require_unused(name, text)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    if path is not None:
        with forced(force):
            write_atomically(path, archive or text)
    return text


def format_of(given: str | None, path: PathLike | None) -> Format:
    """The format that is given, or else the one that the file's suffix means."""
    meant = "json" if path is None else SUFFIXES.get(Path(path).suffix.lower())
    kinds: tuple[Format, ...] = get_args(Format)
    for kind in kinds:
        if kind == (given or meant):
            return kind
    cause = f"there is no format `{given}`" if given else f"the suffix of {path} names no format"
    raise InputError(f"{cause}. Give one of {', '.join(kinds)}.")
