"""Reading text however it was saved, and writing so that a failure damages no earlier file."""

import codecs
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Literal

from uclf_checker.errors import InputError
from uclf_model.reading.limits import MAX_CERTIFICATE_BYTES

PathLike = str | os.PathLike[str]
# The files that hold a user's work, which no output of another kind may replace.
Kind = Literal["problem", "certificate", "refutation", "checkpoint"]

_FORCED = ContextVar("forced", default=False)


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


def kind_of(path: PathLike) -> Kind | None:
    """What the file at `path` holds, told from its content. None for any other file, or none."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return None
    with Path(path).open("rb") as file:
        if file.read(16) == b"SQLite format 3\0":
            return "checkpoint"
    try:
        text = read_text(path)
    except InputError:
        text = ""
    # A problem that is half written, or in an unknown encoding, is known only by its suffix.
    named = Path(path).suffix.lower() == ".toml" and os.path.getsize(path) > 0
    return _kind_in(text) or ("problem" if named else None)


def _kind_in(text: str) -> Kind | None:
    if not text.lstrip().startswith("{"):
        dynamics = r"""(?im)^[ \t\[]*["']?dynamics["']?[ \t]*[\]=.]"""
        return "problem" if re.search(dynamics, text) else None
    if found := re.search(r'"format"\s*:\s*"uclf (certificate|refutation)"', text):
        return "certificate" if found[1] == "certificate" else "refutation"
    return None


@contextmanager
def forced(force: bool = True) -> Iterator[None]:
    """Within this block, if `force` is set, an output may replace a file of any kind."""
    token = _FORCED.set(force or _FORCED.get())
    try:
        yield
    finally:
        _FORCED.reset(token)


def is_forced() -> bool:
    return _FORCED.get()


def require_writable(path: PathLike) -> None:
    """Fail now, rather than after the long computation whose result goes to `path`."""
    target = Path(path)
    if os.path.isdir(target):
        raise InputError(f"cannot write {path}: it is a folder. Give the name of a file.")
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: there is no folder {target.parent}. Create it.")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied. Choose another path.")


def require_replaceable(path: PathLike, kind: Kind | None) -> None:
    """The same, and also fail if a file of this `kind` would replace work of another kind."""
    require_writable(path)
    held = None if is_forced() else kind_of(path)
    # A refutation gives way to the certificate of the mended problem.
    if held not in (None, kind) and (held, kind) != ("refutation", "certificate"):
        raise InputError(
            f"{path} holds a {held}, which this output would replace. Choose another name, or "
            "delete that file, or add --force to the command."
        )


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file at `path` in one step, or leave it as it was."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    require_replaceable(path, _kind_in(data.decode(errors="replace")))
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
