"""Which row of the schedule wins on each plant, and by how much.

No row learns what the others found, so one search for each plant shows what would be left without
its winner. A later row that promised too little is stopped before it proves a set, and then the
runner-up is blank. `python -m benchmarks.ablation FILE...` measures the given problems instead.
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import uclf
from benchmarks.drawn import written
from benchmarks.process import table
from benchmarks.real import PLANTS
from uclf.bundled import bundled
from uclf.certifying import settings_for
from uclf_synth.budget import Budget, total_work
from uclf_synth.schedule.case import Case
from uclf_synth.schedule.rounds import Schedule
from uclf_synth.schedule.table import TABLE
from uclf_synth.sos.solver import Solver

Row = dict[str, Any]


def measure() -> dict[str, list[Row]]:
    groups = ("real", "textbook", "designs", "records")
    paths = [*bundled().values(), *(p for group in groups for p in (PLANTS / group).glob("*.toml"))]
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        paths += [plain for plain, _ in written(Path(folder), seed=0, count=20)]
        return tables(list(pool.map(row, sorted(paths, key=lambda path: path.stem))))


def row(path: Path) -> Row | None:
    """None for a plant with no region, which mostly ends with the one global row."""
    if not (problem := uclf.problem(path)).region:
        return None
    settings = replace(settings_for(problem, {}), objective="volume", workers=1)
    solver = Solver(budget=Budget(total_work(problem, settings.effort, None)))
    schedule = Schedule(Case(problem, settings), solver, lambda _: None)
    with np.errstate(all="ignore"):
        list(schedule.proposals())
        ranked = schedule.ranking.best_first()
    applying = {row.name for row in TABLE if row.applies(schedule.case)}
    if not ranked:
        return {"plant": path.stem, "applying": applying}
    best = ranked[0]
    other = next((p for p in ranked if p.method != best.method and p.volume), None)
    return {
        "plant": path.stem,
        "applying": applying,
        "winner": best.method,
        "volume": float(f"{best.volume:.4g}") or None,
        "loop": "yes" if best.closed or best.design.loop else "no",
        "runner-up": other and other.method,
        "volume over its": other and round(best.volume / other.volume, 2),
        "work": round(solver.budget.meter.spent, 1),
    }


def tables(found: list[Row | None]) -> dict[str, list[Row]]:
    rows, summary = list(filter(None, found)), []
    applied = Counter(name for row in rows for name in row.pop("applying"))
    for name in dict.fromkeys(row.name for row in TABLE if applied[row.name]):
        won = [row for row in rows if row.get("winner") == name]
        margins = [row["volume over its"] for row in won if row["runner-up"]]
        summary.append(
            {
                "row": name,
                "applies": applied[name],
                "wins": len(won),
                "with a runner-up": len(margins),
                "median volume over its": round(median(margins), 2) if margins else None,
            }
        )
    return {"ablation": summary, "ablation_plants": rows}


if __name__ == "__main__":
    for rows in tables([row(Path(name)) for name in sys.argv[1:]]).values():
        print(table(rows))
