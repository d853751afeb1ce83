"""The search for volume beside that of the first release, on bundled and on drawn plants.

One process runs at a time, so each search has every core. `python -m benchmarks.released PATH...`
measures the given problem files, or folders of them, instead.
"""

import io
import json
import math
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import uclf
from benchmarks.drawn import written
from benchmarks.process import table
from benchmarks.real import PLANTS

COMMIT = "757c65e"
ROOT = Path(__file__).parents[1]
SOURCE_ROOTS = (".", "checker", "model", "synth", "control")
# Two files are the same plant in other units if one's name is the other's with such an ending.
TWINS = ("_units", "_plain")

Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """`megabytes` is the peak of the largest process. `first` is the time to a certificate."""

    answer: dict[str, Any]
    seconds: float
    megabytes: float
    first: float | None

    @property
    def verdict(self) -> str:
        return str(self.answer.get("guarantee") or self.answer.get("verdict", "error"))


def measure() -> dict[str, list[Row]]:
    groups = ("real", "textbook", "records")
    paths = sorted(path for group in groups for path in (PLANTS / group).glob("*.toml"))
    regional = compared([path for path in paths if uclf.problem(path).region])
    with tempfile.TemporaryDirectory() as folder:
        drawn = compared([path for pair in written(Path(folder), 1, 20) for path in pair])
    return {
        "released": [
            {"plants": "bundled"} | summary(regional),
            {"plants": "drawn"} | summary(drawn),
        ],
        "released_bundled": regional,
        "released_drawn": drawn,
    }


def compared(paths: list[Path]) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for path in paths:
            then, now = _run(Path(folder), path), _run(ROOT, path, "--objective", "volume")
            volume, before = now.answer.get("volume"), then.answer.get("volume")
            sides = uclf.problem(path).region.values()
            region = math.prod(float(high - low) for low, high in sides)
            rows.append(
                {
                    "plant": path.stem,
                    "answer": now.verdict,
                    "released answer": then.verdict,
                    "share of region": volume and float(f"{volume / region:.3g}"),
                    "volume over released": volume and before and round(volume / before, 3),
                    "seconds": round(now.seconds, 1),
                    "released seconds": round(then.seconds, 1),
                    "first certificate, s": now.first,
                    "MB": round(now.megabytes),
                }
            )
            print(rows[-1], file=sys.stderr, flush=True)
    return rows


def summary(rows: list[Row]) -> Row:
    def certified(key: str) -> str:
        return f"{sum(row[key] in ('plant', 'closed-loop') for row in rows)} of {len(rows)}"

    def column(key: str) -> list[float]:
        return [row[key] for row in rows if row[key]]

    named = {row["plant"]: row for row in rows}
    twins = [
        (row, named[name + end])
        for name, row in named.items()
        for end in TWINS
        if name + end in named
    ]
    speeds = [row["released seconds"] / row["seconds"] for row in rows]
    return {
        "certified": certified("answer"),
        "released": certified("released answer"),
        "times as fast": round(geometric_mean(speeds), 2),
        "least volume over released": min(column("volume over released"), default=None),
        "twins that agree": f"{sum(_agree(*pair) for pair in twins)} of {len(twins)}"
        if twins
        else None,
        "slowest first certificate, s": max(column("first certificate, s"), default=None),
        "most MB": max(column("MB")),
    }


def _agree(one: Row, other: Row) -> bool:
    """The same guarantee, and the same share of the region within a tenth."""
    shares = (row["share of region"] or 0 for row in (one, other))
    return one["answer"] == other["answer"] and math.isclose(*shares, rel_tol=0.1)


def _run(tree: Path, problem: Path, *flags: str) -> Run:
    paths = os.pathsep.join(str(tree / root) for root in SOURCE_ROOTS)
    with tempfile.TemporaryDirectory() as folder:
        answer, log = Path(folder, "answer"), Path(folder, "log")
        command = [
            sys.executable,
            "-m",
            "uclf",
            "certify",
            str(problem.resolve()),
            "--json",
            *flags,
        ]
        with answer.open("w") as out, log.open("w") as err:
            start = time.perf_counter()
            process = subprocess.Popen(
                command, stdout=out, stderr=err, cwd=folder, env=os.environ | {"PYTHONPATH": paths}
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
        first = re.search(r"([\d.]+) s  a first certificate", log.read_text("utf-8"))
        found = json.loads(answer.read_text("utf-8") or "{}")
    return Run(found, seconds, usage.ru_maxrss / 1024, float(first[1]) if first else None)


if __name__ == "__main__":
    given = map(Path, sys.argv[1:])
    found = compared(
        [file for p in given for file in (sorted(p.glob("*.toml")) if p.is_dir() else [p])]
    )
    print(table(found), table([summary(found)]), sep="\n")
