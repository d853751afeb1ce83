"""Seeded runs under a closed-loop certificate, beside those under a plain one.

Each sweep draws from its own certificate's set of starts, with default settings. Half of the
starts lie on that set's edge, and half of the truths at corners of Θ.
"""

import time
from pathlib import Path
from typing import Any

from uclf_control import sweep
from uclf_model.certificate import Certificate
from uclf_model.reading.problem_file import read_problem
from uclf_synth.search import search
from uclf_synth.settings import Settings

PROBLEMS = Path(__file__).parents[1] / "problems"
PLANTS = ("lopez_slotine", "strict_feedback", "moore_greitzer_limited", "pendulum")
RUNS = 1000
FIELDS = ("law", "runs", "converged", "guarantee_held", "diverged", "stalled")


def measure(plants: tuple[str, ...] = PLANTS) -> list[dict[str, Any]]:
    return [_row(name, closed_loop) for name in plants for closed_loop in (True, False)]


def _row(name: str, closed_loop: bool) -> dict[str, Any]:
    began = time.perf_counter()
    found = search(read_problem(PROBLEMS / f"{name}.toml"), Settings(closed_loop=closed_loop))
    row = {
        "plant": name,
        "certificate": "closed-loop" if closed_loop else "plain",
        "verdict": found.verdict,
        "seconds to certify": round(time.perf_counter() - began, 1),
    }
    summary = sweep(found, RUNS).summary() if isinstance(found, Certificate) else {}
    return row | {field: summary.get(field) for field in FIELDS}
