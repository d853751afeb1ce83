"""Errors that say which entry of a problem they are about."""

from collections.abc import Iterator
from contextlib import contextmanager

from uclf_checker.algebra.syntax import quoted
from uclf_checker.errors import InputError


class Located(InputError):
    """An error at the keys `place`, from which the reader of a file finds its line."""

    place: tuple[str, ...]


@contextmanager
def at(*place: str, label: bool = True) -> Iterator[None]:
    """Say that any InputError raised within is about the entry at `place`."""
    try:
        yield
    except Located:
        raise
    except InputError as error:
        table, *keys = (quoted(key, 60)[1:-1] for key in place)
        entry = f"[{table}] {'.'.join(keys)}" if keys else table
        located = Located(f"{entry}: {error}" if label else str(error))
        located.place = place
        raise located from error
