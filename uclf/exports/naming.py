"""The name of an export: the prefix of C's names, MATLAB's function, or the FMU's library."""

import re
from pathlib import Path

from uclf.exports.dialects import LANGUAGES
from uclf_checker.errors import InputError
from uclf_model.reading.files import PathLike

# The keywords of MATLAB, and then those that Octave adds.
MATLAB_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor|"
    "persistent|return|spmd|switch|try|while|do|until|unwind_protect(_cleanup)?|"
    "end(_try_catch|_unwind_protect|arguments|classdef|enumeration|events|for|function|if|methods|"
    "parfor|properties|spmd|switch|while)"
)


def name_for(kind: str, name: str | None, path: PathLike | None) -> str:
    language, file = LANGUAGES.get(kind, kind), Path(path or "")
    if language == "matlab" and file.suffix == ".m":
        # MATLAB knows a function by the name of its file.
        name = name or file.stem
    if name is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,49}", name):
        raise InputError(
            f"`{name}` cannot be a name in {language}. Use a letter, then letters, digits and _."
        )
    if language == "matlab" and MATLAB_KEYWORDS.fullmatch(name or ""):
        raise InputError(f"`{name}` is a keyword of MATLAB or Octave. Choose another name.")
    if kind == "fmu" and name is None:
        # Two FMUs in one model need libraries of different names.
        return "uclf_" + re.sub(r"[^A-Za-z0-9]", "_", file.stem)[:40]
    return name or ("uclf_controller" if language == "matlab" else "uclf")


def require_unused(name: str, source: str) -> None:
    """Refuse a name that would hide a function which this MATLAB source calls or defines."""
    body = re.sub(r"'[^'\n]*'|%.*", "", source.partition("\n")[2])
    is_variable = re.search(rf"(?<![\w.]){name} = ", body)
    if not is_variable and re.search(rf"(?<![\w.])({name}\(|(?={name}\b)(NaN|nargin)\b)", body):
        raise InputError(f"the exported code uses a function `{name}`. Choose another name.")
