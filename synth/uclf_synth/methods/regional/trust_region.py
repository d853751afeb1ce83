"""The trust region of a sequential convex program.

Each step solves the subproblem of `subproblem.py` within a radius. A step leaves the true,
bilinear conditions violated by about the square of its length, so the radius is set to keep that
violation small enough for the next step to repair. A step that overshoots is cut back along its own
line, which needs no new program, since the linearised conditions are convex.
"""

import math
from dataclasses import dataclass, field

from uclf_model.sampling import Array
from uclf_synth import budget
from uclf_synth.methods.regional.problem import Candidate
from uclf_synth.methods.regional.subproblem import Subproblem

MAX_RADIUS, FIRST_RADIUS, MIN_RADIUS = 0.25, 0.125, 0.01
# The violation that a step aims to leave, and the most that it may, relative to the condition.
VIOLATION, MAX_VIOLATION = 0.01, 0.04
# A step that gains this share of its radius was held back by the radius.
HELD_BACK = 0.05
# The factors on the radius after a step that was held back, was infeasible, lost volume, or failed.
AFTER_HELD_BACK, AFTER_INFEASIBLE, AFTER_LOSS, AFTER_FAILURE = 1.5, 0.9, 0.6, 0.5
# A step that leaves too much violation is cut to this share of its length, and again. It is
# taken back if less than the last figure would be left.
BACKTRACK, LEAST_PART = 0.7, 0.3
# Below this margin a subproblem was infeasible, and its step went into repairs.
INFEASIBLE = -1e-4
# When the log of the set's radius has moved this far, the coordinates are whitened again.
DRIFT = 0.4
# The last steps hold the feedback still, at the first of these radii that is feasible.
FINAL_RADII = (0.01, 0.03, 0.1)


@dataclass(frozen=True)
class _Iterate:
    """A point to go back to. `gain` is in the log of the volume, since the start."""

    subproblem: Subproblem
    values: list[Array]
    violation: float
    gain: float


@dataclass
class TrustRegion:
    """`gains` are those of the accepted steps, in the log of the volume, and `gain` their sum."""

    subproblem: Subproblem
    violation: float
    radius: float = FIRST_RADIUS
    gains: list[float] = field(default_factory=list)
    gain: float = 0.0
    # The best point that a feasible step has reached with little violation.
    sound: _Iterate | None = None
    infeasible_steps: int = 0
    # Whether the last step was neither cut short nor spent on repairs.
    was_free: bool = False

    def advance(self) -> bool:
        """Try a step, and say whether another can follow."""
        subproblem, radius = self.subproblem, self.radius
        size, before = subproblem.size, self._iterate()
        if (margin := subproblem.step(radius)) is None:
            self.radius = max(radius * AFTER_FAILURE, MIN_RADIUS)
            return radius > MIN_RADIUS
        self.violation, feasible = subproblem.violation(), margin > INFEASIBLE
        self.infeasible_steps = 0 if feasible else self.infeasible_steps + 1
        # A step that is busy repairing would only repair less if it were shorter.
        while (
            feasible
            and self.violation > max(MAX_VIOLATION, before.violation)
            and radius > MIN_RADIUS
        ):
            # A part of a step that lost volume would make only a part of its repairs.
            if subproblem.size < size or radius < LEAST_PART * self.radius:
                self._go_to(before)
                self.radius = max(self.radius * AFTER_FAILURE, MIN_RADIUS)
                self.was_free = False
                return True
            for each, values in zip(subproblem.variables, before.values, strict=True):
                each.values = values + BACKTRACK * (each.values - values)
            self.violation, radius = subproblem.violation(), BACKTRACK * radius
        self.was_free = feasible and radius == self.radius and before.violation <= MAX_VIOLATION
        gain = subproblem.size - size
        self.gains.append(gain * len(subproblem.system.states))
        self.gain += self.gains[-1]
        if feasible and self.violation <= VIOLATION and self.gain > self._sound_gain:
            self.sound = self._iterate()
        factor = AFTER_HELD_BACK if gain > HELD_BACK * radius else AFTER_LOSS if gain < 0 else 1.0
        factor = min(factor, max(AFTER_FAILURE, math.sqrt(VIOLATION / (self.violation + 1e-12))))
        self.radius = min(
            max(radius * (factor if feasible else AFTER_INFEASIBLE), MIN_RADIUS), MAX_RADIUS
        )
        if abs(subproblem.size - subproblem.first_size) > DRIFT:
            self.subproblem = subproblem.recentred()
        return self.infeasible_steps < budget.MAX_REPAIRS

    def settle(self) -> bool:
        """Go back to the best sound point if this one is no better, and say if there is hope."""
        if self.sound and (self.infeasible_steps or self.gain < self._sound_gain):
            self._go_to(self.sound)
        return bool(self.sound) or self.infeasible_steps < budget.MAX_REPAIRS

    def has_stalled(self, least: float) -> bool:
        """Whether the steps have stopped paying, if one is worth the gain `least`."""
        gains, exact = self.gains, self.was_free and self.violation <= VIOLATION
        if not gains:
            return False
        last, before = abs(gains[-1]), abs(gains[-2]) if len(gains) > 1 else 2 * least
        # Gains that halve at each step add up to little more, unless the radius made them small.
        fading = exact and last < min(3 * least, before / 2, self.radius / 3)
        flat = len(gains) > 1 and max(last, before) < least / 2 and not self.infeasible_steps
        # The first steps may lose volume while they repair the start. Later ones may go in circles.
        return fading or flat or (len(gains) > 7 and abs(sum(gains[-4:])) < least)

    @property
    def is_nearly_exact(self) -> bool:
        return not self.infeasible_steps and self.violation <= VIOLATION / 4

    def finished(self) -> Candidate:
        """The candidate after steps short enough to leave nothing that a proof would miss."""
        while self.violation > VIOLATION / 4 and self.radius > MIN_RADIUS:
            self.radius = radius = max(self.radius / 4, MIN_RADIUS)
            self.advance()
            self.radius = radius
        if not self._polish() and self.sound and self.sound.gain != self.gain:
            self._go_to(self.sound)
            self._polish()
        return self.subproblem.candidate

    def _polish(self) -> bool:
        """Take a short step with the feedback held still, and say whether it was feasible.

        Such a step errs only in the multipliers, which a slightly lower level repairs. No level
        would repair an error near the equilibrium.
        """
        margins = (self.subproblem.step(radius, feedback_moves=False) for radius in FINAL_RADII)
        return any(margin is not None and margin > 0 for margin in margins)

    @property
    def _sound_gain(self) -> float:
        return self.sound.gain if self.sound else -math.inf

    def _iterate(self) -> _Iterate:
        values = [each.values for each in self.subproblem.variables]
        return _Iterate(self.subproblem, values, self.violation, self.gain)

    def _go_to(self, iterate: _Iterate) -> None:
        self.subproblem, self.violation = iterate.subproblem, iterate.violation
        for each, values in zip(self.subproblem.variables, iterate.values, strict=True):
            each.values = values
        self.gain = iterate.gain
