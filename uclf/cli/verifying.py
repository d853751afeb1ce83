"""`uclf verify`. A current certificate needs only the checker, so nothing heavier is imported."""

import hashlib
from argparse import Namespace
from dataclasses import replace

from uclf.cli.terminal import Status, show
from uclf.read_claims import read_claims
from uclf.summary import Summary, proved
from uclf_checker.check import check
from uclf_checker.errors import InputError
from uclf_checker.files.certificate import FORMAT, VERSION, read_design
from uclf_checker.files.values import read_object
from uclf_model.reading.files import read_text


def run_verify(arguments: Namespace) -> Status:
    summary = None if arguments.problem else _by_the_checker(arguments.certificate)
    if summary is None:
        from uclf import opening
        from uclf.results import summarise

        summary = summarise(opening.load(arguments.certificate, arguments.problem), measured=False)
    summary.data["verified"] = True
    show(replace(summary, headline=f"Verified. {summary.headline}"), arguments.json)
    return Status.DONE


def _by_the_checker(path: str) -> Summary | None:
    """None for an older file, a refutation, a rest point with no formula, or a user's gains."""
    text = read_text(path)
    try:
        data = read_object(text)
        if data["format"] != FORMAT or data.get("version") not in (2, VERSION):
            return None
        if (design := read_design(data)).frame.roots:
            return None
        if design.loop and design.problem.table.get("adaptation"):
            return None
        verified = check(design)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return proved(read_claims(verified, hashlib.sha256(text.encode()).hexdigest()))
