"""Run the named benchmarks, or all of them, and write each one's tables to docs/tables/."""

import importlib
import inspect
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from benchmarks.process import KEPT, table

TABLES = Path(__file__).parents[1] / "docs" / "tables"
NAMES = (
    "plants",
    "real",
    "records",
    "closed_loop",
    "versus_lqr",
    "regret",
    "robots",
    "hardware",
    "sensors",
    "widening",
    "paper_plant",
    "simulation",
    "front_door",
    "scale",
    "ablation",
    "released",
)


def publish(name: str, tables: dict[str, str]) -> None:
    """Write one benchmark's file, which says how, where and on which commit it was measured."""
    head = f"Written by `python -m benchmarks {name}` at commit {commit()}. {hardware()}"
    parts = [f"# {name}\n", head, "[Benchmarks](../benchmarks.md) gives the method.\n"]
    parts += [text if title == name else f"## {title}\n\n{text}" for title, text in tables.items()]
    (TABLES / f"{name}.md").write_text(page := "\n".join(parts), "utf-8")
    print(page, flush=True)


def commit() -> str:
    try:
        command = ["git", "rev-parse", "--short", "HEAD"]
        return subprocess.check_output(command, cwd=TABLES, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"Hardware: {found[1] if found else platform.processor()}, {os.cpu_count()} cores, "
        f"{memory:.0f} GB, {platform.system()}, Python {platform.python_version()}.\n"
    )


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    # Every side of every comparison gets one thread.
    os.environ.update(OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1", RAYON_NUM_THREADS="1")
    KEPT.mkdir(parents=True, exist_ok=True)
    TABLES.mkdir(exist_ok=True)
    for name in names or NAMES:
        measure = importlib.import_module(f"benchmarks.{name}").measure
        measured = measure(KEPT) if "folder" in inspect.signature(measure).parameters else measure()
        tables = measured if isinstance(measured, dict) else {name: measured}
        publish(name, {title: table(rows) for title, rows in tables.items()})


if __name__ == "__main__":
    main(sys.argv[1:])
