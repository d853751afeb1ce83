"""The search beside that of the first release, as whole processes.

    python -m benchmarks.released [--seed N] [--drawn COUNT] [PROBLEM...]

Each bundled plant with a region is certified by the release, by default, and with `--objective
volume`. Each drawn plant, and its twin in other units, is certified by default. The seed comes from
the commit, so no commit is measured on plants that it was developed on.

The release uses one core. So that both sides meet the same machine, those runs go as many at a time
as there are cores, and ours get `--workers 1`. The paper's plant and the chain then run alone, with
no flags. On two cores it all takes about half an hour.

Each run is added to build/released/COMMIT.jsonl as it ends, and is not made again. Delete that file
to measure afresh.
"""

import argparse
import io
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import uclf
from benchmarks.chain import linear_chain
from benchmarks.process import on_all_cores, table
from benchmarks.real import PLANTS
from benchmarks.trials.generate import generate
from uclf.bundled import bundled
from uclf_model.reading.problem_file import problem_from_table

RELEASE = "757c65e"
ROOT = Path(__file__).parents[1]
SOURCE_ROOTS = (".", "checker", "model", "synth", "control")
ONE_CORE = ("--workers", "1")
FLAGS = {"released": (), "default": ONE_CORE, "volume": (*ONE_CORE, "--objective", "volume")}
DRAWN, CHAIN_STATES, REPEATS = 60, 60, 5
# The first certificate has a target for plants of up to this many states.
FEW_STATES = 4

Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """`first` is the time to the first checked certificate, which the release does not log."""

    answer: str
    volume: float | None
    seconds: float
    megabytes: float
    first: float | None


class Runner:
    """Runs `uclf certify` from this checkout or from the release, and keeps every result."""

    def __init__(self, folder: Path) -> None:
        self.release, self.commit = folder / RELEASE, _git("rev-parse", "HEAD").decode()[:7]
        with tarfile.open(fileobj=io.BytesIO(_git("archive", RELEASE))) as files:
            files.extractall(self.release, filter="data")
        # Neither side is to be timed while Python compiles it.
        for tree in (self.release, ROOT):
            packages = [tree / name for name in ("uclf", *SOURCE_ROOTS[1:])]
            subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
        self.file, self._lock = ROOT / "build/released" / f"{self.commit}.jsonl", threading.Lock()
        self.file.parent.mkdir(parents=True, exist_ok=True)
        lines = self.file.read_text("utf-8").splitlines() if self.file.exists() else []
        self._done = {name: Run(**run) for name, run in map(json.loads, lines)}

    def run(self, problem: Path, kind: str, flags: tuple[str, ...], label: object = "") -> Run:
        """`label` tells apart runs that have the same kind and the same file name."""
        if (name := f"{problem.stem} {kind} {label}".strip()) not in self._done:
            run = _certified(self.release if kind == "released" else ROOT, problem, flags)
            with self._lock, self.file.open("a", encoding="utf-8") as file:
                print(json.dumps([name, asdict(run)]), file=file)
                print(f"{run.seconds:7.1f} s  {name}: {run.answer}", file=sys.stderr, flush=True)
            self._done[name] = run
        return self._done[name]


def measure(
    paths: list[Path] | None = None, drawn: int = DRAWN, seed: int | None = None
) -> dict[str, list[Row]]:
    if not paths:
        paths = [*bundled().values(), *PLANTS.glob("real/*.toml"), *PLANTS.glob("records/*.toml")]
    with tempfile.TemporaryDirectory() as name:
        runner = Runner(folder := Path(name))
        seed = int(runner.commit, 16) if seed is None else seed
        problem_from_table(linear_chain(CHAIN_STATES)).save(chain := folder / "chain.toml")
        alone = [_alone(runner, path) for path in (bundled()["lopez_slotine"], chain)]
        regional = _regional(runner, sorted(path for path in paths if uclf.problem(path).region))
        generate(seed, drawn, folder)
        twins = on_all_cores(lambda k: _twins(runner, folder, seed, k), range(drawn))
    return {
        "released": _summary(regional, alone, twins, seed),
        "released_regional": regional,
        "released_global": alone,
        "released_drawn": twins,
    }


def _alone(runner: Runner, path: Path) -> Row:
    """The medians of runs that take turns, so that a busy spell falls on both sides."""
    kinds = ("released", "default")
    turns = [[runner.run(path, kind, (), k).seconds for kind in kinds] for k in range(REPEATS)]
    then, now = (round(median(seconds), 2) for seconds in zip(*turns, strict=True))
    return {"plant": path.stem, "released, s": then, "default, s": now}


def _regional(runner: Runner, paths: list[Path]) -> list[Row]:
    jobs = [(path, kind, flags) for path in paths for kind, flags in FLAGS.items()]
    on_all_cores(lambda job: runner.run(*job), jobs)
    rows = []
    for path in paths:
        then, now, largest = (runner.run(path, kind, flags) for kind, flags in FLAGS.items())
        rows.append(
            {
                "plant": path.stem,
                "states": len(uclf.problem(path).plant.states),
                "released, s": round(then.seconds, 1),
                "default, s": round(now.seconds, 1),
                "first certificate, s": now.first,
                "for volume, s": round(largest.seconds, 1),
                "released guarantee": then.answer,
                "default guarantee": now.answer,
                "released volume": then.volume and float(f"{then.volume:.4g}"),
                "volume over released": then.volume
                and round((largest.volume or 0) / then.volume, 3),
                "MB": round(max(now.megabytes, largest.megabytes)),
            }
        )
    return rows


def _twins(runner: Runner, folder: Path, seed: int, k: int) -> Row:
    """Twins agree if they have the same guarantee, and the same share of the region within 10 %."""
    paths = folder / f"plant_{k}.toml", folder / f"plant_{k}_plain.toml"
    runs = [runner.run(path, "default", ONE_CORE, f"of seed {seed}") for path in paths]
    regions = [uclf.problem(path).region.values() for path in paths]
    shares = [
        (run.volume or 0) / math.prod(float(high - low) for low, high in sides)
        for run, sides in zip(runs, regions, strict=True)
    ]
    agree = runs[0].answer == runs[1].answer and math.isclose(*shares, rel_tol=0.1)
    return {
        "plant": k,
        "states": len(regions[0]),
        "guarantee": runs[0].answer,
        "its twin's": runs[1].answer,
        "share of region": float(f"{shares[0]:.3g}"),
        "its twin's share": float(f"{shares[1]:.3g}"),
        "agree": "yes" if agree else "no",
        "default, s": round(max(run.seconds for run in runs), 1),
        "first certificate, s": max((run.first for run in runs if run.first), default=None),
        "MB": round(max(run.megabytes for run in runs)),
    }


def _summary(regional: list[Row], alone: list[Row], twins: list[Row], seed: int) -> list[Row]:
    def faster(column: str) -> str:
        return f"{geometric_mean(row['released, s'] / row[column] for row in regional):.2f}"

    def having(*guarantees: str) -> str:
        count = sum({row["guarantee"], row["its twin's"]} <= set(guarantees) for row in twins)
        return f"{count} of {len(twins)}"

    figures = {f"{r['plant']}, s": f"{r['default, s']}, against {r['released, s']}" for r in alone}
    if regional:
        ratios = (row["volume over released"] for row in regional if row["released volume"])
        figures["Times as fast by default, geometric mean"] = faster("default, s")
        figures["The same with `--objective volume`"] = faster("for volume, s")
        figures["Least volume over the released"] = str(min(ratios, default=""))
    if twins:
        agreeing = sum(row["agree"] == "yes" for row in twins)
        figures[f"Drawn with seed {seed}, certified in both units"] = having("plant", "closed-loop")
        figures["With the loop proved in both"] = having("closed-loop")
        figures["Twins that agree"] = f"{agreeing} of {len(twins)}"
    few = (row for row in regional + twins if row["states"] <= FEW_STATES)
    if firsts := [row["first certificate, s"] for row in few if row["first certificate, s"]]:
        figures[f"First certificate up to {FEW_STATES} states, s"] = (
            f"{median(firsts):.1f} at the median, {max(firsts):.1f} at most; "
            f"{sum(first > 5 for first in firsts)} of {len(firsts)} over 5"
        )
    figures["Most memory, MB"] = str(max((row["MB"] for row in regional + twins), default=""))
    return [{"measure": name, "result": text} for name, text in figures.items()]


def _certified(tree: Path, problem: Path, flags: tuple[str, ...]) -> Run:
    paths = os.pathsep.join(str(tree / root) for root in SOURCE_ROOTS)
    env = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "uclf", "certify", str(problem.resolve()), "--json", *flags]
    with tempfile.TemporaryDirectory() as folder, Path(folder, "answer").open("w+b") as out:
        start, first = time.perf_counter(), None
        with subprocess.Popen(
            command, stdout=out, stderr=subprocess.PIPE, cwd=folder, env=env
        ) as process:
            # The log's own times leave out the start of the process, so its lines are timed here.
            for line in process.stderr or ():
                if first is None and b"a first certificate" in line:
                    first = round(time.perf_counter() - start, 1)
            _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        found = json.loads(Path(out.name).read_bytes() or "{}")
    answer = str(found.get("guarantee") or found.get("verdict", "error"))
    return Run(answer, found.get("volume"), seconds, usage.ru_maxrss / 1024, first)


def _git(*words: str) -> bytes:
    return subprocess.check_output(["git", *words], cwd=ROOT)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The search beside that of the first release.")
    parser.add_argument("paths", nargs="*", type=Path, metavar="PROBLEM")
    parser.add_argument("--drawn", type=int, default=DRAWN, metavar="COUNT")
    parser.add_argument("--seed", type=int, metavar="N")
    print(*map(table, filter(None, measure(**vars(parser.parse_args())).values())), sep="\n")
