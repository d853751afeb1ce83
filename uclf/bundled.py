"""The problems that ship with uclf."""

from pathlib import Path


def bundled() -> dict[str, Path]:
    """Each bundled problem's file, by name."""
    root = Path(__file__).parents[1]
    # A wheel has them beside the package. A checkout has the originals.
    installed = root / "uclf_problems"
    folder = installed if installed.is_dir() else root / "problems"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
