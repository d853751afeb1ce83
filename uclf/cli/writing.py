"""`uclf export` and `uclf report`."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from uclf import opening
from uclf.cli import flags
from uclf.cli.outputs import require_outputs
from uclf.cli.terminal import Status, print_json, progress, tell, warnings_told
from uclf.exports.formats import export, format_of


def run_export(arguments: Namespace) -> Status:
    output, kind = arguments.output, format_of(arguments.format, arguments.output)
    require_outputs(arguments.certificate, output)
    options = flags.options(arguments) | {"name": arguments.name, "precision": arguments.precision}
    with warnings_told() as cautions:
        text = export(arguments.certificate, kind, output, **options)
    if output:
        return _saved(output, arguments.json, cautions)
    if arguments.json and kind != "json":
        print_json({"format": kind, "text": text, "warnings": cautions})
    else:
        print(text, end="")
    return Status.DONE


def run_report(arguments: Namespace) -> Status:
    from uclf.reporting.page import report

    output = arguments.output or f"{Path(arguments.certificate).stem}.html"
    require_outputs(arguments.certificate, output)
    result = opening.load(arguments.certificate)
    with warnings_told() as cautions, progress() as log:
        log("The proof holds. Drawing the page")
        report(result, output, **flags.options(arguments))
    return _saved(output, arguments.json, cautions)


def _saved(path: str, as_json: bool, cautions: Sequence[str]) -> Status:
    tell(f"Saved {path}")
    if as_json:
        print_json({"file": path} | ({"warnings": cautions} if cautions else {}))
    return Status.DONE
