"""The other tools, in an environment of their own. Each script here prints one JSON result."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
HOME = Path(os.environ.get("PEERS", HERE.parents[1] / ".venv-peers"))


@cache
def python() -> Path:
    if not HOME.exists():
        subprocess.run([sys.executable, "-m", "venv", HOME], check=True)
    install = [HOME / "bin/pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*install, "--requirement", HERE / "requirements.txt"], check=True)
    return HOME / "bin/python"


def result(
    interpreter: Path, script: str, *arguments: object, patience: float
) -> dict[str, Any] | None:
    """What the script reports, or None if it fails or takes more than `patience` seconds."""
    command = [interpreter, HERE / script, *map(str, arguments)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=patience)
    except subprocess.TimeoutExpired:
        found = None
    else:
        found = None if done.returncode else json.loads(done.stdout.splitlines()[-1])
    print(script, *arguments, found, file=sys.stderr, flush=True)
    return found
