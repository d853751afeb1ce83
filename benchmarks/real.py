"""Plants as their authors wrote them, through `certify`, `verify` and `simulate` by default."""

from pathlib import Path
from typing import Any

import uclf
from benchmarks.lqr import lqr_volume
from benchmarks.process import FOR_VOLUME, KEPT, on_all_cores, run

PLANTS = Path(__file__).parents[1] / "tests" / "plants"
Row = dict[str, Any]


def measure() -> dict[str, list[Row]]:
    groups = {
        name: sorted((PLANTS / name).glob("*.toml")) for name in ("real", "textbook", "designs")
    }
    paths = [path for group in groups.values() for path in group]
    rows = dict(zip(paths, on_all_cores(row, paths), strict=True))
    return {name: [rows[path] for path in group] for name, group in groups.items()}


def row(path: Path) -> Row:
    file = KEPT / f"{path.stem}.json"
    search = run("certify", path, "-o", file, *FOR_VOLUME)
    answer, volume = search.answer, search.answer.get("volume")
    cells: Row = {
        "plant": path.stem,
        "answer": answer.get("scope") or answer.get("verdict", "error"),
    }
    if answer.get("verdict") != "certified":
        return cells
    baseline, check = _baseline(uclf.problem(path)), run("verify", file, "--problem", path)
    assert check.answer["verified"]
    return cells | {
        "method": answer["method"],
        "lumps": len(answer["lumps"] or ()),
        "volume": volume and f"{volume:.4g}",
        "LQR": baseline and f"{baseline:.4g}",
        "loop": "yes" if answer["guarantee"] == "closed-loop" else "no",
        "converges": "yes" if run("simulate", file).answer.get("converged") else "no",
        "certify, s": f"{search.seconds:.0f}",
        "MB": round(search.megabytes),
        "verify, s": f"{check.seconds:.1f}",
    }


def _baseline(problem: uclf.Problem) -> float | None:
    """LQR's weights need a bound on every state and input, and its level sets a plant at rest."""
    plant = problem.plant
    bounded = len(problem.region) + len(problem.limits) == len(plant.states + plant.inputs)
    still = not (plant.disturbances or plant.setpoints or problem.reference)
    return lqr_volume(problem) if bounded and still and plant.inputs else None
