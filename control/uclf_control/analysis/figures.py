"""What `analyse` returns."""

from dataclasses import asdict, dataclass
from typing import Any

from uclf_control.analysis.costs import Costs
from uclf_control.analysis.noise import NoiseTrial


@dataclass(frozen=True)
class Analysis:
    """Measurements of the whole adaptive loop, at the corners and centre of Θ. None is proved.

    `poles` are those at `worst_parameters`, where the sensitivity peaks. The loop stays stable
    with the actuators' gain times any factor within `gain_margin`. `overshoot` is a fraction.
    Infinity means no limit for a margin, an unstable loop for the peak, and for `settling_time`
    that a run had not settled. None means that a figure does not apply, or, as one of the
    `warnings` then says, that it could not be measured.

    The margins are what is left after the `lag` of the specified delay and sample period. The
    `phase_margin` is in degrees. The loop is `unstable` if its linearisation is, or if an ordinary
    run that no proof covers diverged.
    """

    poles: tuple[complex, ...] | None = None
    worst_parameters: dict[str, float] | None = None
    peak_sensitivity: float | None = None
    gain_margin: tuple[float, float] | None = None
    delay_margin: float | None = None
    settling_time: float | None = None
    overshoot: float | None = None
    peak_input: dict[str, float] | None = None
    runs: int = 0
    sample_period: float | None = None
    specified_period_works: bool | None = None
    time_varying: bool = False
    warnings: tuple[str, ...] = ()
    unstable: bool = False
    phase_margin: float | None = None
    bandwidth: float | None = None
    lag: float = 0.0
    costs: Costs | None = None
    noise: NoiseTrial | None = None

    def summary(self) -> dict[str, Any]:
        """The figures as JSON data. A pole is its real and imaginary parts."""
        poles = self.poles and [[pole.real, pole.imag] for pole in self.poles]
        parts = {"costs": self.costs and self.costs.summary(), "poles": poles}
        return asdict(self) | parts
