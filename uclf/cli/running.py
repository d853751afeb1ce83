"""`uclf simulate` and `uclf sweep`."""

import hashlib
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from uclf import __version__
from uclf.cli import flags
from uclf.cli.outputs import require_distinct, require_outputs
from uclf.cli.terminal import Status, print_json, tell
from uclf.opening import certificate_of, problem
from uclf_checker.errors import InputError
from uclf_control import Comparison, Run, Sweep, compare, paper_experiment, simulate, sweep
from uclf_model.certificate import Certificate
from uclf_model.reading.files import kind_of, write_atomically

PLOTS = ("", ".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def run_simulate(arguments: Namespace) -> Status:
    certificate, options = _prepared(arguments), _options(arguments)
    options["progress"] = True
    if not arguments.paper and arguments.compare is None:
        return _finish(simulate(certificate, **options), arguments)
    if arguments.csv or arguments.law:
        raise InputError(
            "--csv and --law are for a single run. Drop them, or --compare or --paper."
        )
    if arguments.paper:
        return _finish(paper_experiment(certificate, **options), arguments)
    laws = [law.strip() for law in arguments.compare.split(",")] if arguments.compare else None
    return _finish(compare(certificate, laws, **options), arguments)


def run_sweep(arguments: Namespace) -> Status:
    require_distinct(arguments.certificate, arguments.checkpoint, arguments.csv, arguments.plot)
    require_outputs(arguments.certificate, arguments.checkpoint, kind="checkpoint")
    certificate, options = _prepared(arguments), _options(arguments)
    # Finished runs are kept even if no file is named, so that the same command can resume.
    own = None if arguments.checkpoint else _own_checkpoint(certificate, options)
    options |= {"workers": arguments.workers, "scheduler": arguments.scheduler, "progress": True}
    options["checkpoint"] = arguments.checkpoint or own
    if arguments.force and arguments.checkpoint and kind_of(arguments.checkpoint) != "checkpoint":
        write_atomically(arguments.checkpoint, b"")  # SQLite starts afresh in an empty file.
    try:
        result = sweep(certificate, arguments.runs, **options)
    except KeyboardInterrupt:
        if options["checkpoint"] is None:
            raise
        kept = f"Finished runs are in {options['checkpoint']}; the same command resumes."
        raise KeyboardInterrupt(kept) from None
    _finish(result, arguments)
    del result  # Windows cannot delete a file that is open.
    if own:
        own.unlink(missing_ok=True)
    return Status.DONE


def _options(arguments: Namespace) -> dict[str, Any]:
    """Another plant is passed as its table, so that a checkpoint is named after its content."""
    options = flags.options(arguments)
    return options | ({"plant": problem(options["plant"]).table} if "plant" in options else {})


def _own_checkpoint(certificate: Certificate, options: dict[str, Any]) -> Path | None:
    """A file in the current folder, named after all that decides the results."""
    key = hashlib.sha256(repr((__version__, certificate.digest, options)).encode()).hexdigest()
    return Path(f"sweep-{key[:12]}.db") if os.access(".", os.W_OK) else None


def _prepared(arguments: Namespace) -> Certificate:
    require_outputs(arguments.certificate, arguments.csv, arguments.plot)
    if Path(arguments.plot or "").suffix.lower() not in PLOTS:
        raise InputError(f"cannot save a plot as {arguments.plot}. End it in .png, .pdf or .svg.")
    return certificate_of(arguments.certificate)


def _finish(result: Run | Comparison | Sweep, arguments: Namespace) -> Status:
    if arguments.csv and not isinstance(result, Comparison):
        result.save_csv(arguments.csv)
        tell(f"Saved {arguments.csv}")
    if arguments.plot:
        result.plot(arguments.plot)
        tell(f"Saved {arguments.plot}")
    if arguments.json:
        print_json(result.summary())
    else:
        print(result.describe())
    return Status.DONE
