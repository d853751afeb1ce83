"""The `uclf` command. A job's module is imported only when it runs, so `--help` is instant."""

import atexit
import contextlib
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from uclf.cli import signals
from uclf.cli.arguments import parse_arguments
from uclf.cli.terminal import Status, discard, fail, prepare, tell
from uclf_checker.errors import InputError, Rejected


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. No failure shows a traceback."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        # The process is ours. Scanning its imports for garbage would take a sixth of a short job.
        # So the first scan waits for more objects than the imports make.
        gc.set_threshold(500_000)
        gc.callbacks.append(lambda *_: gc.set_threshold(50_000))
        atexit.register(gc.freeze)
    prepare()
    # The result is printed in one place, so that a failure to print it is known for what it is.
    with contextlib.redirect_stdout(result := io.StringIO()):
        status = _run(words)
    try:
        sys.stdout.write(result.getvalue())
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has left, as `head` does.
        discard(sys.stdout)
    except KeyboardInterrupt:
        discard(sys.stdout)
        return Status.INTERRUPTED
    except OSError as error:
        discard(sys.stdout)
        tell(f"Error: the output was cut short: {error.strerror}. Send it somewhere else.")
        return Status.BAD_INPUT
    return status


def _run(words: list[str]) -> Status:
    as_json = "--json" in words
    try:
        try:
            arguments = parse_arguments(words)
        except SystemExit:  # argparse leaves this way after --help and --version.
            return Status.DONE
        from uclf_model.reading.files import forced

        with signals.interruptible(), forced(getattr(arguments, "force", False)):
            module = import_module(f"uclf.cli.{arguments.module}")
            status: Status = getattr(module, f"run_{arguments.command}")(arguments)
            return status
    except InputError as error:
        return fail(Status.BAD_INPUT, f"Error: {error}", as_json, error=str(error))
    except Rejected as error:
        message = f"Rejected: {error}. Do not rely on this file; certify the problem again."
        return fail(Status.NO, message, as_json, verdict="rejected", reason=str(error))
    except KeyboardInterrupt as stop:
        status = Status.TERMINATED if signals.was_terminated() else Status.INTERRUPTED
        return fail(status, f"Interrupted. {stop}".strip(), as_json, error="interrupted")
    except Exception as error:
        if os.environ.get("UCLF_TRACEBACK"):
            raise
        cause = f"{type(error).__name__}: {error}"
        message = f"uclf itself failed ({cause}). Set UCLF_TRACEBACK=1 to see where."
        return fail(Status.FAULT, message, as_json, error=cause)
