"""The verdict on one run, by rules that both integrators share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from uclf_model.parameter_set import Array

Ending = Literal["finished", "diverged", "stalled"]

# A run has converged if, from this share of its duration on, each state stays within CLOSE of its
# own largest error. A state that hardly moves is judged as if it had moved LEAST of its share.
TAIL, CLOSE, LEAST = 0.9, 0.01, 0.1
# The ultimate set is approached, and need not be entered, so its box is widened by this factor.
APPROACH = 1.02


@dataclass(frozen=True)
class Outcome:
    """`lapse_times` has the first failure of each watch, or infinity.

    The rows of `errors` are at the start, the largest of all, and the largest in the last tenth.
    The columns are the distance to the target, the same over `scale`, and each state's error.
    `reach` is the half-widths of the ultimate box. `term` is one whose domain the run left.
    """

    ending: Ending
    end_time: float
    final: Array
    least_gains: Array
    lapse_times: Array
    errors: Array
    scale: Array
    reach: Array
    term: str | None = None

    @property
    def first(self) -> float:
        return float(self.errors[0, 0])

    @property
    def peak(self) -> float:
        return float(self.errors[1, 0])

    @property
    def tail(self) -> float:
        return float(self.errors[2, 0])

    @property
    def converged(self) -> bool:
        first, peak, tail = self.errors[:, 2:] / self.scale
        # A run that starts on its target is measured against its largest excursion.
        size = first.max() if first.max() > 1e-6 * peak.max() else peak.max()
        yardstick = np.clip(peak, LEAST * min(size, 1), size)
        allowed = np.maximum(CLOSE * yardstick + 1e-9, APPROACH * self.reach / self.scale)
        return self.ending == "finished" and bool((tail < allowed).all())
