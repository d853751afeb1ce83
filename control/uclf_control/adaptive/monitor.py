"""The conditions on which the guarantee rests, each as a margin that is negative once it fails."""

from dataclasses import dataclass

from uclf_control.equations import Equations, Watch

REASONS = {
    "left_set": "the state was outside the certified set",
    "input": "the input left the range for which the metric is proved",
    "geodesic": "the geodesic did not converge",
    "rose": "the law's Lyapunov-like function rose",
    "truth": "the true parameters lie outside Θ",
    "disturbance": "a disturbance left its interval",
    "no_adaptation": "nothing adapts, and the estimate is not the truth",
    "diverged": "the state escaped, or left the domain of the equations",
    "stalled": "the loop became too fast to integrate",
}


@dataclass(frozen=True)
class Lapse:
    """From `time` on the theorems say nothing. The run may still converge."""

    time: float
    kind: str
    reason: str

    @classmethod
    def of(cls, kind: str, time: float) -> "Lapse":
        return cls(time, kind, REASONS[kind])

    def __str__(self) -> str:
        return f"at t = {self.time:.4g}, {self.reason}"


def watches(equations: Equations) -> list[Watch]:
    """What the controller can see for itself, with no knowledge of the truth."""
    margins = equations.margins.items()
    return [Watch(kind, REASONS[kind], margin) for kind, margin in margins] + equations.watches()
