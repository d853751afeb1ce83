"""Seeded runs under a closed-loop certificate, beside those under a plain one.

Each sweep draws from its own certificate's set of starts, with default settings. Half of the
starts lie on that set's edge, and half of the truths at corners of Θ.
"""

import time
from pathlib import Path
from typing import Any

from uclf_control import sweep
from uclf_model.certificate import Certificate
from uclf_model.geometry import measure as size_of
from uclf_model.reading.problem_file import read_problem
from uclf_synth.search import search
from uclf_synth.settings import Settings

PROBLEMS = Path(__file__).parents[1] / "problems"
PLANTS = ("lopez_slotine", "strict_feedback", "moore_greitzer_limited", "pendulum")
RUNS = 1000
FIELDS = ("law", "guarantee_held", "converged", "diverged", "stalled")


def measure(plants: tuple[str, ...] = PLANTS) -> list[dict[str, Any]]:
    return [_row(name, closed_loop) for name in plants for closed_loop in (True, False)]


def _row(name: str, closed_loop: bool) -> dict[str, Any]:
    began = time.perf_counter()
    found = search(read_problem(PROBLEMS / f"{name}.toml"), Settings(closed_loop=closed_loop))
    row = {
        "plant": name,
        "certificate": "closed-loop" if closed_loop else "plain",
        "certify, s": round(time.perf_counter() - began, 1),
    }
    if not isinstance(found, Certificate):
        return row | {"starts": found.verdict}
    size, summary = (
        size_of(found, found.loop and found.loop.start_level),
        sweep(found, RUNS).summary(),
    )
    row["starts"] = f"volume {size.volume:.3g}" if size else "all"
    row["gains"] = found.loop and ", ".join(f"{float(gain):.3g}" for gain in found.loop.gains)
    return row | {field.replace("_", " "): summary[field] for field in FIELDS}
