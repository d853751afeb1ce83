"""Every benchmark plant through `uclf certify`, `verify` and `simulate`, with default settings."""

import tempfile
from pathlib import Path
from typing import Any

from benchmarks.lqr import lqr_volume
from benchmarks.process import FOR_VOLUME, KEPT, on_all_cores, run
from uclf_model.certificate import Certificate
from uclf_model.geometry import measure as size_of
from uclf_model.loading import load

ROOT = Path(__file__).parents[1]
PHYSICAL = ("planar_quadrotor", "cart_pole", "maglev", "pendulum")
AWKWARD = ("huge_coefficient", "tiny_coefficient", "slow_decay", "unused_parameter")
AWKWARD += ("tiny_cubic", "odd_degree", "unreachable_mode", "interior_gap")

Row = dict[str, Any]


def measure() -> dict[str, list[Row]]:
    files = [
        *ROOT.glob("problems/*.toml"),
        *(ROOT / f"tests/inputs/{name}.toml" for name in AWKWARD),
    ]
    # The long searches go first, so that the cores finish together.
    files.sort(key=lambda path: (*PHYSICAL, path.stem).index(path.stem))
    rows = sorted(on_all_cores(_row, files), key=lambda row: (row["answer"], row["plant"]))
    regional = [row for row in rows if row["answer"] == "regional"]
    return {
        "plants": [row for row in rows if row not in regional],
        "regional": [{k: v for k, v in row.items() if k != "answer"} for row in regional],
    }


def _row(path: Path) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        file, fixed = KEPT / f"{path.stem}.json", Path(folder, "fixed.json")
        file.unlink(missing_ok=True)
        search = run("certify", path, "-o", file, *FOR_VOLUME)
        row: Row = {
            "plant": path.stem,
            "answer": search.answer.get("scope") or search.answer["verdict"],
        }
        if file.exists() and isinstance(result := load(file), Certificate):
            row["degree"] = result.degree
            if size := size_of(result):
                row["volume"] = row["θ-free V"] = f"{size.volume:.4g}"
                if result.V.has(*result.problem.plant.parameters):
                    run("certify", path, "-o", fixed, "--parameter-degree", 0, *FOR_VOLUME)
                    row["θ-free V"] = (
                        f"{size_of(load(fixed)).volume:.4g}" if fixed.exists() else "none"
                    )
                baseline = lqr_volume(result.problem) if path.stem in PHYSICAL else None
                row["LQR"] = baseline and f"{baseline:.4g} ({size.volume / baseline:.1f}×)"
            row["converges"] = "yes" if run("simulate", file).answer["converged"] else "no"
        row |= {"certify, s": f"{search.seconds:.1f}", "MB": round(search.megabytes)}
        return row | {"verify, s": f"{run('verify', file).seconds:.1f}" if file.exists() else None}
