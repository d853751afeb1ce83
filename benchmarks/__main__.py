"""Run the named benchmarks, or all of them, and put their tables in docs/benchmarks.md."""

import importlib
import inspect
import os
import platform
import re
import sys
from pathlib import Path

from benchmarks.process import KEPT, table

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
NAMES = (
    "plants",
    "real",
    "records",
    "closed_loop",
    "versus_lqr",
    "hardware",
    "widening",
    "paper_plant",
    "simulation",
    "front_door",
    "scale",
    "ablation",
    "released",
)


def publish(name: str, text: str) -> None:
    """Replace what stands between the page's two marks for this name."""
    start, end = f"<!-- {name} -->\n", f"<!-- end of {name} -->"
    pattern = re.compile(f"{start}.*?{end}", re.DOTALL)
    PAGE.write_text(pattern.sub(lambda _: start + text + end, PAGE.read_text("utf-8")), "utf-8")
    print(text, flush=True)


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
    publish("hardware", hardware())
    for name in names or NAMES:
        measure = importlib.import_module(f"benchmarks.{name}").measure
        measured = measure(KEPT) if "folder" in inspect.signature(measure).parameters else measure()
        for title, rows in (measured if isinstance(measured, dict) else {name: measured}).items():
            publish(title, table(rows))


if __name__ == "__main__":
    main(sys.argv[1:])
