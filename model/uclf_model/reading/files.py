"""Reading text however it was saved, and writing so that a failure damages no earlier file."""

import codecs
import os
import re
import secrets
import shutil
from pathlib import Path

from uclf_checker.errors import InputError
from uclf_model.reading.limits import MAX_CERTIFICATE_BYTES

PathLike = str | os.PathLike[str]


def read_text(path: PathLike, limit: int = MAX_CERTIFICATE_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the Windows code page, with plain newlines."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB. Check the path.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    if not re.search(rb"[\0-\x08\x0e-\x19]", data):
        raise InputError(
            f"{path} is text in an encoding that cannot be told from its bytes, such as Shift-JIS "
            "or GBK. Save it again as UTF-8."
        )
    raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")


def _encodings(data: bytes) -> tuple[str, ...]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    if data.startswith(codecs.BOM_UTF8):
        return ("utf-8-sig",)
    # With no mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252")


def require_writable(path: PathLike) -> None:
    """Fail now, rather than after the long computation whose result goes to `path`."""
    target = Path(path)
    if os.path.isdir(target):
        raise InputError(f"cannot write {path}: it is a folder. Give the name of a file.")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: there is no folder {target.parent}. Create it.")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied. Choose another path.")


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file at `path` in one step, or leave it as it was."""
    require_writable(path)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(data)  # A pipe or a device must not be replaced by a file.
        else:
            _replace(Path(path).resolve(), data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another path.") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
