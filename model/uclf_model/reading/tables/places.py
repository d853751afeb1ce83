"""Where in a problem an error lies."""

from collections.abc import Iterator
from contextlib import contextmanager

from uclf_checker.errors import InputError
from uclf_model.reading.spelling import printable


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
        table, *keys = (printable(key[:60]) for key in place)
        entry = f"[{table}] {'.'.join(keys)}" if keys else table
        located = Located(f"{entry}: {error}" if label else str(error))
        located.place = place
        raise located from None
