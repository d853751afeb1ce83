"""The verdict on one run, by rules that both integrators share."""

from dataclasses import dataclass
from typing import Literal

from uclf_model.parameter_set import Array

Ending = Literal["finished", "diverged", "stalled"]
ENDINGS: tuple[Ending, ...] = ("finished", "diverged", "stalled")

# A run has converged if, from this share of its duration on, it stays within CLOSE of the
# distance at which it started.
TAIL, CLOSE = 0.9, 0.01


@dataclass(frozen=True)
class Outcome:
    """`lapse_times` has the first failure of each watch, or infinity.

    `first`, `peak` and `tail` are distances to the target: at the start, the largest of all,
    and the largest in the last tenth.
    """

    ending: Ending
    end_time: float
    final: Array
    least_gains: Array
    lapse_times: Array
    first: float
    peak: float
    tail: float

    @property
    def converged(self) -> bool:
        # A run that starts on its target is measured against its largest excursion.
        yardstick = self.first if self.first > 1e-6 * self.peak else self.peak
        return self.ending == "finished" and bool(self.tail < CLOSE * yardstick or self.peak < 1e-9)
