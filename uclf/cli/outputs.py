"""The files that a command is about to write, checked before the work that fills them."""

import os
from pathlib import Path

from uclf_checker.errors import InputError
from uclf_model.reading.files import Kind, PathLike, require_replaceable


def require_outputs(source: PathLike, *outputs: PathLike | None, kind: Kind | None = None) -> None:
    """Each output that is named can be written as a `kind`, and is no other file of the command."""
    require_distinct(source, *outputs)
    for output in filter(None, outputs):
        require_replaceable(output, kind)


def require_distinct(source: PathLike, *outputs: PathLike | None) -> None:
    taken = {os.path.realpath(source)}
    for output in filter(None, outputs):
        if os.path.realpath(output) in taken:
            raise InputError(f"this command already uses {output}. Choose another name for it.")
        taken.add(os.path.realpath(output))


def folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {path}: {error.strerror}. Choose another path."
        ) from None
    return Path(path)
