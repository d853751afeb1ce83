"""The paper's plant: our whole process, exact proof included, beside Drake's V search alone."""

import statistics
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import peers
from benchmarks.process import on_all_cores, run

PATIENCE = 200


def measure() -> list[dict[str, Any]]:
    rows, ours = [], {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "paper.json")
        for method in ("sos", "contraction"):
            certify = ("certify", "lopez_slotine", "--method", method)
            for words, more in ((certify, ("-o", file)), (("verify",), (file,))):
                runs = [run(*words, *more) for _ in range(3)]
                ours[words] = seconds = statistics.median(each.seconds for each in runs)
                work = f"`uclf {' '.join(words)}`" + ", of that certificate" * (len(words) == 1)
                rows.append(
                    {"work": work, "seconds": f"{seconds:.2f}", "MB": round(runs[0].megabytes)}
                )
    sos, python = next(iter(ours.values())), peers.python()

    def drake(solver: str) -> dict[str, Any]:
        found = peers.result(python, "textbook.py", solver, patience=PATIENCE)
        row = {"work": f"Drake with {solver}, the V search alone", "seconds": f"over {PATIENCE}"}
        if found is None:
            return row
        outcome = f"{found['seconds'] / sos:.1f}× ours" if found["solved"] else "no solution"
        return row | {"seconds": f"{found['seconds']:.1f}", "outcome": outcome}

    return rows + on_all_cores(drake, ("Clarabel", "CSDP", "SCS"))
