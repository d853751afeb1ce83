"""The experiment of Lopez and Slotine, with its constants, on any certificate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from uclf_control.results.comparison import Comparison
from uclf_control.simulation.simulate import compare
from uclf_control.uclfs.sources import Source, as_uclf
from uclf_model.reading.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class PaperExperiment(Comparison):
    """Runs under `piecewise`, `leakage` and `none`."""

    @property
    def gain_reductions(self) -> Mapping[str, float]:
        """How far each unmatched gain fell under `piecewise`, as a share of its nominal value."""
        return {name: 1 - least for name, least in self.runs["piecewise"].min_gain_ratio.items()}

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"gain_reductions": self.gain_reductions}

    def describe(self) -> str:
        falls = (
            f"The gain of {k} fell by {100 * fall:.2g} %."
            for k, fall in self.gain_reductions.items()
        )
        return "\n".join([super().describe(), *falls])

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Both panels of the paper's figure."""
        from uclf_control.results import plots

        return plots.paper_figure(self.runs, path)


def paper_experiment(source: Source, **options: Any) -> PaperExperiment:
    """γ = 0.9·exp(ρ) + 0.1, η = 10 + ϑ² and λ = 1. `options` are those of `simulate`.

    The paper gives no matched gain, so that is 1 like the others. The start, the truth and the
    first estimate come from the problem's `[simulation]` table.
    """
    span = np.ptp(as_uclf(source, options.get("reference")).plant.Theta.box, axis=1)
    constants = {"gain": 1, "floor": 0.1, "shape": "exponential", "eta": 10 + span**2, "leak": 1}
    given = {key: value for key, value in options.items() if value is not None}
    laws = ("piecewise", "leakage", "none")
    return PaperExperiment(compare(source, laws, **constants | given).runs)
