"""The same run under several laws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from uclf_control.results.run import Run
from uclf_model.reading.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Comparison:
    runs: Mapping[str, Run]

    def summary(self) -> dict[str, Any]:
        return {law: run.summary() for law, run in self.runs.items()}

    def describe(self) -> str:
        width, runs = max(10, *map(len, self.runs)), self.runs.items()
        return "\n".join(f"{law:<{width}} {run.verdict}; {run.status}" for law, run in runs)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """V and each unmatched gain, with a line for each law."""
        from uclf_control.results import plots

        return plots.comparison_figure(self.runs, path)
