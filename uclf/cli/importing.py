"""`uclf import`."""

import os
from argparse import Namespace
from pathlib import Path

from uclf.cli.terminal import Status, print_json
from uclf.opening import imported_problem
from uclf.sources.robots.importing import import_model
from uclf_checker.errors import InputError
from uclf_model.reading.files import require_writable, write_atomically


def run_import(arguments: Namespace) -> Status:
    model = Path(arguments.model)
    target = Path(arguments.output or f"{model.stem}.toml")
    require_writable(target)
    if os.path.realpath(target) == os.path.realpath(model):
        raise InputError(f"{target} is the model itself. Choose another name for the problem.")
    imported = import_model(model, arguments.unknown, arguments.rest)
    statement = imported_problem(model, imported.text).statement
    differs = target.is_file() and target.read_bytes() != imported.text.encode()
    if differs and not arguments.force:
        raise InputError(f"{target} exists. Choose another name, or add --force to replace it.")
    write_atomically(target, imported.text)
    names = {
        "states": list(statement.states),
        "inputs": list(statement.inputs),
        "parameters": list(statement.parameters),
    }
    if arguments.json:
        print_json({"file": str(target), **names, "notes": list(imported.notes)})
        return Status.DONE
    print(f"Wrote {target}.")
    for kind, found in names.items():
        print(f"  {kind:<10}  {', '.join(found) or 'none'}")
    print(*imported.notes, f"Next: uclf certify {target}", sep="\n")
    return Status.DONE
