"""The whole loop, linearised at rest for one true θ, and broken at the plant's input.

With the estimate right, the plant is de/dt = Aₚe + Bₚv, and the controller is v = De + Cm with
dm/dt = Ee + Fm, m being its memory. In z = (e, m) that is dz/dt = Az + Bv under v = −Kz, the form
that `uclf_model.margins` takes. Only the range of [E F] is kept of m: the rest never moves, as
with a gain, or an estimate whose regressor vanishes at rest. A plant that varies in time is
frozen at t = 0.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from uclf_control.analysis.loop import Adaptive, Feedback, TruePlant
from uclf_model import margins
from uclf_model.numerics import digital
from uclf_model.parameter_set import Array

# Of each variable's usual size: the step of the differences, and how far the estimate is moved
# into its set, so that projection does not hold it.
STEP, INSIDE = 1e-6, 1e-5
# A direction of the memory that moves this much slower than the rest is not excited.
UNEXCITED = 1e-5


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """The first `n` rows are the plant's. Inputs are in units of their limits, if all have one."""

    truth: Array
    n: int
    A: Array
    B: Array
    K: Array
    # The part of A that a filter of the states makes, and that filter's pole.
    filtered: Array | float = 0.0
    filter_rate: float = 0.0
    # The part of the memory's own matrix that an observer steps by the trapezoidal rule.
    own: Array | None = None

    @property
    def poles(self) -> margins.Complex:
        return np.sort(margins.moving_poles(self.A - self.B @ self.K))[::-1]

    @property
    def decay(self) -> float:
        """The rate of the slowest mode that moves; 0 if there is none."""
        return -float(self.poles.real[0]) if len(self.poles) else 0.0

    @property
    def plant_speed(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.A[: self.n, : self.n])).max())

    def delayed(self, time: float) -> "LinearLoop":
        """The same with each input this late, by Padé's approximation of order 2.

        Its states follow the plant's, and count among the first `n`.
        """
        n, m = self.n, len(self.K)
        if not (time and m):
            return self
        where, own, unit = [n] * 2 * m, slice(n, n + 2 * m), np.eye(m)
        A, filtered = (
            np.insert(np.insert(matrix, where, 0, axis=0), where, 0, axis=1)
            for matrix in (self.A, self.filtered + 0 * self.A)
        )
        B, root = np.insert(self.B, where, 0, axis=0), 12**0.5
        A[:, n + m : n + 2 * m] = -root * B
        A[own, own] = np.kron([[0, root], [-root, -6]], unit) / time
        B[own] = np.kron([[0], [root]], unit) / time
        K = np.insert(self.K, where, 0, axis=1)
        return LinearLoop(self.truth, n + 2 * m, A, B, K, filtered, self.filter_rate, self.own)

    def observed(self, period: float, delay: float, actuator_gain: float = 1.0) -> digital.Loop:
        """An observer's loop, exactly as it is sampled and delayed."""
        n, own, C = self.n, self.own, -self.K[:, self.n :]
        assert own is not None
        plant = digital.Plant(self.A[:n, :n], actuator_gain * self.B[:n], np.eye(n))
        E = (self.A[n:, n:] - own) @ np.linalg.pinv(C)
        held = digital.held(plant, period, delay, digital.waiting(period, delay))
        return digital.closed(held, digital.Feedback(own, self.A[n:, :n], E, C), period)

    def is_stable_sampled(self, period: float, actuator_gain: float, delayed: bool = False) -> bool:
        """The input is held for this period or the next, and the memory takes an Euler step.

        A filter of the states has its pole at 1/period, which makes it a difference.
        """
        n, m = self.n, len(self.K)
        if self.own is not None:
            step = self.observed(period, period * delayed, actuator_gain).A
            return bool(np.isfinite(step).all() and np.abs(np.linalg.eigvals(step)).max() < 1)
        held = np.zeros((n + m, n + m))
        held[:n] = np.hstack([self.A[:n, :n], actuator_gain * self.B[:n]])
        step = np.eye(len(self.A)) + period * (self.A - self.filtered)
        step += self.filtered / (self.filter_rate or 1)
        with np.errstate(all="ignore"):
            free, driven = np.split(expm(period * held)[:n], [n], axis=1)
            step[:n] = np.pad(free, ((0, 0), (0, len(step) - n)))
            driven = np.pad(driven, ((0, len(step) - n), (0, 0)))
            waiting = [[step, driven], [-self.K, np.zeros((m, m))]]
            step = np.block(waiting) if delayed else step - driven @ self.K
        return bool(np.isfinite(step).all() and np.abs(np.linalg.eigvals(step)).max() < 1 + 1e-9)


@dataclass(frozen=True)
class Margins:
    """The worst of each margin over several loops. `worst` has the highest peak."""

    peak_sensitivity: float
    gain: tuple[float, float]
    delay: float
    worst: LinearLoop


def worst_margins(loops: list[LinearLoop]) -> Margins:
    peaks = [margins.peak_sensitivity(loop.A, loop.B, loop.K) for loop in loops]
    lows, highs = zip(*(margins.gain_margins(x.A, x.B, x.K) for x in loops), strict=True)
    delay = min(margins.delay_margin(loop.A, loop.B, loop.K) for loop in loops)
    return Margins(max(peaks), (max(lows), min(highs)), delay, loops[int(np.argmax(peaks))])


def sampled_peak(loops: list[LinearLoop], period: float, delay: float) -> float:
    """The worst peak sensitivity of an observer's loops, exactly as they are sampled."""
    A, B, _, U, _ = map(
        np.array, zip(*(loop.observed(period, delay) for loop in loops), strict=True)
    )
    stable = np.abs(np.linalg.eigvals(A)).max() < 1
    return float(digital.peaks(A, B, U)[0].max()) if stable else np.inf


def adapted_loop(plant: TruePlant, feedback: Adaptive, truth: Array) -> LinearLoop:
    """The loop once the estimate has found `truth`."""
    right = plant.lumped(truth)
    estimate = right + INSIDE * (plant.certificate.model.plant.Theta.centre - right)
    x = plant.sets.target(estimate)
    memory = feedback.knowing(x, estimate, plant.setpoints, INSIDE / 4)
    u = np.array(feedback.inputs(x.tolist(), (0.0,), memory.tolist()))
    return linearise(plant, feedback, np.append(x, memory), truth, (x, u))


def linearise(
    plant: TruePlant, feedback: Feedback, at: Array, truth: Array, rest: tuple[Array, Array]
) -> LinearLoop:
    """The feedback `at` a state and memory, around the plant at the state and input `rest`."""
    n, m, size = plant.n, plant.m, np.concatenate([plant.scale, feedback.size])
    memory = at[n:]
    control = jacobian(lambda z: feedback.rates(z[:n], (0.0,), z[n:]), at, size)
    Ap, Bp = plant_matrices(plant, truth, *rest, np.abs(control[:m]).max(axis=1))
    units = margins.input_units(plant.problem)
    moves = control[m:] / feedback.size[:, None]
    filtered, rate = np.zeros((len(at), len(at))), 0.0
    if isinstance(feedback, Adaptive):
        moves, rate = moves * feedback.moving[:, None], feedback.filter_rate
        if places := [n + i for i in feedback.predicted]:
            filtered[n:, places], filtered[n:, :n] = moves[:, places], -moves[:, places]
    directions, speeds, _ = np.linalg.svd(moves, full_matrices=False)
    excited = directions[:, speeds > UNEXCITED * speeds.max(initial=plant.certificate.rate)]
    own = feedback.own if isinstance(feedback, Adaptive) else None
    if isinstance(feedback, Adaptive) and own is not None:
        excited, sizes = np.eye(len(memory))[:, feedback.moving], feedback.size[feedback.moving]
        own = own * sizes / sizes[:, None]
    basis = np.block(
        [[np.eye(n), np.zeros((n, excited.shape[1]))], [np.zeros((len(memory), n)), excited]]
    )
    A = basis.T @ np.vstack([np.pad(Ap, ((0, 0), (0, len(memory)))), moves]) @ basis
    B, K = basis[:n].T @ Bp * units, -control[:m] @ basis / units[:, None]
    return LinearLoop(truth, n, A, B, K, basis.T @ filtered @ basis, rate, own)


def plant_matrices(
    plant: TruePlant, truth: Array, x: Array, u: Array, usual_inputs: Array
) -> tuple[Array, Array]:
    """Aₚ and Bₚ, with each state in units of its scale."""
    n, sizes = plant.n, np.where(usual_inputs > 0, usual_inputs, 1.0)
    slopes = jacobian(
        lambda z: plant.slipping(z[:n], z[n:], (0.0,), plant.given(truth)),
        np.append(x, u),
        np.append(plant.scale, sizes),
    )
    return slopes[:, :n] / plant.scale[:, None], slopes[:, n:] / plant.scale[:, None] / sizes


def true_rest(plant: TruePlant, truth: Array, guess: Array) -> Array:
    """The state and the input at which the plant as typed rests, from the controller's `guess`.

    They differ where a parameter is bounded and not estimated. The input alone is moved if that
    is enough, and else the states that `[equilibrium]` leaves free too.
    """
    n, given, problem = plant.n, plant.given(truth), plant.problem
    speeds = plant.scale * plant.certificate.rate
    size = np.append(plant.scale, margins.input_units(problem))

    def rates(z: list[float]) -> list[float]:
        return list(plant.slipping(z[:n], z[n:], (0.0,), given) / speeds)

    inputs = list(range(n, len(guess)))
    free = [i for i, x in enumerate(problem.plant.states) if x not in problem.fixed]
    for moved in (inputs, free + inputs):
        z = guess.copy()
        with contextlib.suppress(ArithmeticError, ValueError):
            for _ in range(8):
                if np.abs(misses := rates(z.tolist())).max() < 1e-8:
                    return z
                z[moved] -= (
                    size[moved] * np.linalg.lstsq(jacobian(rates, z, size)[:, moved], misses)[0]
                )
    return guess


def jacobian(function: Callable[[list[float]], list[float]], point: Array, size: Array) -> Array:
    """Slopes for each unit of `size`, taken to either side of a jump such as dry friction's."""
    steps = np.multiply.outer([2, 1, -1, -2], np.diag(STEP * size))
    a, b, c, d = (np.array([function(z) for z in (point + side).tolist()]) for side in steps)
    return np.asarray((a - b + c - d).T / (2 * STEP))
