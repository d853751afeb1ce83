"""The `uclf` command. A job's module is imported only when it runs, so `--help` is instant."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from uclf.cli.arguments import parse_arguments
from uclf.cli.terminal import Status, fail, prepare
from uclf_checker.errors import InputError, Rejected


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. No failure shows a traceback."""
    words = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in words
    if argv is None:
        # The process is ours. Scanning its imports for garbage would take a sixth of a short job.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    prepare()
    try:
        arguments = parse_arguments(words)
        job = getattr(import_module(f"uclf.cli.{arguments.module}"), f"run_{arguments.command}")
        status: Status = job(arguments)
        sys.stdout.flush()
        return status
    except SystemExit:  # argparse leaves this way after --help and --version.
        return Status.DONE
    except InputError as error:
        return fail(Status.BAD_INPUT, f"Error: {error}", as_json, error=str(error))
    except Rejected as error:
        message = f"Rejected: {error}. Do not rely on this file; certify the problem again."
        return fail(Status.NO, message, as_json, verdict="rejected", reason=str(error))
    except KeyboardInterrupt as stop:
        return fail(
            Status.INTERRUPTED, f"Interrupted. {stop}".strip(), as_json, error="interrupted"
        )
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would fail again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Status.DONE
    except Exception as error:
        if os.environ.get("UCLF_TRACEBACK"):
            raise
        cause = f"{type(error).__name__}: {error}"
        message = f"uclf itself failed ({cause}). Set UCLF_TRACEBACK=1 to see where."
        return fail(Status.FAULT, message, as_json, error=cause)
