"""Results to standard output, and everything else to standard error."""

import contextlib
import io
import json
import math
import os
import shutil
import sys
import textwrap
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import IntEnum
from functools import partial
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from uclf.summary import Summary

# Details that the terminal leaves to the report and the JSON.
IN_THE_REPORT = ("Poles",)


class Status(IntEnum):
    DONE = 0
    NO = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    FAULT = 70
    INTERRUPTED = 130
    TERMINATED = 143


def prepare() -> None:
    """Write UTF-8 whatever the locale, since the output has θ and ≤ in it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    if sys.stdout is sys.__stdout__ and isinstance(getattr(sys.stdout, "buffer", 0), io.FileIO):
        # Under `python -u` a write that is cut short raises no error. A buffered one does.
        sys.stdout = open(1, "w", encoding="utf-8", errors="replace", closefd=False)  # noqa: SIM115


def tell(message: str) -> None:
    """Write to standard error. If that fails the work goes on, since its result is worth more."""
    try:
        print(message, file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Send the rest of a broken stream nowhere. Python would fail again on flushing it at exit."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def fail(status: Status, message: str, as_json: bool, **data: str) -> Status:
    tell(message)
    if as_json:
        print_json(data)
    return status


def print_json(data: dict[str, Any]) -> None:
    def strict(value: Any) -> Any:
        """JSON has no NaN and no infinity."""
        if isinstance(value, dict):
            return {key: strict(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return list(map(strict, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(data), indent=2))


def show(summary: "Summary", as_json: bool) -> None:
    if as_json:
        print_json(summary.data)
    else:
        heading = f"{summary.headline}: {summary.title}"
        sections = {
            name: [row for row in rows if row[0] not in IN_THE_REPORT]
            for name, rows in summary.sections.items()
        }
        print_facts(heading, summary.meaning, summary.facts, sections)
    # A terminal that shows both streams would show each warning twice.
    if as_json or not (os.isatty(1) and os.isatty(2)):
        warn(summary.data.get("warnings", ()))


def warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        tell(f"Warning: {caution}")


@contextlib.contextmanager
def warnings_told() -> Iterator[list[str]]:
    """Tell the user the warnings that are raised in the block. The list then holds them."""
    cautions: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield cautions
    cautions += (str(warning.message) for warning in caught if warning.category is UserWarning)
    warn(cautions)


def print_facts(
    heading: str,
    meaning: str,
    facts: Iterable[tuple[str, str]],
    sections: Mapping[str, list[tuple[str, str]]] | None = None,
) -> None:
    """A heading, a paragraph, and a table of labelled texts, which `sections` continue."""
    tables = [("", list(facts)), *(sections or {}).items()]
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 60), 100)
    margin = max((len(label) for _, rows in tables for label, _ in rows), default=0) + 4

    def wrapped(text: str, first: str = "") -> str:
        return textwrap.fill(
            text,
            width,
            initial_indent=first,
            subsequent_indent=" " * len(first),
            break_long_words=False,
            break_on_hyphens=False,
        )

    print(heading, wrapped(meaning), sep="\n")
    for name, rows in tables:
        if name and rows:
            print(name)
        for label, text in rows:
            print(wrapped(text, f"  {label}".ljust(margin)))


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that logs a stage with its time. A terminal also gets a spinner."""
    start = time.monotonic()
    say: Callable[[str], None] = tell
    with _output_diverted(), contextlib.ExitStack() as spinner:
        if sys.stderr.isatty():
            from rich.console import Console

            console = Console(stderr=True, highlight=False, markup=False)
            spinner.enter_context(console.status(""))
            say = partial(console.print, style="dim", soft_wrap=True)
        yield lambda stage: say(f"{time.monotonic() - start:6.1f} s  {stage}")


@contextlib.contextmanager
def _output_diverted() -> Iterator[None]:
    """Send what libraries print to standard error, where it cannot spoil the JSON.

    A solver prints from C when it is interrupted, so the file descriptor is diverted too.
    """
    with contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError):
            kept = os.dup(1)
            undo.callback(os.close, kept)
            undo.callback(os.dup2, kept, 1)
            undo.callback(_flush_c_streams)
            os.dup2(2, 1)
        undo.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield


def _flush_c_streams() -> None:
    import ctypes

    with contextlib.suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
