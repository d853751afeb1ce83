"""The benchmark of Li, Zhong, Hu and Zhang (arXiv 2506.01356, table 1), with default settings."""

from benchmarks.process import FOR_VOLUME, KEPT, on_all_cores, run
from benchmarks.real import PLANTS, Row

# The published volume, the most that any controller could hold, and the aim. Longest first.
RECORDS = {
    "quadrotor_3d": ("by simulation only", None, 1e4),
    "pendulum_weak": ("1,169", 4000, 2000),
    "pendulum_strong": ("2,946", 6820, 5600),
    "cart_pole_wide": ("306", None, 1000),
    "path_strong": ("122", 392, 250),
    "path_weak": ("73.8", 387, 200),
    "quadrotor_wide": ("6.6e6, not verified", None, 5e5),
    "forced_van_der_pol": ("57.6", 199, 150),
    "double_integrator": ("302.5", 720, 700),
    "quad3d": (None, None, 1e3),
}


def measure() -> dict[str, list[Row]]:
    return {"records": sorted(on_all_cores(row, RECORDS), key=lambda cells: cells["plant"])}


def row(name: str) -> Row:
    (path,), file = PLANTS.glob(f"*/{name}.toml"), KEPT / f"{name}.json"
    search, (published, limit, target) = (
        run("certify", path, "-o", file, *FOR_VOLUME),
        RECORDS[name],
    )
    volume = search.answer.get("volume")
    check = run("verify", file, "--problem", path) if volume else None
    assert check is None or check.answer["verified"]
    return {
        "plant": name,
        "published": published,
        "limit": limit,
        "target": f"{target:g}",
        "certified": f"{volume:.4g}" if volume else "none",
        "met": "yes" if volume and volume >= target else "no",
        "method": search.answer.get("method"),
        "certify, s": f"{search.seconds:.0f}",
        "MB": round(search.megabytes),
        "verify, s": check and f"{check.seconds:.1f}",
    }
