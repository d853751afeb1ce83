"""Descent on the cost, and the trade between speed and peak sensitivity."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uclf_model.margins import POOR_PEAK
from uclf_model.numerics.digital import Loop, gramian, peaks, ripples
from uclf_model.sampling import Array
from uclf_synth.observer.costs import Aim, Cost, Loops, Timing
from uclf_synth.observer.gains import Structure
from uclf_synth.sos.solver import Solver

# The decay that is asked of the central loop and of the corners, where LQR's slowest pole is 1.
DECAY, CORNER_DECAY = 0.4, 0.12
# The prices of a peak above its limit: one that yields to speed, and those that insist.
YIELDING, INSISTING = 1.0, (60.0, 200.0, 1000.0)
# The shares of the decay at which the peak is tried, if it is the default and if it is specified.
SLOWER, MUCH_SLOWER = (1, 0.5), (1, 0.5, 0.2, 0.05)
# A settling time T asks for a decay of SETTLING/T, raised by BRISKER until this share of T is met.
SETTLING, BRISKER, MOST_BRISKER, SETTLED_SHARE = 3.0, 1.3, 5, 0.85
GUESSES, STAGES, BRIEF, THOROUGH = 5, 10, 20, 150
# A descent ends once eight steps gain less than this.
STALLED = 5e-4
# Nominal seconds for one cost: in all, and for each entry of each matrix that is differenced.
PER_COST, PER_ENTRY = 1.5e-3, 4e-8


@dataclass(frozen=True)
class Tuned:
    """Gains, with their worst figures over the corners of Θ. Times and sizes are scaled.

    `cost` is the quadratic cost from the starts, summed over the corners.
    """

    structure: Structure
    vector: Array
    peak: float
    settling: float
    ripple: Array
    cost: float


@dataclass
class Tuner:
    """Tunes for these weights of the loads and the input."""

    structure: Structure
    timing: Timing
    solver: Solver
    loads: float
    effort: float

    def __post_init__(self) -> None:
        sensed = self.structure.sensed
        wanted = sensed.problem.specification
        self.limit = wanted.peak_sensitivity or POOR_PEAK
        self.time = SETTLED_SHARE * sensed.rate * (wanted.settling_time or np.inf)
        # The lowest peak of any design so far that has the settling time.
        self.least_peak = np.inf
        self.cost = Cost(self.structure, self.timing)
        self._all = Loops(self.structure, [(x, 1.0, self.timing) for x in sensed.plant.corners])
        decay = SETTLING / self.time
        decays = max(DECAY, decay), max(CORNER_DECAY, decay)
        self._aim = Aim(*decays, self.limit, YIELDING, self.loads, self.effort)

    def meets(self, tuned: Tuned | None) -> bool:
        return bool(tuned and tuned.peak <= self.limit and tuned.settling <= self.time)

    @cached_property
    def best(self) -> Tuned | None:
        """The design that meets the most. Speed is kept, unless the peak is specified."""
        fast = self.fast
        if fast is None or self.meets(fast) or self.calm is None:
            return fast
        specified = self.structure.sensed.problem.specification.peak_sensitivity
        return (
            self.calm if specified or self.calm.settling <= max(self.time, fast.settling) else fast
        )

    @cached_property
    def fast(self) -> Tuned | None:
        """The best that has the speed, whatever its peak. None if no gains serve every corner."""
        cost, aim, none = self.cost, self._aim, np.zeros((0, 1))
        guesses = [(min(cost.decays(x).min(), 0), x) for x in self.structure.guesses()]
        guesses.sort(key=lambda g: (-g[0], cost(g[1], none, aim, 0 * cost.periods)[0]))
        picks = np.unique(np.linspace(0, len(guesses) * 0.7, GUESSES).astype(int))
        found = [self._approached(guesses[k][1], aim, BRIEF) for k in picks if guesses]
        return self._settled(min(found, key=lambda pair: pair[0])[1], aim) if found else None

    @cached_property
    def calm(self) -> Tuned | None:
        """The fastest that is found to keep the peak within its limit."""
        tuned, specified = self.fast, self.structure.sensed.problem.specification.peak_sensitivity
        for share in MUCH_SLOWER if specified else SLOWER:
            aim = self._aim
            aim = replace(aim, decay=share * aim.decay, corner_decay=share * aim.corner_decay)
            for price in INSISTING:
                if tuned is None or tuned.peak <= self.limit:
                    return tuned
                aim = replace(aim, peak_price=price)
                tuned = self._settled(tuned.vector, aim, hasten=share == 1) or tuned
                if tuned.peak > 1.25 * self.limit:
                    break
                # A penalty always leaves some excess, so the next aim is lower by that much.
                aim = replace(aim, peak=0.995 * aim.peak * self.limit / tuned.peak)
        return tuned if tuned and tuned.peak <= self.limit else None

    def with_slower_integrators(self, share: float) -> Tuned | None:
        """The best design, with G and the unwinding at this share of theirs."""
        if self.best is None or share == 1:
            return self.best
        K, G, L, N = self.structure.split(self.best.vector)
        vector = np.concatenate([part.ravel() for part in (K, share * G, L, N / share)])
        return replace(self, structure=replace(self.structure, unwinding=share / 2))._measured(
            vector
        )

    def _settled(self, vector: Array, aim: Aim, hasten: bool = True) -> Tuned | None:
        """Tuned to the aim, and then to faster ones for as long as the settling time needs."""
        best = None
        for _ in range(MOST_BRISKER if hasten else 1):
            vector = self._approached(vector, aim, THOROUGH)[1]
            tuned = self._measured(vector)
            if tuned is None or (best and tuned.settling > 1.1 * best.settling):
                break
            best = tuned if best is None or tuned.settling < best.settling else best
            if tuned.settling <= self.time:
                self.least_peak = min(self.least_peak, tuned.peak)
                break
            corners = BRISKER * aim.corner_decay
            aim = replace(aim, decay=max(aim.decay, corners), corner_decay=corners)
        return best

    def _approached(self, vector: Array, aim: Aim, last: int) -> tuple[tuple[float, float], Array]:
        """The cost is finite only for a loop that has the decay, so that is raised in stages.

        With the gains come their shortfall of decay, and their cost.
        """
        wanted, shortfall = self.cost.shifts(aim), np.inf
        for stage in range(STAGES):
            decays = self.cost.decays(vector)
            shifts = np.minimum(wanted, decays - np.maximum(0.15 * np.abs(decays), 0.1 * wanted))
            before, shortfall = shortfall, float(np.sum(wanted - shifts))
            final = not shortfall or shortfall > 0.97 * before or stage == STAGES - 1
            value, vector = self._descended(vector, aim, shifts, last if final else BRIEF)
            if final:
                break
        return (shortfall, value), vector

    def _descended(self, vector: Array, aim: Aim, shifts: Array, most: int) -> tuple[float, Array]:
        sizes = self.structure.sizes(vector)
        work = PER_COST + PER_ENTRY * len(vector) * len(shifts) * self.cost.size**2

        def cost(x: Array) -> tuple[float, Array]:
            self.solver.keep_time()
            self.solver.charge(work)
            try:
                return self.cost(x * sizes, np.diag(sizes), aim, shifts)
            except np.linalg.LinAlgError:
                return np.inf, 0 * x

        value, x = descend(cost, vector / sizes, most)
        return value, x * sizes

    def _measured(self, vector: Array) -> Tuned | None:
        decay = min(self._all.decays(vector).min(), self.cost.decays(vector).min())
        if not decay > 0:
            return None
        loop, (starts, steps, _) = self._all.at(vector[None])
        A, B, U = loop.A[0], loop.B, loop.U[0]
        ripple = ripples(Loop(A, B, loop.N[0], U, loop.D[0]), self._all.noise).max(axis=0)
        columns = np.concatenate([starts, steps], axis=-1)[0]
        settling = self._settling(A, columns, 12 / decay)
        states, inputs = self.structure.sensed.weights
        X, peak = gramian(A, starts[0]), float(peaks(A, B, U)[0].max())
        parts = (states[:, None] * self._all.states, inputs[:, None] * U)
        cost = float(sum(np.sum(C @ X * C) for C in parts))
        return Tuned(self.structure, vector, peak, settling, ripple, cost)

    def _settling(self, A: Array, starts: Array, duration: float) -> float:
        """The last time at which a state is beyond 2 % of its own largest error."""
        stride = max(1, int(duration / self.timing.period / 400))
        leap, runs = np.linalg.matrix_power(A, stride), [starts]
        for _ in range(800):
            runs.append(leap @ runs[-1])
        errors = np.abs(self._all.states @ np.array(runs))
        largest = errors.max(axis=0)
        bands = 0.02 * np.maximum(largest, 0.01 * largest.max(axis=1, keepdims=True)) + 1e-12
        outside = np.flatnonzero((errors > bands).any(axis=(1, 2, 3)))
        return float((outside.max(initial=0) + 1) * stride * self.timing.period)


def descend(
    cost: Callable[[Array], tuple[float, Array]], x: Array, most: int
) -> tuple[float, Array]:
    """BFGS with a weak Wolfe search, as Lewis and Overton advise for a cost with kinks.

    scipy's own search gives up at a kink, or where the cost is infinite.
    """
    value, slope = cost(x)
    H, values = 0.3 * np.eye(len(x)) / max(float(np.linalg.norm(slope)), 1), [value]
    while len(values) <= most and np.isfinite(value):
        way, step, low, high = -H @ slope, 1.0, 0.0, np.inf
        for _ in range(15):
            trial, tilt = cost(x + step * way)
            if not trial < value + 1e-4 * step * slope @ way:
                high = step
            elif tilt @ way < 0.9 * slope @ way:
                low = step
            else:
                break
            step = (low + high) / 2 if high < np.inf else 2 * step
        else:
            break
        s, y = step * way, tilt - slope
        turn = np.eye(len(x)) - np.outer(s, y) / (s @ y)
        x, value, slope, H = x + s, trial, tilt, turn @ H @ turn.T + np.outer(s, s) / (s @ y)
        values.append(value)
        if len(values) > 8 and values[-8] - value < STALLED:
            break
    return value, x
