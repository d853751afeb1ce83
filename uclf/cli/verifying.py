"""`uclf verify`."""

from argparse import Namespace
from dataclasses import replace

from uclf.cli.terminal import Status, show


def run_verify(arguments: Namespace) -> Status:
    from uclf import opening
    from uclf.results import summarise

    summary = summarise(opening.load(arguments.certificate, arguments.problem), measured=False)
    summary.data["verified"] = True
    show(replace(summary, headline=f"Verified. {summary.headline}"), arguments.json)
    return Status.DONE
