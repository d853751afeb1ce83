"""`uclf new` and `uclf list`."""

import os
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from uclf.bundled import bundled
from uclf.cli.terminal import Status, print_json
from uclf_checker.errors import InputError
from uclf_model.reading.spelling import nearest


def run_new(arguments: Namespace) -> Status:
    from uclf_model.reading.files import write_atomically

    known, target = bundled(), Path(f"{arguments.name.removesuffix('.toml')}.toml")
    if not os.path.basename(arguments.name.removesuffix(".toml")):
        raise InputError("the problem needs a name, as in `uclf new motor`.")
    if arguments.origin and arguments.origin not in known:
        near = nearest(arguments.origin, known, 0)
        raise InputError(f"no bundled problem is called {arguments.origin}. The nearest is {near}.")
    if os.path.lexists(target) and not arguments.force:
        raise InputError(f"{target} exists. Choose another name, or add --force to replace it.")
    origin = known.get(arguments.origin or target.stem, Path(__file__).with_name("starter.toml"))
    write_atomically(target, origin.read_bytes())
    if arguments.json:
        print_json({"file": str(target)})
    else:
        print(f"Wrote {target}. Edit it, then run: uclf certify {target}")
    return Status.DONE


def run_list(arguments: Namespace) -> Status:
    problems = {name: _outline(path) for name, path in bundled().items()}
    if arguments.json:
        print_json({"problems": problems})
        return Status.DONE
    width = max(map(len, problems))
    print(f"{'problem':<{width}}  states  inputs  parameters")
    for name, outline in problems.items():
        print(
            "{:<{}}  {states:>6}  {inputs:>6}  {parameters:>10}  {name}".format(
                name, width, **outline
            )
        )
    return Status.DONE


def _outline(path: Path) -> dict[str, Any]:
    table = tomllib.loads(path.read_text(encoding="utf-8"))
    counts = {"states": sum(key.count(",") + 1 for key in table.get("dynamics", ()))}
    counts |= {key: len(table.get(key, ())) for key in ("inputs", "parameters")}
    return {"name": table.get("name", path.stem), **counts}
