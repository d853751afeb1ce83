"""What is lost when a row of the schedule is left out.

    python -m benchmarks.ablation [PROBLEM...]

Each plant is searched with the whole table, and again without the row that won. The other rows need
no second search, since the answer is not theirs. Both certificates are checked. The measure is the
set's volume under plain `--objective volume`, and else that of the proved starts. The default also
aims at the loop's cost, which `benchmarks.regret` measures. The plants are small ones on which
each row applies, and together they take about six minutes of one core.

A share above 1 means that the winner was preferred for its loop, as a specification asks.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import uclf
from benchmarks.process import table as markdown
from benchmarks.real import PLANTS
from benchmarks.trials.generate import generate
from uclf.bundled import bundled
from uclf.certifying import settings_for
from uclf_synth.budget import Budget, total_work
from uclf_synth.schedule import table
from uclf_synth.schedule.case import Case
from uclf_synth.schedule.rounds import Schedule
from uclf_synth.sos.solver import Solver

Row = dict[str, Any]

VOLUME, LOOP = "--objective volume", "--objective volume --closed-loop"
MODES: dict[str, dict[str, Any]] = {
    VOLUME: {"objective": "volume"},
    LOOP: {"objective": "volume", "closed_loop": True},
    "default": {},
}
NAMED = {
    VOLUME: "forced_van_der_pol quad3d pendulum moore_greitzer_limited tan_packard hover "
    "cruise_hill double_integrator valve_tank servo_specified stribeck_servo",
    LOOP: "pendulum hover cruise_hill",
    "default": "boost hover cruise_hill valve_tank",
}
SEED, DRAWN = 0, 4


@dataclass(frozen=True)
class Found:
    """`volume` is 0 if there is no certificate, or if it lacks the starts that are sought."""

    winner: str | None
    volume: float
    work: float
    applying: frozenset[str]


def measure() -> dict[str, list[Row]]:
    files = bundled() | {path.stem: path for path in PLANTS.glob("*/*.toml")}
    jobs = [(files[name], mode) for mode, names in NAMED.items() for name in names.split()]
    with tempfile.TemporaryDirectory() as folder:
        generate(SEED, DRAWN, Path(folder))
        drawn = sorted(Path(folder).glob("*_plain.toml"))
        return compared(jobs + [(path, VOLUME) for path in drawn])


def compared(jobs: list[tuple[Path, str]]) -> dict[str, list[Row]]:
    with ProcessPoolExecutor() as pool:
        pairs = list(pool.map(with_and_without, *zip(*jobs, strict=True)))
    plants = [
        {
            "plant": path.stem,
            "mode": mode,
            "winner": whole.winner or "none",
            "volume": float(f"{whole.volume:.4g}"),
            "work": round(whole.work, 1),
            "without it": rest.winner or "none",
            "its volume": float(f"{rest.volume:.4g}"),
            "share kept": _kept(whole, rest),
            "work without it": round(rest.work, 1),
        }
        for (path, mode), (whole, rest) in zip(jobs, pairs, strict=True)
    ]
    rows = []
    for name in dict.fromkeys(row.name for row in table.TABLE):
        won = [(whole, rest) for whole, rest in pairs if whole.winner == name]
        shares = [share for pair in won if (share := _kept(*pair)) is not None]
        if applies := sum(name in whole.applying for whole, _ in pairs):
            rows.append(
                {
                    "row": name,
                    "applies": applies,
                    "wins": len(won),
                    "no certificate without it": sum(rest.winner is None for _, rest in won),
                    "median share kept without it": round(median(shares), 2) if shares else None,
                    "least": min(shares, default=None),
                }
            )
    return {"ablation": rows, "ablation_plants": plants}


def with_and_without(path: Path, mode: str) -> tuple[Found, Found]:
    whole = _searched(path, mode, None)
    rest = _searched(path, mode, whole.winner) if whole.winner else whole
    print(f"{path.stem}, {mode}: {whole.winner}, then {rest.winner}", file=sys.stderr, flush=True)
    return whole, rest


def _kept(whole: Found, rest: Found) -> float | None:
    return round(rest.volume / whole.volume, 2) if whole.volume else None


def _searched(path: Path, mode: str, without: str | None) -> Found:
    problem, rows = uclf.problem(path), [row for row in table.TABLE if row.name != without]
    settings = settings_for(problem, MODES[mode] | {"workers": 1})
    solver = Solver(budget=Budget(total_work(problem, settings.effort, None)))
    schedule = Schedule(Case(problem, settings), solver, lambda _: None)
    with patch.object(table, "TABLE", rows), threadpool_limits(1), np.errstate(all="ignore"):
        list(schedule.proposals())
        certificate = schedule.certificate()
    applying = frozenset(row.name for row in rows if row.applies(schedule.case))
    if certificate is None:
        return Found(None, 0.0, solver.budget.meter.spent, applying)
    starts = certificate.loop and certificate.loop.start_level
    level = certificate.level if mode == VOLUME else starts
    misses = problem.specification.starts and not certificate.meets_starts
    size = uclf.measure(certificate, level) if level and not misses else None
    winner = schedule.ranking.best_first()[0].method
    return Found(winner, size.volume if size else 0.0, solver.budget.meter.spent, applying)


if __name__ == "__main__":
    given = [(Path(name), mode) for name in sys.argv[1:] for mode in MODES]
    print(*map(markdown, (compared(given) if given else measure()).values()), sep="\n")
