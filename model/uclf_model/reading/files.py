"""Reading text, and writing it so that a failure never damages an earlier file."""

import os
import secrets
from pathlib import Path

from uclf_model.errors import InputError

PathLike = str | os.PathLike[str]


def read_text(path: PathLike) -> str:
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file at `path` in one step, or leave it as it was."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another path.") from None
    finally:
        draft.unlink(missing_ok=True)
